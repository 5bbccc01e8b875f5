// What the demodulator's two files share: the sizes of jobs, and numbers as the filters take them.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <cstdint>

#include "radio/uplink/filters.hpp"
#include "radio/uplink/layout.hpp"

namespace cfma::radio::uplink {

// A job has one set of weights and one sampling phase. Its samples should fit the L1 cache.
inline constexpr std::size_t kShortestJob = 64;
inline constexpr std::size_t kLongestJob = 512;
static_assert(kLongestJob + kGroup <= kMostOutputs && kMaxUsers <= kMaxBeams &&
              kMaxAntennas <= kMaxInputs);

inline float single(double value) { return static_cast<float>(std::clamp(value, -3e38, 3e38)); }

inline float* put(Complex value, float* out) {
  out[0] = single(value.re);
  out[1] = single(value.im);
  return out + 2;
}

// Rounds half away from zero. NaN gives the lowest value.
inline std::int16_t count_of(double value) {
  value = value > -32767 ? std::min(value, 32767.0) : -32767;
  return static_cast<std::int16_t>(value + std::copysign(0.5, value));
}

// The zeros on either side of a row of taps.
constexpr std::size_t padding(std::size_t sps) { return sps + 1; }

}  // namespace cfma::radio::uplink
