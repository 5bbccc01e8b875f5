// Small complex matrices, with one run of samples in each lane. For kernel files.
//
// kUsers is 0 where their number is only known at run time; otherwise the loops unroll.
#pragma once

#include "equalise/runs.hpp"
#include "simd/complex.hpp"

namespace cfma::CFMA_ISA {

inline constexpr std::size_t kRunLanes = kLanesOf<F32>;

using Lanes = ComplexLanes<F32>;

// a·conj(b), and its real part.
CFMA_INLINE F32 dot(Lanes a, Lanes b) { return a.re * b.re + a.im * b.im; }
CFMA_INLINE Lanes times_conj(Lanes a, Lanes b) { return {dot(a, b), a.im * b.re - a.re * b.im}; }

CFMA_INLINE F32 magnitude(F32 a) { return as<F32>(as<U32>(a) & 0x7FFFFFFF); }
CFMA_INLINE F32 within(F32 a, float limit) {
  return min(max(a, splat<F32>(-limit)), splat<F32>(limit));
}
CFMA_INLINE Lanes within(Lanes a, float limit) {
  return {within(a.re, limit), within(a.im, limit)};
}

CFMA_INLINE U32 lane_numbers() {
  return []<std::size_t... kI>(std::index_sequence<kI...>) {
    return U32{kI...};
  }(std::make_index_sequence<kRunLanes>{});
}

// Joins the upper of 2·kHalf lanes to the lower, again and again.
template <std::size_t kHalf, class V, class Join>
CFMA_INLINE Lane<V> fold_lanes(V v, Join join) {
  if constexpr (kHalf == 0) {
    return v[0];
  } else {
    return fold_lanes<kHalf / 2>(join(v, shuffle(v, v, [](std::size_t i) { return i ^ kHalf; })),
                                 join);
  }
}

template <std::size_t kHalf, class V>
CFMA_INLINE Lane<V> fold_lanes(V v) {
  return fold_lanes<kHalf>(v, [](V a, V b) { return a + b; });
}

// GCC would copy the whole in small pieces, which a vector is slow to read back.
CFMA_INLINE void assign(Lanes& to, const Lanes& value) {
  to.re = value.re;
  to.im = value.im;
}

CFMA_INLINE Complex lane(const Lanes& a, std::size_t i) { return {a.re[i], a.im[i]}; }
CFMA_INLINE void set_lane(Lanes& a, std::size_t i, Complex value, double scale) {
  a.re[i] = static_cast<float>(value.re * scale);
  a.im[i] = static_cast<float>(value.im * scale);
}

// kRunLanes complex values.
CFMA_INLINE Lanes load_lanes(const float* pairs) {
#if defined(CFMA_ISA_AVX2)  // Its shuffles are cheap only within a chunk.
  const auto a = as<F32>(load_chunks([=](std::size_t chunk) { return pairs + 8 * chunk; }));
  const auto b = as<F32>(load_chunks([=](std::size_t chunk) { return pairs + 8 * chunk + 4; }));
  return {shuffle(a, b, [](std::size_t i) { return i / 4 * 4 + i % 2 * 2 + i / 2 % 2 * 8; }),
          shuffle(a, b, [](std::size_t i) { return i / 4 * 4 + i % 2 * 2 + i / 2 % 2 * 8 + 1; })};
#else
  const F32 a = load<F32>(pairs);
  const F32 b = load<F32>(pairs + kRunLanes);
  return {shuffle(a, b, [](std::size_t i) { return 2 * i; }),
          shuffle(a, b, [](std::size_t i) { return 2 * i + 1; })};
#endif
}

// The memory of kRunLanes complex values, `bytes` further on.
template <class T>
CFMA_INLINE void prefetch_lanes(const T* pairs, std::size_t bytes) {
  prefetch(pairs, bytes);
  if constexpr (2 * kRunLanes * sizeof(T) > 64) prefetch(pairs, bytes + 64);
}

// Adding this leaves the nearest integer in the lowest bits of a float.
inline constexpr float kFloatRounder = 0x1.8p23F;

// The nearest int16 of each part, side by side. With kFloatRounder / s, of s times each part, where
// s is a power of two.
CFMA_INLINE U32 rounded_pairs(const Lanes& a, F32 rounder = splat<F32>(kFloatRounder)) {
  const U16 re = as<U16>(a.re + rounder);
  const U16 im = as<U16>(as<U32>(a.im + rounder) << 16);
  return as<U32>(shuffle(re, im, [](std::size_t i) { return i + i % 2 * kLanesOf<U16>; }));
}

// An entry of a matrix that all runs share.
struct Factor {
  Factor() = default;
  Factor(Complex value, float scale)
      : re(static_cast<float>(value.re) * scale), im(static_cast<float>(value.im) * scale) {}

