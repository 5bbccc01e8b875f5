#include "radio/aligned/tracker.hpp"

#include <algorithm>
#include <cmath>

namespace cfma::radio::aligned {
namespace {

constexpr double kPilotCentre = (kPilots - 1) / 2.0;
// The window's place of the block that precedes the body.
constexpr std::size_t kOwn = Tracker::kReach - 1;
// Two estimates disagree if they lie this many variances apart: by chance, once in e^12 times.
constexpr double kDisagreement = 12;
// A block with this many times the expected noise is damaged.
constexpr double kDamage = 6;
constexpr std::uint64_t kSegmentsPerFrequency = 4;
constexpr int kFewestPairs = 3;

float narrow(double value) { return static_cast<float>(std::clamp(value, -1e38, 1e38)); }

}  // namespace

Tracker::Tracker(const Pilots& pilots, double frequency, double noise) : expected_noise_(noise) {
  // Taking the turned pilots' mean off them fits the gain and the DC offset jointly.
  for (std::size_t i = 0; i < kPilots; ++i) {
    const double time = static_cast<double>(i) - kPilotCentre;
    matched_[i] = pilots[i] * phasor(kCycle * frequency * time);
    pilot_mean_ += matched_[i] / double{kPilots};
  }
  for (Complex& tap : matched_) {
    tap = conj(tap - pilot_mean_);
    pilot_energy_ += norm(tap);
  }
  set_turn(kCycle * frequency * kSegment);
}

void Tracker::measure(const Pilots& received, double amplitude) {
  Complex mean{};
  Complex fit{};
  double energy = 0;
  for (std::size_t i = 0; i < kPilots; ++i) {
    mean += received[i];
    fit += received[i] * matched_[i];
    energy += norm(received[i]);
  }
  mean /= double{kPilots};
  fit *= 1 / pilot_energy_;
  const double rest = energy - kPilots * norm(mean) - pilot_energy_ * norm(fit);
  const double residual = std::max(rest, 1e-15 * energy) / (2 * (kPilots - 2));
  const Complex gain = fit * (1 / amplitude);
  const double weight = amplitude * amplitude;
  // This is false for silence and for NaN too.
  const bool sound = residual < kDamage * expected_noise_ * norm(gain);
  const double spread = 2 * expected_noise_ / (pilot_energy_ * weight);
  put(measured_++,
      sound ? Block{gain, mean - fit * pilot_mean_, residual, weight, spread} : Block{});
}

void Tracker::put(std::uint64_t number, const Block& block) {
  const std::size_t place = (number + kOwn) % kWindow;
  ring_[place] = ring_[place + kWindow] = block;
}

void Tracker::set_turn(double turn) {
  turn_ = turn;
  const Complex back = phasor(-turn);
  unturn_[kOwn] = {1, 0};
  for (std::size_t i = kOwn + 1; i < kWindow; ++i) unturn_[i] = unturn_[i - 1] * back;
  for (std::size_t i = 0; i < kOwn; ++i) unturn_[i] = conj(unturn_[2 * kOwn - i]);

  // The gain holds at the pilots' centre, half a group and half a sample before the body.
  static_assert(kPilots == kGroup);
  const Complex half = phasor(-turn / (2 * kSegment));
  Complex powers[kGroup + 1] = {{1, 0}, half * half};
  for (std::size_t i = 2; i <= kGroup; ++i) powers[i] = powers[i / 2] * powers[i - i / 2];
  const Complex first = half * powers[kGroup / 2];
  for (std::size_t i = 0; i < kGroup; ++i) {
    const Complex factor = first * powers[i];
    spin_.re[i] = static_cast<float>(factor.re);
    spin_.im[i] = static_cast<float>(factor.im);
  }
  spin_.step_re = static_cast<float>(powers[kGroup].re);
  spin_.step_im = static_cast<float>(powers[kGroup].im);
}

// The mean turn between neighbours. A pair that disagrees with the turn so far is a jump in the
// phase and is left out, unless most pairs do: then the frequency itself has moved.
void Tracker::update_frequency(const Block* window) {
  Complex all{};
  Complex agreeing{};
  int pairs = 0;
  int agreed = 0;
  for (std::size_t i = 1; i < kWindow; ++i) {
    const Block& early = window[i - 1];
    const Block& late = window[i];
    const double weight = std::min(early.weight, late.weight);
    if (weight == 0) continue;
    const Complex back = late.gain * unturn_[kOwn + 1];
    const Complex product = weight * (back * conj(early.gain));
    all += product;
    ++pairs;
    if (norm(back - early.gain) < kDisagreement * (early.spread + late.spread) * norm(back)) {
      agreeing += product;
      ++agreed;
    }
  }
  if (pairs >= kFewestPairs) set_turn(turn_ + arg(2 * agreed > pairs ? agreeing : all));
}

Correction Tracker::next(double step) {
  const Block* const window = &ring_[corrected_ % kWindow];
  if (corrected_++ % kSegmentsPerFrequency == 0) update_frequency(window);

  std::size_t nearest = kOwn;
  for (std::size_t i = 1; i < kWindow && window[nearest].weight == 0; ++i) {
    nearest = i % 2 == 1 ? kOwn + (i + 1) / 2 : kOwn - i / 2;
  }
  const Block& anchor = window[nearest];
  if (anchor.weight > 0) {
    const Complex anchor_gain = anchor.gain * unturn_[nearest];
    // At a low SNR an anchor that is small by chance must not narrow its own limits.
    const double limit = kDisagreement * std::max(norm(anchor_gain), norm(gain_));
    const double dc_limit = limit * 2 * anchor.spread * anchor.weight;
    Complex gain_sum{};
    Complex dc_sum{};
    double weight = 0;
    double count = 0;
    for (std::size_t i = 0; i < kWindow; ++i) {
      const Block& other = window[i];
      const Complex gain = other.gain * unturn_[i];
      if (other.weight > 0 && norm(gain - anchor_gain) <= limit * (anchor.spread + other.spread) &&
          norm(other.dc - anchor.dc) <= dc_limit) {
        gain_sum += other.weight * gain;
        dc_sum += other.dc;
        weight += other.weight;
        ++count;
      }
    }
    gain_ = gain_sum * (1 / weight);
    dc_ = dc_sum * (1 / count);
  } else {
    gain_ = gain_ * unturn_[kOwn - 1];
  }

  if (window[kOwn].weight > 0) {
    ++sound_;
    noise_sum_ += window[kOwn].residual / norm(gain_);
    gain_sum_ += std::sqrt(norm(gain_));
    turn_sum_ += turn_;
  }
  put(corrected_ + kReach, {});  // In place of the oldest.
  const Complex scale = conj(gain_) * (1 / (norm(gain_) * step));
  return {narrow(dc_.re), narrow(dc_.im), narrow(scale.re), narrow(scale.im)};
}

double Tracker::frequency() const { return turn_sum_ / sound_ / (kCycle * kSegment); }
double Tracker::latest_gain() const { return std::sqrt(norm(gain_)); }
double Tracker::latest_frequency() const { return turn_ / (kCycle * kSegment); }

}  // namespace cfma::radio::aligned
