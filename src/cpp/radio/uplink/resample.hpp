// Filters a signal with a pulse at any instants.
#pragma once

#include <cstddef>

#include "simd/backend.hpp"

namespace cfma::radio {

inline constexpr std::size_t kMaxTaps = 256;

// A pulse, for `phases` + 1 fractions of a sample from 0 to 1. Each tap is there twice, for I and
// for Q. Tap j of the fraction 0 meets the sample that lies j + 1 − taps/2 after the output.
struct PulseTable {
  const float* rows;
  std::size_t phases;
  std::size_t taps;  // A multiple of 8, up to kMaxTaps.
};

}  // namespace cfma::radio

namespace cfma {

// Writes the filtered complex signal at the positions start + i·step. It is zero outside `in`.
CFMA_DECLARE_KERNEL(void resample(const float* in, std::size_t size, const radio::PulseTable& pulse,
                                  double start, double step, std::size_t count, float* out))

}  // namespace cfma
