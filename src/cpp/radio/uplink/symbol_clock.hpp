// A Kalman filter of when each user's symbols arrive.
//
// Its state is each user's delay and one drift, which is the recorder's clock against the users'.
// So a user that fades away keeps step with those that are heard.
#pragma once

#include <algorithm>
#include <array>
#include <cstddef>

#include "radio/uplink/layout.hpp"

namespace cfma::radio::uplink {

// What is known at first, in symbols: as of the symbol `at`, which counts from the first pilot.
struct ClockStart {
  double at;
  double drift;
  double drift_deviation;
};

class SymbolClock {
 public:
  // No two users may lie more than twice this apart, in symbols.
  static constexpr double kSpread = 3;

  SymbolClock(const PerUser<double>& delays, const PerUser<double>& deviations, std::size_t users,
              const ClockStart& start)
      : users_(users), at_(start.at) {
    for (std::size_t k = 0; k < users; ++k) {
      state_[k] = delays[k];
      covariance_[k][k] = deviations[k] * deviations[k];
    }
    state_[users] = std::clamp(start.drift, -kMostDrift, kMostDrift);
    covariance_[users][users] = start.drift_deviation * start.drift_deviation;
  }

  // Symbols of delay that each symbol adds.
  double drift() const { return state_[users_]; }
  double delay(std::size_t user, double symbol) const {
    return state_[user] + drift() * (symbol - at_);
  }

  void advance(double symbol) {
    const double span = symbol - at_;
    at_ = symbol;
    for (std::size_t k = 0; k < users_; ++k) {
      state_[k] += span * drift();
      for (std::size_t j = 0; j <= users_; ++j) covariance_[k][j] += span * covariance_[users_][j];
    }
    for (std::size_t k = 0; k < users_; ++k) {
      for (std::size_t i = 0; i <= users_; ++i) covariance_[i][k] += span * covariance_[i][users_];
      covariance_[k][k] += kDelayWalk * kDelayWalk;
    }
    covariance_[users_][users_] += kDriftWalk * kDriftWalk;
  }

  // Takes a user's delay at the symbol last advanced to. `weight` is one over its variance.
  void observe(std::size_t user, double delay, double weight) {
    const State column = covariance_[user];
    const double scale = 1 / (column[user] + 1 / weight);
    const double surprise = delay - state_[user];
    for (std::size_t i = 0; i <= users_; ++i) {
      state_[i] += column[i] * scale * surprise;
      for (std::size_t j = 0; j <= users_; ++j) covariance_[i][j] -= column[i] * column[j] * scale;
    }
    state_[users_] = std::clamp(drift(), -kMostDrift, kMostDrift);
  }

  // Holds some users together, and gives their mean delay.
  double gather(const UserSet& users) {
    double mean = 0;
    for (const std::size_t k : users) mean += state_[k] / static_cast<double>(users.size);
    for (const std::size_t k : users) {
      state_[k] = std::clamp(state_[k], mean - kSpread, mean + kSpread);
    }
    return mean;
  }

 private:
  using State = std::array<double, kMaxUsers + 1>;

  // Deviations of the change in a segment.
  static constexpr double kDelayWalk = 1e-3;
  static constexpr double kDriftWalk = 0.02e-6;
  static constexpr double kMostDrift = 400e-6;

  std::size_t users_;
  double at_;
  State state_{};
  std::array<State, kMaxUsers + 1> covariance_{};
};

}  // namespace cfma::radio::uplink
