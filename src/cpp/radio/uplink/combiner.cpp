#include "radio/uplink/combiner.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "radio/uplink/filters.hpp"

namespace cfma::radio::uplink {
namespace {

constexpr auto kTaps = static_cast<std::ptrdiff_t>(kJointTaps);
constexpr std::ptrdiff_t kLags = 2 * kTaps - 1;
constexpr std::ptrdiff_t kPulseReach = 12;
constexpr std::ptrdiff_t kPulseLength = 2 * kPulseReach + 1;
// The joint filter is tried once a linear one is not enough by far, and the users' timing adds this
// much to the errors of a sum. Both count in one over the needed SINR.
constexpr double kLargeError = 2;
constexpr double kLargeMisfit = 0.1;
constexpr double kTableSlack = 1e-3;  // Symbols.
// What the matched filters' own interference adds to their outputs.
constexpr double kFilterNoise = 1e-5;

}  // namespace

Combiner::Combiner(std::size_t users, std::size_t antennas, double needed_sinr)
    : antennas_(antennas),
      needed_sinr_(needed_sinr),
      gains_(users, antennas),
      whitened_(users, antennas),
      gram_(users, users),
      weights_(users, antennas),
      errors_(users, users),
      overlap_(users, users),
      pulses_(users * users * kPulseLength),
      products_(users * users * kLags * users),
      outputs_(users * kJointTaps, users * kJointTaps),
      taps_(users, users * kJointTaps),
      joint_errors_(users, users),
      factored_(users, users) {}

void Combiner::align(const UserSet& users, const PerUser<double>& delays, bool one_carrier) {
  users_ = users;
  delays_ = delays;
  one_carrier_ = one_carrier;
  spread_ = 0;
  for (std::size_t i = 0; i < users.size; ++i) {
    for (std::size_t j = 0; j < i; ++j) {
      overlap_[i][j] = {raised_cosine(delays[i] - delays[j]), 0};
      spread_ = std::max(spread_, std::abs(delays[i] - delays[j]));
    }
  }
}

// errors = (I + Hᴴ·R⁻¹·H)⁻¹, and the weights are the conjugate of errors·Hᴴ·R⁻¹.
void Combiner::solve(const BodyChannel& channel, double position, double noise_factor) {
  const std::size_t count = users_.size;
  for (std::size_t i = 0; i < count; ++i) {
    const std::size_t k = users_.users[i];
    for (std::size_t a = 0; a < antennas_; ++a) {
      gains_[i][a] = channel.gains[k][a] + position * channel.slopes[k][a];
    }
    multiply(channel.precision, gains_[i], antennas_, whitened_[i]);
    for (std::size_t a = 0; a < antennas_; ++a) whitened_[i][a] /= noise_factor;
    for (std::size_t j = 0; j <= i; ++j) {
      errors_[j][i] = gram_[j][i] = inner(gains_[j], whitened_[i], antennas_);
      errors_[i][j] = gram_[i][j] = conj(gram_[j][i]);
    }
    errors_[i][i] = {gram_[i][i].re + 1, 0};
  }
  is_joint_ = false;
  weights_.clear();
  if (!invert(errors_, count)) {
    errors_.clear();
    for (std::size_t i = 0; i < count; ++i) errors_[i][i] = {1, 0};
    return;
  }
  double largest = 0;
  for (std::size_t i = 0; i < count; ++i) {
    largest = std::max(largest, errors_[i][i].re * needed_sinr_);
    for (std::size_t j = 0; j < count; ++j) {
      for (std::size_t a = 0; a < antennas_; ++a) {
        weights_[i][a] += times_conj(whitened_[j][a], errors_[i][j]);
      }
    }
    // Two users' errors lose their correlation as far as their timing differs.
    for (std::size_t j = 0; j < i; ++j) errors_[i][j] *= overlap_[i][j].re;
  }
  if (!one_carrier_ || largest < kLargeError ||
      kSlopeEnergy * spread_ * spread_ * largest < kLargeMisfit || !solve_jointly()) {
    return;
  }
  const double joint = factor(factored_ = joint_errors_, count);
  is_joint_ = joint > 0 && joint < factor(factored_ = errors_, count);
}

double Combiner::level(std::size_t user) const {
  const double signal = inner(gram_[user], gram_[user], users_.size).re;
  return std::sqrt(signal + gram_[user][user].re + 1e-12);
}

double& Combiner::pulse(std::size_t i, std::size_t j, std::ptrdiff_t lag) {
  return pulses_[(i * users_.size + j) * kPulseLength + kPulseReach + lag];
}

void Combiner::tabulate() {
  const std::size_t count = users_.size;
  bool near = tabled_ == users_;
  for (std::size_t i = 0; i < count; ++i) {
    near = near && std::abs(delays_[i] - delays_[0] - tabled_delays_[i]) < kTableSlack;
  }
  if (near) return;
  tabled_ = users_;
  for (std::size_t i = 0; i < count; ++i) {
    tabled_delays_[i] = delays_[i] - delays_[0];
    for (std::size_t j = 0; j <= i; ++j) {
      for (std::ptrdiff_t m = -kPulseReach; m <= kPulseReach; ++m) {
        const double time = static_cast<double>(m) + delays_[i] - delays_[j];
        pulse(i, j, m) = pulse(j, i, -m) = i == j ? (m == 0 ? 1 : 0) : raised_cosine(time);
      }
    }
  }
  double* out = products_.data();
  for (std::size_t i = 0; i < count; ++i) {
    for (std::size_t l = 0; l <= i; ++l) {
      for (std::ptrdiff_t lag = 1 - kTaps; lag < kTaps; ++lag) {
        const std::ptrdiff_t first = std::max(-kPulseReach, -kPulseReach - lag);
        for (std::size_t j = 0; j < count; ++j) {
          const double* const own = &pulse(i, j, first + lag);
          *out++ =
              std::inner_product(own, own + kPulseLength - std::abs(lag), &pulse(l, j, first), 0.0);
        }
      }
    }
  }
}

// User i's output is Σ_j gram[i][j]·(j's symbols, through their pulse) plus noise, whose
// covariance has the same form. The taps solve the normal equations.
bool Combiner::solve_jointly() {
  tabulate();
  const std::size_t count = users_.size;
  const std::size_t size = count * kJointTaps;
  const double* products = products_.data();
  for (std::size_t i = 0; i < count; ++i) {
    for (std::size_t l = 0; l <= i; ++l) {
      Complex by_lag[kLags]{};
      for (std::ptrdiff_t lag = 1 - kTaps; lag < kTaps; ++lag) {
        Complex& sum = by_lag[lag + kTaps - 1] = gram_[i][l] * pulse(i, l, lag);
        for (std::size_t j = 0; j < count; ++j) {
          sum += times_conj(gram_[i][j], gram_[l][j]) * *products++;
        }
      }
      // A user that is not heard at all has no output.
      if (l == i) by_lag[kTaps - 1] = {by_lag[kTaps - 1].re * (1 + kFilterNoise) + 1e-12, 0};
      for (std::size_t d = 0; d < kJointTaps; ++d) {
        for (std::size_t e = 0; e < kJointTaps; ++e) {
          outputs_[i * kJointTaps + d][l * kJointTaps + e] = by_lag[kJointTaps - 1 + d - e];
        }
      }
    }
  }
  if (!(factor(outputs_, size) > 0)) return false;
  for (std::size_t k = 0; k < count; ++k) {
    for (std::size_t i = 0; i < count; ++i) {
      for (std::ptrdiff_t d = 0; d < kTaps; ++d) {
        taps_[k][i * kJointTaps + d] = gram_[i][k] * pulse(i, k, d - kTaps / 2);
      }
    }
    solve_lower(outputs_, size, taps_[k]);
    for (std::size_t j = 0; j <= k; ++j) {
      joint_errors_[k][j] = Complex{j == k ? 1.0 : 0.0, 0} - inner(taps_[k], taps_[j], size);
    }
  }
  for (std::size_t k = 0; k < count; ++k) solve_upper(outputs_, size, taps_[k]);
  return true;
}

}  // namespace cfma::radio::uplink
