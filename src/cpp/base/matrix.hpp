// Small complex matrices, with a row and a column for each user.
#pragma once

#include <array>
#include <cmath>

#include "base/complex.hpp"
#include "base/limits.hpp"

namespace cfma {

// With K users, only the first K rows and columns are in use.
using ComplexRow = std::array<Complex, kMaxUsers>;
using ComplexMatrix = std::array<ComplexRow, kMaxUsers>;

// The lower triangular R with R·Rᴴ = matrix, from its lower half. False if there is none. `root`
// may be the matrix itself.
template <class Matrix>
bool cholesky(const Matrix& matrix, std::size_t size, Matrix& root) {
  for (std::size_t j = 0; j < size; ++j) {
    double pivot = matrix[j][j].re;
    for (std::size_t k = 0; k < j; ++k) pivot -= norm(root[j][k]);
    if (!(pivot > 0)) return false;
    root[j][j] = {std::sqrt(pivot), 0};
    const double reciprocal = 1 / root[j][j].re;
    for (std::size_t i = j + 1; i < size; ++i) {
      Complex sum = matrix[i][j];
      for (std::size_t k = 0; k < j; ++k) sum = sum - root[i][k] * conj(root[j][k]);
      root[i][j] = sum * reciprocal;
      root[j][i] = {};
    }
  }
  return true;
}

}  // namespace cfma
