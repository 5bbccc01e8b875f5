// The outage bound of a wideband channel: the capacity region of the mean over its runs.
#pragma once

#include <cstddef>

#include "simd/backend.hpp"

namespace cfma {

inline constexpr std::size_t kMaxCapacityUsers = 8;

struct WidebandGains {
  const float* values = nullptr;  // (count, antennas, users, runs), as I and Q in turn.
  std::size_t count = 0;
  std::size_t antennas = 0;
  std::size_t users = 0;
  std::size_t runs = 0;
};

// For each draw, the least P at which the mean over the runs of log2 det(I + P·H_Sᴴ·H_S) is at
// least the sum of the rates in S, for every set S of users. Each rate must be positive. The
// result is infinite where there is none. With dependent columns, it loses its digits as P·|h|²
// nears 1e15.
CFMA_DECLARE_KERNEL(void wideband_min_power(const WidebandGains& gains, const double* rates,
                                            double* powers))

}  // namespace cfma
