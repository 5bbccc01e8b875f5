// From a flat frame's gains to the covariance of its MMSE estimates, in square-root form.
#pragma once

#include <vector>

#include "equalise/reduction.hpp"

namespace cfma {

// R⁻¹ with R·Rᴴ = I + Gᴴ·G, where `white` is G: the gains of unit signals in unit noise.
// Givens rotations take the rows of G into Rᴴ one by one, since forming Gᴴ·G would square the
// condition number.
template <class Frames, class Row, class Matrix>
void whitener_of(const Row* white, std::size_t antennas, std::size_t users, Matrix& out) {
  using Lanes = FrameLanes<Frames>;
  using Real = typename Lanes::Real;
  using Number = typename Lanes::Number;
  Matrix upper;
  Real pivots[kMaxUsers];  // Rᴴ = diag(√pivots)·upper, which has a unit diagonal.
  for (std::size_t i = 0; i < users; ++i) {
    pivots[i] = Lanes::all(1);
    for (std::size_t j = i + 1; j < users; ++j) upper[i][j] = Number{};
  }
  for (std::size_t m = 0; m < antennas; ++m) {
    Row row;
    for (std::size_t k = 0; k < users; ++k) row[k] = white[m][k];
    Real weight = Lanes::all(1);
    for (std::size_t i = 0; i < users; ++i) {
      const Real pivot = pivots[i] + weight * norm(row[i]);
      const Real reciprocal = 1 / pivot;
      const Real kept = pivots[i] * reciprocal;
      const Number taken = conj(row[i]) * (weight * reciprocal);
      for (std::size_t j = i + 1; j < users; ++j) {
        const Number entry = row[j];
        row[j] = entry - row[i] * upper[i][j];
        upper[i][j] = upper[i][j] * kept + taken * entry;
      }
      pivots[i] = pivot;
      weight *= kept;
    }
  }
  for (std::size_t i = 0; i < users; ++i) {
    for (std::size_t j = 0; j < users; ++j) {
      Number sum = Lanes::all(Complex{i == j ? 1.0 : 0.0, 0});
      for (std::size_t k = j; k < i; ++k) sum = sum - conj(upper[k][i]) * out[k][j];
      out[i][j] = sum;
    }
  }
  for (std::size_t i = 0; i < users; ++i) {
    const Real scale = 1 / Lanes::sqrt(pivots[i]);
    for (std::size_t j = 0; j <= i; ++j) out[i][j] = out[i][j] * scale;
  }
}

// Chooses the sums for those estimates. User k's signal on the lattice has the deviation scales[k].
// The errors of the MMSE estimates have the covariance S·(I + Gᴴ·G)⁻¹·S, whose root is S·R⁻ᴴ.
template <class Frames, class Matrix>
void reduce_estimates(const Matrix& whitener, const std::vector<double>& scales, Freedom freedom,
                      ReductionOf<Frames>& out) {
  Matrix root;
  for (std::size_t k = 0; k < scales.size(); ++k) {
    for (std::size_t j = 0; j < scales.size(); ++j)
      root[k][j] = conj(whitener[j][k]) * FrameLanes<Frames>::all(scales[k]);
  }
  reduce(root, scales.size(), freedom, out);
}

// A, and each stage's noise with no rounding, where y = gains·x + z, and x and z have unit power.
void successive_noise(const Complex* gains, std::size_t antennas, const std::vector<double>& scales,
                      Freedom freedom, double* noise, Complex* coefficients);

}  // namespace cfma