  float re = 0;
  float im = 0;
};

template <std::size_t kUsers>
struct RunAlgebra {
  static constexpr std::size_t kMost = kUsers != 0 ? kUsers : kMaxUsers;
  // A pivot of less than this share of its diagonal entry is rounding.
  static constexpr float kLeastPivot = 0x1p-22F;

  // Calls body(i) for i from 0 up to `count`.
  template <class Body>
  [[gnu::flatten]] CFMA_INLINE static void each(std::size_t count, Body body) {
    if constexpr (kUsers != 0) {
#pragma GCC unroll 8
      for (std::size_t i = 0; i < kUsers; ++i) {
        if (i < count) body(i);
      }
    } else {
#pragma GCC unroll 1
      for (std::size_t i = 0; i < count; ++i) body(i);
    }
  }

  // A Hermitian matrix, or a triangular one with a unit diagonal and a diagonal one.
  struct Triangle {
    CFMA_INLINE Lanes& operator()(std::size_t i, std::size_t j) { return lower[pair_index(i, j)]; }
    CFMA_INLINE Lanes operator()(std::size_t i, std::size_t j) const {
      return {lower[pair_index(i, j)].re, lower[pair_index(i, j)].im};
    }
    CFMA_INLINE Lanes hermitian(std::size_t i, std::size_t j) const {
      return i == j ? Lanes{diagonal[i], F32{}} : i > j ? (*this)(i, j) : conj((*this)(j, i));
    }

    F32 diagonal[kMost];
    Lanes lower[pair_count(kMost)];
  };

  // Turns each J into L and N, where J = Lᴴ·N⁻¹·L. They take turns, since each waits for a
  // division. `blur` gets the largest share of a pivot that is rounding.
  [[gnu::noinline]] static void factor_precisions(Triangle* all, std::size_t count,
                                                  std::size_t given, F32* blur) {
    const std::size_t users = kUsers != 0 ? kUsers : given;
    F32 floors[kRunChunk / kRunLanes][kMost];
    for (std::size_t v = 0; v < count; ++v) {
      each(users, [&](std::size_t l) { floors[v][l] = all[v].diagonal[l] * kLeastPivot; });
      blur[v] = F32{};
    }
    each(users, [&](std::size_t back) CFMA_HOT {
      const std::size_t l = users - 1 - back;
      for (std::size_t v = 0; v < count; ++v) {
        Triangle& t = all[v];
        const F32 noise = t.diagonal[l] = 1.0F / max(t.diagonal[l], floors[v][l]);
        if (back > 0) blur[v] = max(blur[v], floors[v][l] * noise);
        Lanes row[kMost];
        each(l, [&](std::size_t j) {
          assign(row[j], t(l, j));
          assign(t(l, j), row[j] * noise);
        });
        each(l, [&](std::size_t i) {
          t.diagonal[i] -= dot(t(l, i), row[i]);
          each(i, [&](std::size_t j) { t(i, j) = t(i, j) - times_conj(t(l, j), row[i]); });
        });
      }
    });
  }

  // v = J⁻¹·v, from that.
  CFMA_INLINE static void solve(const Triangle& t, std::size_t users, Lanes* v) {
    each(users, [&](std::size_t back) {
      const std::size_t l = users - 1 - back;
      each(l, [&](std::size_t j) { v[j] = v[j] - times_conj(v[l], t(l, j)); });
    });
    each(users, [&](std::size_t l) {
      v[l] = v[l] * t.diagonal[l];
      each(l, [&](std::size_t j) { v[l] = v[l] - t(l, j) * v[j]; });
    });
  }

