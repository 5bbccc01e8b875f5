#include "link/unmixing.hpp"

#include <algorithm>
#include <bit>

namespace cfma::link {
namespace {

// Minors stay under 2^77, so arithmetic mod 2^128 is exact.
using Wide = __uint128_t;

// For each set of as many columns as the matrix has rows, its determinant. Other sets hold 0.
std::vector<Wide> minors(const Matrix& rows, std::size_t columns) {
  std::vector<Wide> found(std::size_t{1} << columns);
  found[0] = 1;
  for (const Row& row : rows) {
    std::vector<Wide> next(found.size());
    for (std::size_t set = 0; set < found.size(); ++set) {
      for (std::size_t j = 0; j < columns; ++j) {
        if ((set >> j & 1) != 0) continue;
        const int signed_entry = std::popcount(set >> j) % 2 == 0 ? row[j] : -row[j];
        next[set | std::size_t{1} << j] += found[set] * static_cast<Wide>(signed_entry);
      }
    }
    found = std::move(next);
  }
  return found;
}

int factors_of_two(Wide value) {
  const auto low = static_cast<std::uint64_t>(value);
  return low != 0 ? std::countr_zero(low)
                  : 64 + std::countr_zero(static_cast<std::uint64_t>(value >> 64));
}

}  // namespace

bool has_full_row_rank(const Matrix& matrix) {
  return std::ranges::any_of(minors(matrix, matrix[0].size()),
                             [](Wide minor) { return minor != 0; });
}

// By Cramer's rule.
std::vector<Unmixing> unmixing(const Matrix& matrix) {
  const std::size_t size = matrix.size();
  const std::size_t all = (std::size_t{1} << size) - 1;
  const Wide determinant = minors(matrix, size)[all];
  const int twos = factors_of_two(determinant);
  const auto odd = static_cast<std::uint32_t>(determinant >> twos);
  std::uint32_t inverse = odd;  // Each of Newton's steps doubles its right bits.
  for (int step = 0; step < 3; ++step) inverse *= 2 - odd * inverse;

  std::vector<std::vector<Wide>> cofactors(size);
  for (std::size_t l = 0; l < size; ++l) {
    Matrix others = matrix;
    others.erase(others.begin() + static_cast<std::ptrdiff_t>(l));
    const std::vector<Wide> found = minors(others, size);
    for (std::size_t k = 0; k < size; ++k) {
      const Wide minor = found[all ^ std::size_t{1} << k];
      cofactors[k].push_back((k + l) % 2 == 0 ? minor : -minor);
    }
  }
  std::vector<Unmixing> solved;
  for (const std::vector<Wide>& row : cofactors) {
    int shared = twos;
    for (const Wide entry : row) shared = std::min(shared, factors_of_two(entry));
    Unmixing& user = solved.emplace_back(Unmixing{{}, twos - shared});
    for (const Wide entry : row) {
      user.mix.push_back(static_cast<std::int16_t>((entry >> shared) * inverse));
    }
  }
  return solved;
}

}  // namespace cfma::link
