// The Gaussian channel of simulations: a weighted sum of signals, and noise.
#pragma once

#include <cstddef>
#include <cstdint>

#include "simd/backend.hpp"

namespace cfma {

// Noise is drawn in groups of this many samples.
inline constexpr std::size_t kNoiseGroup = 64;

// The noise z is an endless sequence that depends on `key` alone, with the same bits on every back
// end. A call starts at its sample kNoiseGroup * first_group.
struct GaussianChannel {
  std::uint32_t key[4] = {};
  std::uint64_t first_group = 0;
  float sigma = 1;
  std::size_t inputs = 0;
  const float* const* signals = nullptr;
  const float* gains = nullptr;
};

// Writes the groups of z from `first` on.
CFMA_DECLARE_KERNEL(void fill_normal(const std::uint32_t* key, std::uint64_t first,
                                     std::size_t groups, float* z))

// out[i] = sigma·z[i] + Σ gains[k]·signals[k][i], added in that order, for i < count.
CFMA_DECLARE_KERNEL(void gaussian_channel(const GaussianChannel& channel, float* out,
                                          std::size_t count))

}  // namespace cfma