  // Turns L into U = L⁻¹, so that J⁻¹ = U·N·Uᴴ.
  CFMA_INLINE static void invert(Triangle& t, std::size_t users) {
    each(users, [&](std::size_t i) {
      each(i, [&](std::size_t j) {
        Lanes sum = std::as_const(t)(i, j);
        each(i, [&](std::size_t k) {
          if (k > j) sum = sum + t(i, k) * t(k, j);
        });
        t(i, j) = {-sum.re, -sum.im};
      });
    });
  }

  // Turns C into U and N, where C = U·N·Uᴴ. Returns the least pivot over its diagonal entry, in the
  // form pivot + slack·entry.
  CFMA_INLINE static F32 factor_covariance(Triangle& t, std::size_t users, float slack = 0) {
    F32 entries[kMost];
    F32 least = splat<F32>(1);
    each(users, [&](std::size_t l) { entries[l] = t.diagonal[l]; });
    each(users, [&](std::size_t l) {
      least = min(least, t.diagonal[l] + entries[l] * slack);
      t.diagonal[l] = max(t.diagonal[l], max(entries[l] * kLeastPivot, splat<F32>(0x1p-60F)));
      const F32 reciprocal = 1.0F / t.diagonal[l];
      Lanes column[kMost];
      each(users, [&](std::size_t i) {
        if (i <= l) return;
        t(i, l) = within((column[i] = std::as_const(t)(i, l)) * reciprocal, 0x1p20F);
        t.diagonal[i] -= dot(t(i, l), column[i]);
        each(i, [&](std::size_t j) {
          if (j > l) t(i, j) = t(i, j) - times_conj(t(i, l), column[j]);
        });
      });
    });
    return least;
  }

  // U·N·Uᴴ.
  CFMA_INLINE static void multiply_out(const Triangle& t, std::size_t users, Triangle& out) {
    each(users, [&](std::size_t i) {
      Lanes row[kMost];
      out.diagonal[i] = t.diagonal[i];
      each(i, [&](std::size_t j) {
        Lanes sum = row[j] = t(i, j) * t.diagonal[j];
        out.diagonal[i] += dot(row[j], t(i, j));
        each(j, [&](std::size_t k) { sum = sum + times_conj(row[k], t(j, k)); });
        out(i, j) = sum;
      });
    });
  }

  // A·C·Aᴴ.
  CFMA_INLINE static void transform(const Factor (&a)[kMost][kMost], const Triangle& c,
                                    std::size_t count, Triangle& out) {
    const std::size_t users = kUsers != 0 ? kUsers : count;
    Lanes mixed[kMost][kMost];  // The conjugate of A·C.
    each(users, [&](std::size_t i) {
      each(users, [&](std::size_t j) { mixed[i][j] = Lanes{}; });
      each(users, [&](std::size_t k) {
        if (a[i][k].re == 0 && a[i][k].im == 0) return;
        const Lanes factor{splat<F32>(a[i][k].re), splat<F32>(a[i][k].im)};
        each(users, [&](std::size_t j) {
          mixed[i][j] = mixed[i][j] + times_conj(c.hermitian(j, k), factor);
        });
      });
      Lanes row[kMost];
      each(kMost, [&](std::size_t j) { row[j] = Lanes{}; });
      each(users, [&](std::size_t k) {
        if (a[i][k].re == 0 && a[i][k].im == 0) return;
        const Lanes factor{splat<F32>(a[i][k].re), splat<F32>(a[i][k].im)};
        each(i + 1, [&](std::size_t j) { row[j] = row[j] + mixed[j][k] * factor; });
      });
      out.diagonal[i] = row[i].re;
      each(i, [&](std::size_t j) { out(i, j) = row[j]; });
    });
  }
};

}  // namespace cfma::CFMA_ISA
