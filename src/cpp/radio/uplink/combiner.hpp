// The MMSE equaliser of one job, for symbols of unit power.
//
// Mostly it is a weight for each user and antenna, before that user's own matched filter. But where
// the antennas hardly separate two users, their errors must cancel in an integer sum, and a
// difference in timing spoils that. Then each user gets its maximal-ratio weights, and a joint
// filter over all their outputs follows. It finds in the roll-off what the antennas lack.
#pragma once

#include <cstddef>
#include <vector>

#include "radio/algebra.hpp"
#include "radio/uplink/gain_tracker.hpp"
#include "radio/uplink/layout.hpp"

namespace cfma::radio::uplink {

// Rows and columns count the users of the set that was solved for.
class Combiner {
 public:
  // `needed_sinr` is well above what a user's code needs.
  Combiner(std::size_t users, std::size_t antennas, double needed_sinr);

  // Takes each one's delay in symbols, and whether their carriers are so close that one joint
  // filter can serve them.
  void align(const UserSet& users, const PerUser<double>& delays, bool one_carrier);
  // Solves for the gains at `position`, in segments from the body's centre. If it cannot, the
  // weights are zeros.
  void solve(const BodyChannel& channel, double position, double noise_factor);

  bool is_joint() const { return is_joint_; }
  // The weights and the taps apply as their conjugates.
  const Complex* weights(std::size_t user) const {
    return is_joint_ ? whitened_[user] : weights_[user];
  }
  // The rms of what a user's weights give, before a joint filter.
  double level(std::size_t user) const;
  // For each user's output in turn, kJointTaps from the earliest on.
  const Complex* joint_taps(std::size_t user) const { return taps_[user]; }
  // The covariance of the errors, below and on its diagonal.
  const Matrix& errors() const { return is_joint_ ? joint_errors_ : errors_; }

 private:
  void tabulate();
  bool solve_jointly();
  double& pulse(std::size_t i, std::size_t j, std::ptrdiff_t lag);

  std::size_t antennas_;
  double needed_sinr_;
  UserSet users_;
  PerUser<double> delays_{};
  double spread_ = 0;
  bool one_carrier_ = false;
  bool is_joint_ = false;

  Matrix gains_;
  Matrix whitened_;  // R⁻¹·h for each user, where R is the noise's covariance.
  Matrix gram_;      // Hᴴ·R⁻¹·H.
  Matrix weights_;
  Matrix errors_;
  Matrix overlap_;

  // What only the delays decide. It is made again once they have moved.
  UserSet tabled_;
  PerUser<double> tabled_delays_{};
  std::vector<double> pulses_;    // User j's pulse in user i's output.
  std::vector<double> products_;  // For outputs i and l, each lag and each user: Σ of its pulses'.
  Matrix outputs_;                // The covariance of the outputs under the taps.
  Matrix taps_;
  Matrix joint_errors_;
  Matrix factored_;
};

}  // namespace cfma::radio::uplink
