// Estimates the channel of each body from the blocks of pilots around it.
//
// Each user's own carrier is taken out first. What is left of its gains is fitted by a line over
// 2, 4 or 8 blocks: the most whose fit still agrees with the shorter one. So a still channel is
// known well, a moving one without lag, and a step spoils only the body that it hits.
//
// Each antenna is judged by itself. One whose pilots are ruined on both sides of a body is left out
// of that body. A block that is damaged at one of the others is left out of the fit.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <vector>

#include "radio/algebra.hpp"
#include "radio/uplink/layout.hpp"
#include "radio/uplink/pilot_fit.hpp"

namespace cfma::radio::uplink {

// At the sample t, user k has the gains (gains + slopes·(t − centre)/segment)·turn(f·(t − centre)).
struct BodyChannel {
  BodyChannel(std::size_t users, std::size_t antennas)
      : gains(users, antennas),
        slopes(users, antennas),
        precision(antennas, antennas),
        dc(1, antennas) {}

  Matrix gains;
  Matrix slopes;
  Matrix precision;  // The inverse of the noise's covariance.
  Matrix dc;
  PerAntenna<Fault> faults{};
  PerAntenna<bool> used{};    // The others must not be read: they may hold NaN.
  PerUser<double> snr{};      // The mean over the antennas.
  double received_power = 0;  // Over all the antennas.
  double uncertainty = 0;     // What the gains' errors add to the noise, as a share of it.
  double motion = 0;          // Likewise the power of the slopes.
};

class GainTracker {
 public:
  static constexpr std::size_t kReach = 4;

  // `frequencies` are in cycles a sample, and right to a small part of a cycle in a segment.
  GainTracker(std::size_t users, std::size_t antennas, const PerUser<double>& frequencies);

  // The place for block `number`, which the body of that number follows.
  PilotBlock& block(std::uint64_t number) { return ring_[number % kWindow]; }
  double frequency(std::size_t user) const { return frequencies_[user]; }

  // Fills `out` for a body, once `blocks` have been fitted: at most kReach after it. If no block
  // near it is sound, it returns false.
  bool estimate(std::uint64_t body, std::uint64_t blocks, double centre, const UserSet& users,
                BodyChannel& out);

 private:
  static constexpr std::size_t kWindow = 2 * kReach;
  using Gains = std::array<Complex, kMaxAntennas>;

  struct Line {
    Gains mean{};
    Gains slope{};
    double mean_variance;  // In those of one block's gains.
    double slope_variance;
  };

  bool is_hollow(std::size_t place, std::size_t antenna) const;
  double most_noise(std::size_t antenna) const;
  void choose_antennas(const PerAntenna<double>& most, BodyChannel& out) const;
  std::size_t choose_blocks(std::uint64_t body, std::uint64_t blocks, BodyChannel& out);
  void estimate_dc(BodyChannel& out) const;
  void find_misfits(BodyChannel& out) const;
  void find_drowned(std::size_t users, BodyChannel& out) const;
  // With kAntennas = 0 any number will do. Otherwise the short loops over them are unrolled.
  template <std::size_t kAntennas>
  bool estimate_for(std::uint64_t body, std::uint64_t blocks, double centre, const UserSet& users,
                    BodyChannel& out);
  template <std::size_t kAntennas>
  bool estimate_noise(std::size_t count, BodyChannel& out);
  template <std::size_t kAntennas>
  void follow_carrier(std::size_t user, double centre, const Matrix& precision);
  template <std::size_t kAntennas>
  bool fit_line(std::size_t user, std::size_t reach, const Matrix& precision, Line& line) const;
  template <std::size_t kAntennas>
  double strength(const Complex* gains, const Matrix& precision) const;

  std::size_t antennas_;
  double threshold_;
  PerUser<double> frequencies_;
  std::vector<PilotBlock> ring_;
  std::array<const PilotBlock*, kWindow> window_{};  // Null where damaged or missing.
  PerAntenna<double> noise_{};
  PerAntenna<double> signal_{};
  Matrix steady_;  // One user's gains in the window, without its carrier.
  Gains spare_{};
  std::array<Line, 2> lines_{};
};

}  // namespace cfma::radio::uplink
