// The sums that find a burst of version 2 and fit its pilots.
#pragma once

#include <cstddef>

#include "radio/samples.hpp"
#include "simd/backend.hpp"

namespace cfma {

// Σ conj(row)·with for each of `count` rows. All are complex, and `size` is a multiple of 4.
CFMA_DECLARE_KERNEL(void inner_products(const double* rows, std::size_t count, const double* with,
                                        std::size_t size, double* out))

// Adds up each symbol's samples. `out` is complex, with `symbols` for one antenna after another.
CFMA_DECLARE_KERNEL(void sum_symbols(radio::SampleType type, const void* samples,
                                     std::size_t antennas, std::size_t sps, std::size_t symbols,
                                     float* out))

}  // namespace cfma
