#include "radio/uplink/pilot_fit.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "radio/uplink/sums.hpp"

namespace cfma::radio::uplink {
namespace {

// The model is built again once it is this far off. The derivative takes up a delay's first order.
constexpr double kDelaySlack = 0.01;
constexpr double kFrequencySlack = 4e-5;
// An antenna has slipped if its timing differs from another's by more than both of these: a number
// of symbols, and in the square a number of the measurement's variances.
constexpr double kLeastSlip = 0.1;
constexpr double kSlipVariances = 50;
constexpr double kLeastDelayVariance = 1e-6;

}  // namespace

PilotFit::PilotFit(Backend backend, Matrix pilots, std::size_t users, std::size_t antennas)
    : backend_(backend),
      pilots_(std::move(pilots)),
      antennas_(antennas),
      basis_(2 * users + 1, kChirp),
      inverse_(2 * users + 1, 2 * users + 1),
      projections_(antennas, 2 * users + 1),
      coefficients_(antennas, 2 * users + 1) {}

bool PilotFit::is_near(const PilotModel& model) const {
  const auto near = [&](std::size_t k) {
    return std::abs(model.delays[k] - model_.delays[k]) < kDelaySlack &&
           std::abs(model.frequencies[k] - model_.frequencies[k]) < kFrequencySlack;
  };
  return model.users == model_.users && std::all_of(model.users.begin(), model.users.end(), near) &&
         std::abs(model.dc_frequency - model_.dc_frequency) < kFrequencySlack;
}

void PilotFit::rebuild(const PilotModel& model) {
  constexpr double kHalfStep = 1e-4;
  constexpr double kMiddle = (kChirp - 1) / 2.0;
  model_ = model;
  terms_ = 0;
  for (const std::size_t k : model.users) {
    double pulse[2 * kPilots];
    double slope[2 * kPilots];
    for (std::size_t i = 0; i < 2 * kPilots; ++i) {
      const double t = static_cast<double>(i) - kPilots - model.delays[k];
      const double early = raised_cosine(t - kHalfStep);
      const double late = raised_cosine(t + kHalfStep);
      pulse[i] = (early + late) / 2;
      slope[i] = (late - early) / (2 * kHalfStep);
    }
    for (std::size_t m = 0; m < kChirp; ++m) {
      Complex value{};
      Complex derivative{};
      for (std::size_t j = 0; j < kPilots; ++j) {
        value += pilots_[k][j] * pulse[kPilots + kGuard + m - j];
        derivative += pilots_[k][j] * slope[kPilots + kGuard + m - j];
      }
      const Complex carrier = turn(model.frequencies[k] * (static_cast<double>(m) - kMiddle));
      basis_[terms_][m] = value * carrier;
      basis_[terms_ + 1][m] = derivative * carrier;
    }
    terms_ += 2;
  }
  for (std::size_t m = 0; m < kChirp; ++m) {
    basis_[terms_][m] = turn(model.dc_frequency * (static_cast<double>(m) - kMiddle));
  }
  ++terms_;
  for (std::size_t i = 0; i < terms_; ++i) {
    for (std::size_t j = 0; j < terms_; ++j) inverse_[i][j] = inner(basis_[i], basis_[j], kChirp);
  }
  solvable_ = invert(inverse_, terms_);
}

void PilotFit::project(const Matrix& rows, std::size_t count, const Complex* with,
                       Complex* out) const {
  CFMA_KERNEL(backend_, inner_products)
  (reinterpret_cast<const double*>(rows[0]), count, reinterpret_cast<const double*>(with), kChirp,
   reinterpret_cast<double*>(out));
}

void PilotFit::fit(const Matrix& received, const PilotModel& model, PilotBlock& block) {
  if (terms_ == 0 || !is_near(model)) rebuild(model);
  for (std::size_t a = 0; a < antennas_; ++a) {
    project(basis_, terms_, received[a], projections_[a]);
    multiply(inverse_, projections_[a], terms_, coefficients_[a]);
  }
  block.sent = {};
  block.delay_weights = {};
  block.signal = {};
  const double freedom = static_cast<double>(kChirp - terms_);
  for (std::size_t a = 0; a < antennas_; ++a) {
    project(received, a + 1, received[a], block.noise[a]);
    for (std::size_t b = 0; b <= a; ++b) {
      const Complex rest = block.noise[a][b] - inner(projections_[b], coefficients_[a], terms_);
      block.noise[a][b] = rest / freedom;
      block.noise[b][a] = conj(rest) / freedom;
    }
    block.noise[a][a] = {std::max(block.noise[a][a].re, 0.0), 0};
    block.dc[0][a] = coefficients_[a][terms_ - 1];
    for (std::size_t i = 0; i < model.users.size; ++i) {
      const std::size_t k = model.users.users[i];
      block.sent[k] = true;
      block.gains[k][a] = coefficients_[a][2 * i];
      block.signal[a] += norm(block.gains[k][a]);
    }
  }
  for (std::size_t a = 0; a < antennas_; ++a) judge(a, block);
  find_delays(block);
  find_slip(block);
}

void PilotFit::judge(std::size_t antenna, PilotBlock& block) const {
  const double heard = block.signal[antenna] + block.noise_at(antenna);
  // A gap that was filled with zeros leaves only the DC that was subtracted, and rounding.
  const bool varies = solvable_ && heard > 1e-4 * norm(block.dc[0][antenna]);
  block.faults[antenna] = !(heard < 1e70) ? Fault::not_finite
                          : varies        ? Fault::none
                                          : Fault::constant;
  if (block.has(antenna)) return;
  block.signal[antenna] = 0;
  block.dc[0][antenna] = {};
  for (const std::size_t k : model_.users) block.gains[k][antenna] = {};
  for (std::size_t b = 0; b < antennas_; ++b)
    block.noise[antenna][b] = block.noise[b][antenna] = {};
}

// Pilots that come d late are the model's, less d times their derivative.
void PilotFit::find_delays(PilotBlock& block) const {
  for (std::size_t i = 0; i < model_.users.size; ++i) {
    const std::size_t k = model_.users.users[i];
    double snr = 0;
    double pull = 0;
    for (std::size_t a = 0; a < antennas_; ++a) {
      if (!block.has(a)) continue;
      const double weight = 1 / (block.noise_at(a) + 1e-9 * block.signal[a]);
      snr += weight * norm(block.gains[k][a]);
      pull -= weight * times_conj(coefficients_[a][2 * i + 1], block.gains[k][a]).re;
    }
    // Noise alone gives each antenna about 1.
    const double evidence = kChirp * snr - 2 * static_cast<double>(antennas_) - 4;
    if (!(evidence > 0)) continue;
    block.delays[k] = model_.delays[k] + std::clamp(pull / snr, -0.5, 0.5);
    block.delay_weights[k] = 1 / (1 / (2 * kSlopeEnergy * evidence) + kLeastDelayVariance);
  }
}

// The clock soon settles between antennas that disagree, so the one that left it first stays named.
void PilotFit::find_slip(PilotBlock& block) {
  PerAntenna<double> delays{};
  PerAntenna<double> variances{};
  const auto is_heard = [&](std::size_t a) { return block.signal[a] > 4 * block.noise_at(a); };
  std::size_t furthest = 0;
  for (std::size_t a = 0; a < antennas_; ++a) {
    if (!is_heard(a)) continue;
    for (std::size_t i = 0; i < model_.users.size; ++i) {
      delays[a] -= times_conj(coefficients_[a][2 * i + 1], coefficients_[a][2 * i]).re;
    }
    delays[a] /= block.signal[a];
    variances[a] = block.noise_at(a) / (2 * kSlopeEnergy * kChirp * block.signal[a]);
    if (std::abs(delays[a]) > std::abs(delays[furthest])) furthest = a;
  }
  const std::size_t suspect = slipped_.value_or(furthest);
  slipped_.reset();
  for (std::size_t a = 0; a < antennas_ && is_heard(suspect); ++a) {
    const double apart = std::abs(delays[a] - delays[suspect]);
    if (is_heard(a) && apart > kLeastSlip &&
        apart * apart > kSlipVariances * (variances[a] + variances[suspect])) {
      slipped_ = suspect;
    }
  }
  block.slipped = slipped_;
}

}  // namespace cfma::radio::uplink
