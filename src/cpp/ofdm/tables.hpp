// What the channel estimator knows before a slot comes. cfma/ofdm/tables.py computes it.
//
// The band is cut into overlapping windows, and a user's gains in a window are a sum of taps at
// fixed delays. Over the slot's symbols they are a sum of modes: a constant, a slope, and so on.
// Complex numbers are pairs of floats, and matrices lie row by row.
#pragma once

#include <cstddef>
#include <cstdint>

#include "base/limits.hpp"

namespace cfma {

inline constexpr std::size_t kStrip = 16;  // The floats of the widest vector.
inline constexpr std::size_t kProbes = kStrip / 2;
inline constexpr std::size_t kMaxModes = 4;

constexpr std::size_t whole_strips(std::size_t floats) {
  return (floats + kStrip - 1) / kStrip * kStrip;
}

// One user's pilots, which lie on every `users`-th subcarrier.
struct Comb {
  std::size_t length = 0;  // Its pilots in a window.
  std::size_t dims = 0;    // The dimensions of those that the taps can reach.
  float amplitude = 0;     // From a tap to a gain times the data's amplitude.

  const std::uint32_t* starts = nullptr;  // [windows]: the subcarrier of the first pilot.
  const float* descrambler = nullptr;     // [pilot symbols][length][columns]
  // [dims][length]: orthonormal rows. With the odd ones times j, they make `steering` real.
  const float* basis = nullptr;
  // [dims][delays]: what each tap gives in that basis. The rows of both are even and odd in turn.
  const float* steering = nullptr;
  const float* transposed = nullptr;        // [delays][whole_strips(dims)]: the same.
  const float* prior_covariance = nullptr;  // [dims][whole_strips(dims)]: what `prior` gives.
  // The gains are a real combination of folded taps, turned by the middle delay. The tables start
  // `users` subcarriers before the first pilot.
  const float* synthesis = nullptr;  // [delays][span]: cosines, and then sines.
  const float* turn = nullptr;       // [span], complex.
  // The error is even about the window's middle. It is computed at a few places, and interpolated.
  const float* probes = nullptr;        // [delays / 2][kProbes], complex: what the later taps give.
  const float* interpolator = nullptr;  // [kProbes][span]
};

struct SlotTables {
  std::size_t data_symbols() const { return symbols - pilot_symbols; }
  // The pilots of a user are a matrix, with I and Q of each window and antenna as its columns.
  std::size_t columns() const { return whole_strips(2 * windows * antennas); }
  std::size_t grid_size() const { return 2 * antennas * symbols * subcarriers; }
  std::size_t taps_size() const { return windows * antennas * 2 * delays; }

  std::size_t users = 0, antennas = 0, subcarriers = 0, symbols = 0, pilot_symbols = 0;
  std::size_t modes = 0, windows = 0;
  std::size_t delays = 0;  // Two halves of whole strips, mirror images about the middle delay.
  std::size_t span = 0;    // Whole strips.
  float max_drift = 0;     // The most power that the slope may have, over the constant's.

  const std::uint32_t* symbol_order = nullptr;  // [symbols]: those with pilots, then the others.
  const std::uint32_t* bounds = nullptr;  // [windows + 1]: where each window's estimates are used.
  const float* prior = nullptr;         // [delays]: the delay profile to start from. It sums to 1.
  const float* mode_weights = nullptr;  // [modes][pilot symbols]: orthonormal rows.
  const float* mode_shares = nullptr;   // [modes]: mode j has the power share·drift^j.
  Comb combs[kMaxUsers];
};

}  // namespace cfma
