// Phases and matrices of any small size, for the work that is done once a segment.
#pragma once

#include <algorithm>
#include <array>
#include <bit>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <numbers>
#include <vector>

#include "base/matrix.hpp"

namespace cfma::radio {

inline constexpr double kCycle = 2 * std::numbers::pi;

inline Complex times_conj(Complex a, Complex b) { return a * conj(b); }
// exp(j·angle), and back. Unlike those of base/complex.hpp, their last bits depend on the platform.
inline Complex phasor(double angle) { return {std::cos(angle), std::sin(angle)}; }
inline double arg(Complex a) { return std::atan2(a.im, a.re); }

inline const std::array<Complex, 64> kRoots = [] {
  std::array<Complex, 64> roots;
  for (std::size_t i = 0; i < 64; ++i) roots[i] = phasor(kCycle * static_cast<double>(i) / 64);
  return roots;
}();

// exp(j·2π·cycles), to 1e-12: the nearest root of unity, and a series for the rest. A segment needs
// some fifty of these, and the library's sine takes five times as long.
inline Complex turn(double cycles) {
  const double rounded = 64 * cycles + kRounder;
  const double x = (64 * cycles - (rounded - kRounder)) * (kCycle / 64);
  const double y = x * x;
  const Complex rest{1 + y * (-1. / 2 + y * (1. / 24 - y * (1. / 720))),
                     x + x * y * (-1. / 6 + y * (1. / 120))};
  return kRoots[std::bit_cast<std::uint64_t>(rounded) % 64] * rest;
}

class Matrix {
 public:
  Matrix() = default;
  Matrix(std::size_t rows, std::size_t columns) : columns_(columns), values_(rows * columns) {}

  Complex* operator[](std::size_t row) { return values_.data() + row * columns_; }
  const Complex* operator[](std::size_t row) const { return values_.data() + row * columns_; }
  void clear() { std::fill(values_.begin(), values_.end(), Complex{}); }

 private:
  std::size_t columns_ = 0;
  std::vector<Complex> values_;
};

// Σ conj(a)·b.
inline Complex inner(const Complex* a, const Complex* b, std::size_t size) {
  Complex sum{};
  for (std::size_t i = 0; i < size; ++i) sum += times_conj(b[i], a[i]);
  return sum;
}

// out = m·v, for the leading `size` rows and columns.
inline void multiply(const Matrix& m, const Complex* v, std::size_t size, Complex* out) {
  for (std::size_t i = 0; i < size; ++i) {
    Complex sum{};
    for (std::size_t j = 0; j < size; ++j) sum += m[i][j] * v[j];
    out[i] = sum;
  }
}

// Inverts the leading part of a Hermitian matrix in place. False unless it is positive definite,
// which is also why no rows need swapping.
inline bool invert(Matrix& m, std::size_t size) {
  for (std::size_t p = 0; p < size; ++p) {
    const double pivot = m[p][p].re;
    if (!(pivot > 1e-200 && pivot < 1e200)) return false;
    const double scale = 1 / pivot;
    m[p][p] = {1, 0};
    for (std::size_t j = 0; j < size; ++j) m[p][j] *= scale;
    for (std::size_t i = 0; i < size; ++i) {
      if (i == p) continue;
      const Complex factor = m[i][p];
      m[i][p] = {};
      for (std::size_t j = 0; j < size; ++j) m[i][j] -= factor * m[p][j];
    }
  }
  return true;
}

// Replaces a Hermitian matrix by its Cholesky factor L, with the reciprocals of
// L's diagonal. Gives the `size`-th root of the determinant, or 0 unless it is positive definite.
inline double factor(Matrix& m, std::size_t size) {
  if (!cholesky(m, size, m)) return 0;
  double logarithm = 0;
  for (std::size_t j = 0; j < size; ++j) {
    const double root = m[j][j].re;
    if (!(root > 1e-100 && root < 1e100)) return 0;
    logarithm += 2 * std::log(root);
    m[j][j].re = 1 / root;
  }
  return std::exp(logarithm / static_cast<double>(size));
}

// v = L⁻¹·v, for what `factor` left.
inline void solve_lower(const Matrix& m, std::size_t size, Complex* v) {
  for (std::size_t i = 0; i < size; ++i) {
    Complex sum = v[i];
    for (std::size_t j = 0; j < i; ++j) sum -= m[i][j] * v[j];
    v[i] = sum * m[i][i].re;
  }
}

// v = L⁻ᴴ·v.
inline void solve_upper(const Matrix& m, std::size_t size, Complex* v) {
  for (std::size_t i = size; i-- > 0;) {
    v[i] *= m[i][i].re;
    for (std::size_t j = 0; j < i; ++j) v[j] -= times_conj(v[i], m[i][j]);
  }
}

}  // namespace cfma::radio
