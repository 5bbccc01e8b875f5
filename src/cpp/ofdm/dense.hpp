// Small dense matrices of floats, and vectors of complex numbers. For kernel files.
//
// Rows are padded to whole strips, and a vector always lies along a row. So each sum runs down a
// column in one order, and every back end gives the same bits.
#pragma once

#include "channel/pairs.hpp"
#include "ofdm/tables.hpp"
#include "simd/vec.hpp"

namespace cfma::CFMA_ISA::dense {

inline constexpr std::size_t kFloats = kLanesOf<F32>;

// A complex vector has I and Q in turn.
CFMA_INLINE F32 real_twice(F32 v) {
  return shuffle(v, v, [](std::size_t i) { return i & ~std::size_t{1}; });
}
CFMA_INLINE F32 imag_twice(F32 v) {
  return shuffle(v, v, [](std::size_t i) { return i | 1; });
}
// It multiplies by (1, -1). Clang 14 can mistake a flip of every other sign bit for a negation.
CFMA_INLINE F32 conjugate(F32 v) { return v * as<F32>(splat<U64>(0xBF8000003F800000)); }
CFMA_INLINE F32 product(F32 a, F32 b) { return a * real_twice(b) + times_j(a) * imag_twice(b); }

// The lanes of `a` and `b` in turn, as two vectors.
CFMA_INLINE void pair_up(F32 a, F32 b, F32 (&out)[2]) {
  out[0] = shuffle(a, b, [](std::size_t i) { return i / 2 + i % 2 * kFloats; });
  out[1] = shuffle(a, b, [](std::size_t i) { return (i + kFloats) / 2 + i % 2 * kFloats; });
}

// A matrix whose entries are read one at a time, so it may as well be a transpose.
struct Strided {
  const float* data;
  std::size_t row_step;
  std::size_t column_step = 1;
};

template <class T>
struct RowsOf {
  T* operator[](std::size_t row) const { return data + row * stride; }
  T* data;
  std::size_t stride;
};
using Rows = RowsOf<float>;
using ConstRows = RowsOf<const float>;

struct Sizes {
  std::size_t rows, depth, columns;
};

// With an Entry of 64 bits, each entry of `a` is a pair: one for b's even columns, one for its odd.
template <std::size_t kVectors, class Entry = std::uint32_t>
CFMA_INLINE void multiply_columns(Rows out, Strided a, ConstRows b, Sizes sizes, std::size_t at) {
  constexpr std::size_t kRows = kRegisters == 32 ? 8 : 4;
  for (std::size_t top = 0; top < sizes.rows; top += kRows) {
    std::size_t row[kRows];  // The last row stands in for those that are missing.
    unrolled<kRows>([&](std::size_t r) { row[r] = min(top + r, sizes.rows - 1); });
    F32 sum[kRows][kVectors] = {};
    for (std::size_t k = 0; k < sizes.depth; ++k) {
      F32 right[kVectors];
      unrolled<kVectors>(
          [&](std::size_t v) { right[v] = in_register(load<F32>(b[k] + at + v * kFloats)); });
      unrolled<kRows>([&](std::size_t r) {
        const auto entry = load<Entry>(a.data + row[r] * a.row_step + k * a.column_step);
        const F32 left = as<F32>(splat<Vector<Entry>>(entry));
        unrolled<kVectors>([&](std::size_t v) { sum[r][v] += left * right[v]; });
      });
    }
    unrolled<kRows>([&](std::size_t r) {
      unrolled<kVectors>([&](std::size_t v) { store(out[row[r]] + at + v * kFloats, sum[r][v]); });
    });
  }
}

// It takes plain numbers, since a structure that is passed through memory stalls the call.
[[gnu::noinline]] inline void multiply_plain(float* out, const float* a, const float* b,
                                             std::size_t rows, std::size_t depth,
                                             std::size_t columns, std::size_t out_stride,
                                             std::size_t row_step, std::size_t column_step,
                                             std::size_t b_stride) {
  const Strided left{a, row_step, column_step};
  const Sizes sizes{rows, depth, columns};
  std::size_t at = 0;
  for (; at + kFloats < columns; at += 2 * kFloats) {
    multiply_columns<2>({out, out_stride}, left, {b, b_stride}, sizes, at);
  }
  if (at < columns) multiply_columns<1>({out, out_stride}, left, {b, b_stride}, sizes, at);
}

// out = a·b. It reads and writes up to a strip past the columns that are asked for.
CFMA_INLINE void multiply(Rows out, Strided a, ConstRows b, Sizes sizes) {
  multiply_plain(out.data, a.data, b.data, sizes.rows, sizes.depth, sizes.columns, out.stride,
                 a.row_step, a.column_step, b.stride);
}

// The sum of the squares in each of some whole strips of columns.
inline void column_energies(float* out, Rows in, std::size_t rows, std::size_t columns) {
  for (std::size_t at = 0; at < columns; at += kFloats) {
    F32 sum{};
    for (std::size_t r = 0; r < rows; ++r) {
      const F32 v = load<F32>(in[r] + at);
      sum += v * v;
    }
    store(out + at, sum);
  }
}

// Each column of `in` times its weight, for whole strips of columns.
inline void weigh_columns(Rows out, ConstRows in, const float* weights, std::size_t rows,
                          std::size_t columns) {
  for (std::size_t at = 0; at < columns; at += kFloats) {
    const F32 weight = load<F32>(weights + at);
    for (std::size_t r = 0; r < rows; ++r) store(out[r] + at, load<F32>(in[r] + at) * weight);
  }
}

inline void scale_strips(float* out, const float* in, std::size_t count, float factor) {
  for (std::size_t at = 0; at < count; at += kFloats) store(out + at, load<F32>(in + at) * factor);
}

// The sum of whole strips.
inline float total(const float* values, std::size_t count) {
  float strip[kStrip] = {};
  for (std::size_t at = 0; at < count; at += kStrip) {
    for (std::size_t i = 0; i < kStrip; ++i) strip[i] += values[at + i];
  }
  float quarter[4];
  for (std::size_t i = 0; i < 4; ++i) {
    quarter[i] = (strip[i] + strip[i + 8]) + (strip[i + 4] + strip[i + 12]);
  }
  return (quarter[0] + quarter[2]) + (quarter[1] + quarter[3]);
}

// Takes the rows above out of some vectors of a row, and gives what that leaves of its pivot.
template <std::size_t kVectors>
CFMA_INLINE float eliminate_columns(Rows m, const float* inverses, std::size_t row, std::size_t at,
                                    float pivot) {
  F32 sum[kVectors];
  unrolled<kVectors>([&](std::size_t v) { sum[v] = load<F32>(m[row] + at + v * kFloats); });
  for (std::size_t above = 0; above < row; ++above) {
    const float weight = m[above][row] * inverses[above];
    pivot -= weight * m[above][row];
    unrolled<kVectors>(
        [&](std::size_t v) { sum[v] -= weight * load<F32>(m[above] + at + v * kFloats); });
  }
  unrolled<kVectors>([&](std::size_t v) { store(m[row] + at + v * kFloats, sum[v]); });
  return pivot;
}

// Turns the B of [R | B] into L⁻¹·B, where R + loading·I = L·Lᵀ is Cholesky's factorisation, and R
// is positive semidefinite. B starts at the column `left`. `inverses` is room for a float a row.
//
// The square roots come last, since each row would otherwise wait for the one before.
inline void eliminate(Rows m, std::size_t rows, std::size_t left, std::size_t columns,
                      float loading, float* inverses) {
  for (std::size_t row = 0; row < rows; ++row) {
    const float diagonal = m[row][row];
    float pivot = 0;
    std::size_t at = row / kStrip * kStrip;
    for (; at + 4 * kFloats <= columns; at += 4 * kFloats)
      pivot = eliminate_columns<4>(m, inverses, row, at, diagonal);
    for (; at < columns; at += kFloats)
      pivot = eliminate_columns<1>(m, inverses, row, at, diagonal);
    inverses[row] = 1 / (max(pivot, 0.0F) + loading);
  }
  for (std::size_t row = 0; row < rows; ++row) {
    const float scale = __builtin_sqrtf(inverses[row]);
    for (std::size_t at = left; at < columns; at += kFloats)
      store(m[row] + at, load<F32>(m[row] + at) * scale);
  }
}

}  // namespace cfma::CFMA_ISA::dense
