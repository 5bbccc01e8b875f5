// Exact algebra on a real-valued link's integer matrix A.
#pragma once

#include <cstdint>
#include <vector>

namespace cfma::link {

inline constexpr int kMaxCoefficient = 255;

using Row = std::vector<int>;     // For each user.
using Matrix = std::vector<Row>;  // For each stage. Up to 8 × 8, within ±kMaxCoefficient.

bool has_full_row_rank(const Matrix& matrix);

// The int16 weights of the sums that give 2^shift times one user's point. An odd factor of the
// determinant has an inverse mod 2^16; a factor of 2 costs one bit.
struct Unmixing {
  std::vector<std::int16_t> mix;
  int shift;
};

// For each user. The matrix is square, and has full rank.
std::vector<Unmixing> unmixing(const Matrix& matrix);

}  // namespace cfma::link
