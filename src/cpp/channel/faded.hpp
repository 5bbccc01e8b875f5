// The complex channel of simulations, y = H·x + z, with the same bits on every back end.
#pragma once

#include <cstddef>
#include <cstdint>

#include "simd/backend.hpp"

namespace cfma {

// Complex values are I and Q in turn. A run is n / runs neighbouring samples that share their
// gains and their noise's deviation. A step of 0 repeats a value along that axis.
struct FadedChannel {
  std::uint32_t key[4] = {};
  std::uint64_t first_frame = 0;  // The noise is that of GaussianChannel, from this frame on.
  std::size_t frames = 0;
  std::size_t antennas = 0;
  std::size_t users = 0;
  std::size_t n = 0;
  std::size_t runs = 1;
  const float* const* signals = nullptr;  // For each user, (frames, n).
  const float* gains = nullptr;           // (frames, antennas, users, runs).
  std::size_t gains_frame_step = 0;
  const float* deviations = nullptr;  // (frames, antennas, runs), real.
  std::size_t deviation_steps[3] = {};
};

// Fills `out`, (frames, antennas, n): the noise, and then each user's term added in turn. Returns
// whether all of it is finite.
CFMA_DECLARE_KERNEL(bool faded_channel(const FadedChannel& channel, float* out))

}  // namespace cfma
