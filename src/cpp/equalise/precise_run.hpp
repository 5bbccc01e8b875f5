// Plans one run in double precision, where single precision is not enough.
//
// That happens with hardly any noise, on antennas that are too few or too alike: the precision J of
// run_taps.hpp is then singular to a float, though the gains that make it are exact enough.
#pragma once

#include "base/matrix.hpp"

namespace cfma {

struct PreciseRun {
  static constexpr std::size_t kMostRows = kMaxAntennas + kMaxUsers;

  // Turns each input's row into its filter, and finds the outputs.
  void solve();

  std::size_t users;
  std::size_t inputs;
  // The gains of the sums at each input, and then each user's unit signal in terms of the sums.
  Complex rows[kMostRows][kMaxUsers];
  double weights[kMostRows];   // One over the noise of each row.
  double steps[kMaxAntennas];  // The amplitude of one count.
  double counts_power;         // The mean square of the samples in counts, summed over the inputs.
  Complex samples[kMaxAntennas];

  Complex unit[kMaxUsers]
              [kMaxUsers];  // Out, below its diagonal: U, where the errors' covariance is U·N·Uᴴ.
  double noise[kMaxUsers];  // Out: N.
  Complex estimates[kMaxUsers];  // Out.

 private:
  void factor();
  void find_filters();
  void add_rounding();
};

}  // namespace cfma
