#include "equalise/whitener.hpp"

namespace cfma {

// Givens rotations take the rows of G into Rᴴ one by one, since forming Gᴴ·G would square the
// condition number.
void whitener_of(const ComplexRow* white, std::size_t antennas, std::size_t users,
                 ComplexMatrix& out) {
  ComplexMatrix upper;
  std::array<double, kMaxUsers> pivots{};  // Rᴴ = diag(√pivots)·upper, which has a unit diagonal.
  for (std::size_t i = 0; i < users; ++i) {
    pivots[i] = 1;
    std::fill_n(upper[i].begin(), users, Complex{});
  }
  for (std::size_t m = 0; m < antennas; ++m) {
    ComplexRow row;
    std::copy_n(white[m].begin(), users, row.begin());
    double weight = 1;
    for (std::size_t i = 0; i < users; ++i) {
      const double pivot = pivots[i] + weight * norm(row[i]);
      const double reciprocal = 1 / pivot;
      const double kept = pivots[i] * reciprocal;
      const Complex taken = conj(row[i]) * (weight * reciprocal);
      for (std::size_t j = i + 1; j < users; ++j) {
        const Complex entry = row[j];
        row[j] = entry - row[i] * upper[i][j];
        upper[i][j] = upper[i][j] * kept + taken * entry;
      }
      pivots[i] = pivot;
      weight *= kept;
    }
  }
  for (std::size_t i = 0; i < users; ++i) {
    for (std::size_t j = 0; j < users; ++j) {
      Complex sum{i == j ? 1.0 : 0.0, 0};
      for (std::size_t k = j; k < i; ++k) sum = sum - conj(upper[k][i]) * out[k][j];
      out[i][j] = sum;
    }
  }
  for (std::size_t i = 0; i < users; ++i) {
    const double scale = 1 / std::sqrt(pivots[i]);
    for (std::size_t j = 0; j <= i; ++j) out[i][j] = out[i][j] * scale;
  }
}

// The errors of the MMSE estimates have the covariance S·(I + Gᴴ·G)⁻¹·S, whose root is S·R⁻ᴴ.
void reduce_estimates(const ComplexMatrix& whitener, const std::vector<double>& scales,
                      Freedom freedom, Reduction& out) {
  ComplexMatrix root;
  for (std::size_t k = 0; k < scales.size(); ++k) {
    for (std::size_t j = 0; j < scales.size(); ++j) root[k][j] = conj(whitener[j][k]) * scales[k];
  }
  reduce(root, scales.size(), freedom, out);
}

void successive_noise(const Complex* gains, std::size_t antennas, const std::vector<double>& scales,
                      Freedom freedom, double* noise, Complex* coefficients) {
  const std::size_t users = scales.size();
  ComplexRow white[kMaxAntennas];
  white[0] = {};
  for (std::size_t m = 0; m < antennas; ++m) {
    std::copy_n(gains + m * users, users, white[m].begin());
  }
  ComplexMatrix whitener;
  whitener_of(white, antennas, users, whitener);
  Reduction reduction;
  reduce_estimates(whitener, scales, freedom, reduction);
  std::copy_n(reduction.noise.begin(), users, noise);
  for (std::size_t l = 0; l < users; ++l) {
    std::copy_n(reduction.chosen[l].begin(), users, coefficients + l * users);
  }
}

}  // namespace cfma
