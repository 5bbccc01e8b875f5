// Each lane pair of a vector is one sample's complex number, so the small matrices are plain code.
#include "ofdm/combine.hpp"

#include "ofdm/dense.hpp"

namespace cfma::CFMA_ISA {
namespace dense {
namespace {

// One vector's place in rows of complex samples. The last of a row may be cut short.
struct Place {
  F32 get(const float* rows, std::size_t row) const {
    if (count == kFloats) return load<F32>(rows + row * stride + at);
    float part[kFloats] = {};
    std::memcpy(part, rows + row * stride + at, count * sizeof(float));
    return load<F32>(part);
  }

  void put(float* rows, std::size_t row, F32 value) const {
    if (count == kFloats) return store(rows + row * stride + at, value);
    float part[kFloats];
    store(part, value);
    std::memcpy(rows + row * stride + at, part, count * sizeof(float));
  }

  // The values of a real row, each twice. Past its end they are 1.
  F32 get_real(const float* row) const {
    F32 twice = splat<F32>(1);
    for (std::size_t i = 0; i < count; ++i) twice[i] = row[(at + i) / 2];
    return twice;
  }

  std::size_t stride, at, count;
};

template <class Body>
void for_each_place(std::size_t n, Body body) {
  for (std::size_t at = 0; at < 2 * n; at += kFloats) {
    body(Place{2 * n, at, min(kFloats, 2 * n - at)});
  }
}

// The lower triangle of G, with mᴴ as one more row. An elimination treats all those rows alike.
struct Bordered {
  Bordered(const Kept& kept, const Place& place) : users(kept.users) {
    each([&](std::size_t row, std::size_t i, std::size_t j) {
      entry[i][j] = place.get(kept.data, row);
    });
  }

  void put(const Kept& kept, const Place& place) const {
    each([&](std::size_t row, std::size_t i, std::size_t j) {
      place.put(kept.data, row, entry[i][j]);
    });
  }

  template <class Body>
  void each(Body body) const {
    std::size_t row = 0;
    for (std::size_t i = 0; i <= users; ++i) {
      for (std::size_t j = 0; j <= i && j < users; ++j) body(row++, i, j);
    }
  }

  // Adds weight·v·vᴴ to the columns from `first` on.
  void add_outer(const F32* v, F32 weight, std::size_t first = 0) {
    for (std::size_t j = first; j < users; ++j) {
      const F32 right = conjugate(v[j]) * weight;
      for (std::size_t i = j; i <= users; ++i) entry[i][j] += product(v[i], right);
    }
  }

  std::size_t users;
  F32 entry[kMaxUsers + 1][kMaxUsers];
};

}  // namespace
}  // namespace dense

void keep_slot(const Kept& kept, std::size_t antennas, const float* samples, const float* gains,
               const float* noise_var) {
  dense::for_each_place(kept.n, [&](const dense::Place& place) {
    dense::Bordered g(kept, place);
    const F32 weight = 1 / place.get_real(noise_var);
    for (std::size_t a = 0; a < antennas; ++a) {
      F32 v[kMaxUsers + 1];
      for (std::size_t k = 0; k < kept.users; ++k) {
        v[k] = dense::conjugate(place.get(gains, a * kept.users + k)) * kept.amplitude;
      }
      v[kept.users] = dense::conjugate(place.get(samples, a));
      g.add_outer(v, weight);
    }
    g.put(kept, place);
  });
}

void drop_user(const Kept& kept, std::size_t user, const float* signal) {
  dense::for_each_place(kept.n, [&](const dense::Place& place) {
    dense::Bordered g(kept, place);
    F32 column[kMaxUsers + 1];
    for (std::size_t i = 0; i <= kept.users; ++i) {
      column[i] = i < user ? dense::conjugate(g.entry[user][i]) : g.entry[i][user];
    }
    if (signal == nullptr) {  // The Schur complement, with the user's unit power as its prior.
      g.add_outer(column, -1 / (1 + max(dense::real_twice(column[user]), F32{})));
    } else {
      const F32 x = place.get(signal, 0) / kept.amplitude;
      for (std::size_t j = 0; j < kept.users; ++j) {
        g.entry[kept.users][j] -= dense::conjugate(dense::product(column[j], x));
      }
    }
    g.each([&](std::size_t /*row*/, std::size_t i, std::size_t j) {
      if (i == user || j == user) g.entry[i][j] = F32{};
    });
    g.put(kept, place);
  });
}

// With Cholesky's G = L·Lᴴ, the gains are Lᴴ and the samples L⁻¹·m. G is singular wherever users
// are absent or outnumber the antennas, and a pivot that is only rounding gives a row of zeros.
void equivalent_slot(const Kept& kept, float* samples, float* gains) {
  const std::size_t users = kept.users;
  dense::for_each_place(kept.n, [&](const dense::Place& place) {
    dense::Bordered g(kept, place);
    F32 least[kMaxUsers];
    for (std::size_t k = 0; k < users; ++k) {
      least[k] = max(dense::real_twice(g.entry[k][k]) * 1e-6F, splat<F32>(1e-12F));
    }
    for (std::size_t k = 0; k < users; ++k) {
      const F32 pivot = dense::real_twice(g.entry[k][k]);
      F32 root = max(pivot, least[k]);
      for (std::size_t i = 0; i < dense::kFloats; ++i) root[i] = __builtin_sqrtf(root[i]);
      const F32 scale = pivot > least[k] ? 1 / root : F32{};
      F32 column[kMaxUsers + 1] = {};
      for (std::size_t i = k; i <= users; ++i) column[i] = g.entry[i][k] * scale;
      g.add_outer(column, splat<F32>(-1), k + 1);
      for (std::size_t j = 0; j < users; ++j) {
        place.put(gains, k * users + j, dense::conjugate(column[j]) / kept.amplitude);
      }
      place.put(samples, k, dense::conjugate(column[users]));
    }
  });
}

}  // namespace cfma::CFMA_ISA
