// Estimates gain, phase, frequency and DC from the pilots. It runs once a segment, in doubles.
//
// Each block of pilots gives a least-squares gain and DC offset. A body takes the mean of the
// kReach blocks on either side of it: a centred window has no lag on a drifting channel. A block
// is left out if its residual is too large, or if it disagrees with the block next to the body,
// so a burst of noise or a step in the gain spoils only the bodies that it hits.
//
// The link's units, in which the design's noise has variance 1, are used throughout.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>

#include "radio/algebra.hpp"
#include "radio/samples.hpp"

namespace cfma::radio::aligned {

using Pilots = std::array<Complex, kPilots>;

class Tracker {
 public:
  static constexpr std::size_t kReach = 8;

  // `pilots` have modulus 1. `frequency`, in cycles a sample, must be right to a small part of a
  // cycle in a segment. `noise` is the variance to expect in a real sample.
  Tracker(const Pilots& pilots, double frequency, double noise);

  // Takes the next block of pilots, which left the transmitters with `amplitude` in all.
  void measure(const Pilots& received, double amplitude);

  // The correction for the next body, in counts of `step`. Its own block must have been measured,
  // and at most kReach more.
  Correction next(double step);

  const Spin& spin() const { return spin_; }
  std::uint64_t measured() const { return measured_; }
  std::uint64_t corrected() const { return corrected_; }

  // Means over the segments whose pilots were sound; NaN if there was none.
  double noise() const { return noise_sum_ / sound_; }
  double gain() const { return gain_sum_ / sound_; }
  double frequency() const;

  // Those of the last body.
  double latest_gain() const;
  double latest_frequency() const;

 private:
  static constexpr std::size_t kWindow = 2 * kReach;

  struct Block {
    Complex gain{};
    Complex dc{};
    double residual = 0;  // The noise in a real sample, as received.
    double weight = 0;    // The pilots' power, or 0 if they were damaged.
    double spread = 0;    // The variance of `gain` over its squared modulus.
  };

  void put(std::uint64_t number, const Block& block);
  void update_frequency(const Block* window);
  void set_turn(double turn);

  Pilots matched_{};
  Complex pilot_mean_{};
  double pilot_energy_ = 0;
  double expected_noise_;

  // Each block is kept twice, so that every window is contiguous. Blocks to come are empty.
  std::array<Block, 2 * kWindow> ring_{};
  std::uint64_t measured_ = 0;
  std::uint64_t corrected_ = 0;

  double turn_ = 0;  // Radians a segment.
  std::array<Complex, kWindow> unturn_{};
  Spin spin_{};
  Complex gain_{};
  Complex dc_{};

  double sound_ = 0;
  double noise_sum_ = 0;
  double gain_sum_ = 0;
  double turn_sum_ = 0;
};

}  // namespace cfma::radio::aligned
