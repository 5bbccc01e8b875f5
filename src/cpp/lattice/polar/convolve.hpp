// The convolutions that take nearly all the time of density evolution.
#pragma once

#include <cstddef>

#include "simd/backend.hpp"

namespace cfma {

inline constexpr std::size_t kDensityPoints = 256;

// For each of `rows` pairs of kDensityPoints values, writes the 2·kDensityPoints values of their
// convolution, of which the last is 0. Every back end adds the terms in the same order.
CFMA_DECLARE_KERNEL(void convolve_rows(const double* a, const double* b, std::size_t rows,
                                       double* out))

}  // namespace cfma
