#include "equalise/precise_run.hpp"

namespace cfma {

void PreciseRun::solve() {
  factor();
  find_filters();
  add_rounding();
}

void PreciseRun::factor() {
  constexpr double kLeastPivot = 0x1p-48;  // As a share of its diagonal entry.
  double floors[kMaxUsers];
  for (std::size_t i = 0; i < users; ++i) {
    std::fill_n(unit[i], i + 1, Complex{});
    for (std::size_t m = 0; m < inputs + users; ++m) {
      const Complex weighted = conj(rows[m][i]) * weights[m];
      for (std::size_t j = 0; j <= i; ++j) unit[i][j] += weighted * rows[m][j];
    }
    floors[i] = unit[i][i].re * kLeastPivot;
  }
  for (std::size_t l = users; l-- > 0;) {  // J = Lᴴ·N⁻¹·L.
    noise[l] = 1 / std::max(unit[l][l].re, floors[l]);
    for (std::size_t i = 0; i < l; ++i) {
      const Complex share = conj(unit[l][i]) * noise[l];
      for (std::size_t j = 0; j <= i; ++j) unit[i][j] -= share * unit[l][j];
    }
    for (std::size_t j = 0; j < l; ++j) unit[l][j] *= noise[l];
  }
  for (std::size_t i = 0; i < users; ++i) {  // U = L⁻¹.
    for (std::size_t j = 0; j < i; ++j) {
      for (std::size_t k = j + 1; k < i; ++k) unit[i][j] += unit[i][k] * unit[k][j];
      unit[i][j] *= -1;
    }
  }
}

void PreciseRun::find_filters() {
  std::fill_n(estimates, users, Complex{});
  for (std::size_t m = 0; m < inputs; ++m) {
    Complex inner[kMaxUsers];  // N·Uᴴ times the matched filter.
    for (std::size_t j = 0; j < users; ++j) {
      Complex sum = rows[m][j];
      for (std::size_t l = j + 1; l < users; ++l) sum += rows[m][l] * unit[l][j];
      inner[j] = conj(sum) * (weights[m] * noise[j]);
    }
    for (std::size_t l = 0; l < users; ++l) {
      rows[m][l] = inner[l];
      for (std::size_t j = 0; j < l; ++j) rows[m][l] += unit[l][j] * inner[j];
      estimates[l] += rows[m][l] * samples[m];
    }
  }
}

// The taps are large here, and so is their rounding to 15 bits. It is each stage's own, so no
// feedback cancels it.
void PreciseRun::add_rounding() {
  ComplexMatrix covariance{};
  for (std::size_t i = 0; i < users; ++i) {
    unit[i][i] = {1, 0};
    for (std::size_t j = 0; j <= i; ++j) {
      for (std::size_t k = 0; k <= j; ++k) {
        covariance[i][j] += unit[i][k] * conj(unit[j][k]) * noise[k];
      }
    }
    double largest = 0;
    for (std::size_t m = 0; m < inputs; ++m) {
      largest = std::max(largest, norm(rows[m][i] * steps[m]));
    }
    covariance[i][i].re += largest * counts_power * (0x1p-29 / 6);
  }
  if (!cholesky(covariance, users, covariance)) return;
  for (std::size_t j = 0; j < users; ++j) {
    noise[j] = norm(covariance[j][j]);
    for (std::size_t i = j + 1; i < users; ++i) unit[i][j] = covariance[i][j] / covariance[j][j].re;
  }
}

}  // namespace cfma
