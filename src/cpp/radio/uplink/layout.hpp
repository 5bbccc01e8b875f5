// Version 2 of the signal after its preamble: blocks of pilots, with a body between each two.
// cfma/radio/uplink/layout.py specifies it. Lengths count symbols.
#pragma once

#include <array>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <numbers>

#include "radio/algebra.hpp"

namespace cfma::radio::uplink {

inline constexpr std::size_t kMaxUsers = 8;
inline constexpr std::size_t kMaxAntennas = 16;
inline constexpr double kRollOff = 0.35;
// Σ p'(m)² of the raised cosine: a delay of d symbols causes an error of this times d².
inline constexpr double kSlopeEnergy = 2.3;

// A block is one period of a chirp, and a guard on either side in which it goes on.
inline constexpr std::size_t kChirp = 40;
inline constexpr std::size_t kGuard = 2;
inline constexpr std::size_t kPilots = kChirp + 2 * kGuard;
inline constexpr std::size_t kBody = 1024;
inline constexpr std::size_t kSegment = kPilots + kBody;
inline constexpr double kBlockCentre = (kPilots - 1) / 2.0;

template <class T>
using PerUser = std::array<T, kMaxUsers>;

template <class T>
using PerAntenna = std::array<T, kMaxAntennas>;

// What may be wrong with an antenna. One that is drowned has a signal, but not the users'.
// A misfit carries theirs, but off the other antennas' timing or with far more noise.
enum class Fault : std::uint8_t { not_finite, constant, drowned, misfit, saturated, none };
inline constexpr std::size_t kFaults = 5;

// Some of the users, in order.
struct UserSet {
  PerUser<std::size_t> users{};
  std::size_t size = 0;

  const std::size_t* begin() const { return users.data(); }
  const std::size_t* end() const { return users.data() + size; }
  void add(std::size_t user) { users[size++] = user; }
  bool operator==(const UserSet&) const = default;
};

inline double sinc(double t) {
  const double angle = std::numbers::pi * t;
  return std::abs(angle) < 1e-9 ? 1 : turn(t / 2).im / angle;
}

// The pulse after its matched filter. This form of it has no poles.
inline double raised_cosine(double t) {
  return sinc(t) * (sinc(kRollOff * t + 0.5) + sinc(kRollOff * t - 0.5)) * std::numbers::pi / 4;
}

}  // namespace cfma::radio::uplink
