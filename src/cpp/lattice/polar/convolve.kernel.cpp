#include "lattice/polar/convolve.hpp"

#include "simd/vec.hpp"

namespace cfma::CFMA_ISA {

// A run of outputs stays in registers while b, padded with zeros, slides past it.
void convolve_rows(const double* a, const double* b, std::size_t rows, double* out) {
  constexpr std::size_t kVectors = 4;
  constexpr std::size_t kRun = kVectors * kLanesOf<F64>;
  constexpr std::size_t kPoints = kDensityPoints;
  double padded[kRun + kPoints + kRun] = {};
  for (std::size_t row = 0; row < rows; ++row, a += kPoints, b += kPoints, out += 2 * kPoints) {
    std::memcpy(padded + kRun, b, kPoints * sizeof *b);
    for (std::size_t first = 0; first < 2 * kPoints; first += kRun) {
      F64 sums[kVectors] = {};
      for (std::size_t i = max(first, kPoints) - kPoints; i < min(first + kRun, kPoints); ++i) {
        const double* const from = padded + (kRun + first - i);
#pragma GCC unroll 4
        for (std::size_t v = 0; v < kVectors; ++v) {
          sums[v] += a[i] * load<F64>(from + v * kLanesOf<F64>);
        }
      }
      std::memcpy(out + first, sums, sizeof sums);
    }
  }
}

}  // namespace cfma::CFMA_ISA
