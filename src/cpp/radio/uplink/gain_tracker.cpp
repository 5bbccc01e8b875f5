#include "radio/uplink/gain_tracker.hpp"

#include <algorithm>
#include <cmath>

namespace cfma::radio::uplink {
namespace {

// A block is damaged if its noise is kDamagedNoise times the usual, and not tiny.
constexpr double kDamagedNoise = 4;
constexpr double kTinyNoise = 1e-4;
// An antenna is drowned if its SNR is about what noise alone gives, and another's is this many
// times as high.
constexpr double kDrownedBy = 20;
// A misfit has kDamagedNoise times the noise of another antenna, and an SNR lower by this factor.
constexpr double kMisfitBy = 10;
constexpr double kHollowBy = 30;
// What the filters leave of a signal as noise.
constexpr double kNoiseFloor = 1e-6;
// In noise variances: a carrier is followed only as far as its evidence outweighs this.
constexpr double kCarrierInertia = 2;

}  // namespace

GainTracker::GainTracker(std::size_t users, std::size_t antennas,
                         const PerUser<double>& frequencies)
    : antennas_(antennas),
      // Noise alone gives `antennas` on average, and passes this about once in 20 times.
      threshold_(static_cast<double>(antennas) + 2 * std::sqrt(antennas)),
      frequencies_(frequencies),
      ring_(kWindow, PilotBlock(users, antennas)),
      steady_(kWindow, antennas) {}

template <std::size_t kAntennas>
double GainTracker::strength(const Complex* gains, const Matrix& precision) const {
  const std::size_t antennas = kAntennas > 0 ? kAntennas : antennas_;
  double sum = 0;
  for (std::size_t a = 0; a < antennas; ++a) {
    sum += precision[a][a].re * norm(gains[a]);
    for (std::size_t b = 0; b < a; ++b) {
      sum += 2 * (precision[a][b] * times_conj(gains[b], gains[a])).re;
    }
  }
  return sum;
}

// The edge of a dropout may leave a block no more noise than usual, but then next to no pilots.
bool GainTracker::is_hollow(std::size_t place, std::size_t antenna) const {
  const PilotBlock& own = *window_[place];
  if (own.signal[antenna] > own.noise_at(antenna)) return false;
  const auto dwarfs = [&](std::size_t i) {
    return i < kWindow && window_[i] != nullptr && window_[i]->sent == own.sent &&
           window_[i]->signal[antenna] >
               kHollowBy *
                   std::max(own.signal[antenna], window_[i]->noise_at(antenna) / kDamagedNoise);
  };
  return dwarfs(place - 1) || dwarfs(place + 1);
}

// The usual noise is the window's median, or that of a block beside the body if that is less.
double GainTracker::most_noise(std::size_t antenna) const {
  std::array<double, kWindow> levels{};
  std::size_t count = 0;
  double least = HUGE_VAL;
  double beside = HUGE_VAL;
  double loudest = 0;
  for (std::size_t i = 0; i < kWindow; ++i) {
    if (window_[i] == nullptr || !window_[i]->has(antenna)) continue;
    const double level = window_[i]->noise_at(antenna) + kTinyNoise * window_[i]->signal[antenna];
    levels[count++] = level;
    least = std::min(least, level);
    loudest = std::max(loudest, level);
    const bool has_pilots = window_[i]->signal[antenna] > window_[i]->noise_at(antenna);
    if ((i == kReach - 1 || i == kReach) && has_pilots) beside = std::min(beside, level);
  }
  if (count == 0 || loudest <= kDamagedNoise * least) return HUGE_VAL;  // Whatever the median is.
  double* const median = levels.data() + (count - 1) / 2;
  std::nth_element(levels.data(), median, levels.data() + count);
  return kDamagedNoise * std::min(*median, beside);
}

void GainTracker::choose_antennas(const PerAntenna<double>& most, BodyChannel& out) const {
  const auto fault = [&](const PilotBlock& block, std::size_t a) {
    const bool drowned = block.noise_at(a) > std::max(most[a], block.signal[a]);
    return drowned ? Fault::drowned : block.faults[a];
  };
  const PilotBlock& before = *window_[kReach - 1];
  const PilotBlock& after = window_[kReach] != nullptr ? *window_[kReach] : before;
  bool any = false;
  for (std::size_t a = 0; a < antennas_; ++a) {
    out.faults[a] = fault(before, a) == Fault::none ? Fault::none : fault(after, a);
    any |= out.used[a] = out.faults[a] == Fault::none;
  }
  if (any) return;
  // What hits all antennas is no fault of one, and blocks further off may yet serve.
  for (std::size_t a = 0; a < antennas_; ++a) {
    out.faults[a] = Fault::none;
    out.used[a] = std::any_of(window_.begin(), window_.end(), [a](const PilotBlock* each) {
      return each != nullptr && each->has(a);
    });
  }
}

std::size_t GainTracker::choose_blocks(std::uint64_t body, std::uint64_t blocks, BodyChannel& out) {
  for (std::size_t i = 0; i < kWindow; ++i) {
    const std::uint64_t number = body + i - (kReach - 1);  // It wraps before the first.
    window_[i] = number < blocks ? &block(number) : nullptr;
  }
  PerAntenna<double> most;
  for (std::size_t a = 0; a < antennas_; ++a) most[a] = most_noise(a);
  choose_antennas(most, out);
  std::array<bool, kWindow> sound{};
  for (std::size_t i = 0; i < kWindow; ++i) {
    for (std::size_t a = 0; a < antennas_ && window_[i] != nullptr; ++a) {
      if (!out.used[a]) continue;
      sound[i] = window_[i]->has(a) && window_[i]->noise_at(a) <= most[a] && !is_hollow(i, a);
      if (!sound[i]) break;
    }
  }
  std::size_t count = 0;
  for (std::size_t i = 0; i < kWindow; ++i) {
    window_[i] = sound[i] ? window_[i] : nullptr;
    count += sound[i] ? 1 : 0;
  }
  return count;
}

void GainTracker::find_misfits(BodyChannel& out) const {
  const PilotBlock* const own = window_[kReach - 1];
  if (own != nullptr && own->slipped && out.used[*own->slipped])
    out.faults[*own->slipped] = Fault::misfit;
  for (std::size_t a = 0; a < antennas_; ++a) {
    for (std::size_t b = 0; b < antennas_ && out.used[a]; ++b) {
      if (out.used[b] && noise_[a] > kDamagedNoise * noise_[b] &&
          signal_[b] * noise_[a] > kMisfitBy * signal_[a] * noise_[b]) {
        out.faults[a] = Fault::misfit;
      }
    }
  }
}

// Such an antenna stays in use: it gets next to no weight, unless it helps to cancel interference.
void GainTracker::find_drowned(std::size_t users, BodyChannel& out) const {
  const double chance = 6 * static_cast<double>(users) / kChirp;
  bool strong = false;
  for (std::size_t a = 0; a < antennas_; ++a)
    strong |= signal_[a] > kDrownedBy * chance * noise_[a];
  for (std::size_t a = 0; a < antennas_ && strong; ++a) {
    const auto lacks = [&](const PilotBlock* each) {
      return each == nullptr || each->signal[a] < chance * each->noise_at(a);
    };
    const bool judged =
        out.used[a] && (window_[kReach - 1] != nullptr || window_[kReach] != nullptr);
    if (judged && lacks(window_[kReach - 1]) && lacks(window_[kReach]))
      out.faults[a] = Fault::drowned;
  }
}

// The noise may differ between antennas, and an interferer correlates it. The correlations are
// kept only as far as they exceed what chance gives.
template <std::size_t kAntennas>
bool GainTracker::estimate_noise(std::size_t count, BodyChannel& out) {
  const std::size_t antennas = kAntennas > 0 ? kAntennas : antennas_;
  Matrix& noise = out.precision;
  noise.clear();
  const double share = 1 / static_cast<double>(count);
  double freedom = 0;
  signal_ = {};
  for (const PilotBlock* each : window_) {
    if (each == nullptr) continue;
    freedom += kChirp - 1;
    for (const bool sent : each->sent) freedom -= sent ? 2 : 0;
    for (std::size_t a = 0; a < antennas; ++a) {
      if (!out.used[a]) continue;
      signal_[a] += share * each->signal[a];
      for (std::size_t b = 0; b < antennas; ++b) {
        if (out.used[b]) noise[a][b] += share * each->noise[a][b];
      }
    }
  }
  out.received_power = 0;
  double seen = 0;
  double chance = 0;
  for (std::size_t a = 0; a < antennas; ++a) {
    noise_[a] = out.used[a] ? noise[a][a].re + kNoiseFloor * signal_[a] : 1;
    noise[a][a] = {noise_[a], 0};
    if (!out.used[a]) continue;
    out.received_power += signal_[a] + noise_[a];
    for (std::size_t b = 0; b < a; ++b) {
      if (!out.used[b]) continue;
      seen += norm(noise[a][b]) / noise_[a] / noise_[b];
      chance += 1 / freedom;
    }
  }
  // This falls to nothing at twice the chance level, and leaves a true correlation whole.
  const double kept = seen > 2 * chance ? 1 - 4 * chance * chance / (seen * seen) : 0;
  for (std::size_t a = 0; a < antennas; ++a) {
    for (std::size_t b = 0; b < antennas; ++b) noise[a][b] *= a == b ? 1 : kept;
  }
  if (!invert(noise, antennas)) return false;
  for (std::size_t a = 0; a < antennas; ++a) noise[a][a] *= out.used[a] ? 1 : 0;
  return true;
}

// The mean of the blocks that agree with the one nearest the body, so that a step spreads no
// further.
void GainTracker::estimate_dc(BodyChannel& out) const {
  const PilotBlock* nearest = window_[kReach - 1];
  for (std::size_t i = 1; nearest == nullptr; ++i) {
    nearest = window_[i % 2 == 1 ? kReach + i / 2 : kReach - 1 - i / 2];
  }
  for (std::size_t a = 0; a < antennas_; ++a) {
    Complex sum{};
    double count = 0;
    for (const PilotBlock* each : window_) {
      if (each == nullptr || norm(each->dc[0][a] - nearest->dc[0][a]) > 2 * noise_[a]) continue;
      sum += each->dc[0][a];
      ++count;
    }
    out.dc[0][a] = out.used[a] ? sum / count : Complex{};
  }
}

// Corrects a user's frequency by the mean turn between neighbours, and fills `steady_`.
template <std::size_t kAntennas>
void GainTracker::follow_carrier(std::size_t user, double centre, const Matrix& precision) {
  const std::size_t antennas = kAntennas > 0 ? kAntennas : antennas_;
  const auto has = [&](std::size_t i) { return window_[i] != nullptr && window_[i]->sent[user]; };
  // Three loops, since the CPU overlaps short bodies and not one long one.
  Complex backs[kWindow]{};
  for (std::size_t i = 0; i < kWindow; ++i) {
    if (has(i)) backs[i] = turn(frequencies_[user] * (centre - window_[i]->time));
  }
  for (std::size_t i = 0; i < kWindow; ++i) {
    for (std::size_t a = 0; a < antennas && has(i); ++a) {
      steady_[i][a] = window_[i]->gains[user][a] * backs[i];
    }
  }
  Complex sum{kCarrierInertia, 0};
  double spacing = 0;
  for (std::size_t i = 1; i < kWindow; ++i) {
    if (!has(i) || !has(i - 1)) continue;
    multiply(precision, steady_[i], antennas, spare_.data());
    sum += inner(steady_[i - 1], spare_.data(), antennas);
    spacing = window_[i]->time - window_[i - 1]->time;
  }
  if (spacing <= 0) return;
  const double cycles = arg(sum) / kCycle;
  frequencies_[user] += cycles / spacing;
  const Complex step = turn(-cycles);
  Complex back = turn(cycles * (kReach - 0.5));
  for (std::size_t i = 0; i < kWindow; ++i, back = back * step) {
    for (std::size_t a = 0; a < antennas && has(i); ++a) steady_[i][a] = steady_[i][a] * back;
  }
}

// A slope that noise could explain is dropped.
template <std::size_t kAntennas>
bool GainTracker::fit_line(std::size_t user, std::size_t reach, const Matrix& precision,
                           Line& line) const {
  const std::size_t antennas = kAntennas > 0 ? kAntennas : antennas_;
  std::fill_n(line.mean.begin(), antennas, Complex{});
  std::fill_n(line.slope.begin(), antennas, Complex{});
  double count = 0;
  double middle = 0;
  double spread = 0;
  for (std::size_t i = kReach - reach; i < kReach + reach; ++i) {
    if (window_[i] == nullptr || !window_[i]->sent[user]) continue;
    const double t = static_cast<double>(i) - (kReach - 0.5);
    ++count;
    middle += t;
    spread += t * t;
    for (std::size_t a = 0; a < antennas; ++a) {
      line.mean[a] += steady_[i][a];
      line.slope[a] += t * steady_[i][a];
    }
  }
  if (count == 0) return false;
  middle /= count;
  spread -= count * middle * middle;
  const double scale = count > 1 ? 1 / spread : 0;
  for (std::size_t a = 0; a < antennas; ++a) {
    line.slope[a] = (line.slope[a] - middle * line.mean[a]) * scale;
    line.mean[a] /= count;
  }
  const bool moves =
      kChirp * spread * strength<kAntennas>(line.slope.data(), precision) > threshold_;
  for (std::size_t a = 0; a < antennas; ++a) {
    line.slope[a] *= moves ? 1 : 0;
    line.mean[a] -= middle * line.slope[a];
  }
  line.slope_variance = moves ? scale : 0;
  line.mean_variance = 1 / count + middle * middle * line.slope_variance;
  return true;
}

template <std::size_t kAntennas>
bool GainTracker::estimate_for(std::uint64_t body, std::uint64_t blocks, double centre,
                               const UserSet& users, BodyChannel& out) {
  const std::size_t antennas = kAntennas > 0 ? kAntennas : antennas_;
  const std::size_t count = choose_blocks(body, blocks, out);
  if (count == 0 || !estimate_noise<kAntennas>(count, out)) return false;
  estimate_dc(out);
  find_misfits(out);
  find_drowned(users.size, out);
  out.uncertainty = out.motion = 0;
  for (const std::size_t k : users) {
    follow_carrier<kAntennas>(k, centre, out.precision);
    const Line* best = nullptr;
    for (std::size_t reach = 1, i = 0; reach <= kReach; reach *= 2, ++i) {
      Line& line = lines_[i % 2];
      if (!fit_line<kAntennas>(k, reach, out.precision, line)) continue;
      if (best != nullptr) {
        for (std::size_t a = 0; a < antennas; ++a) spare_[a] = line.mean[a] - best->mean[a];
        const double chance = std::max(best->mean_variance - line.mean_variance, 0.1);
        if (kChirp * strength<kAntennas>(spare_.data(), out.precision) > threshold_ * chance) break;
      }
      best = &line;
    }
    out.snr[k] = 0;
    for (std::size_t a = 0; a < antennas; ++a) {
      const bool known = best != nullptr && out.used[a];
      out.gains[k][a] = known ? best->mean[a] : Complex{};
      out.slopes[k][a] = known ? best->slope[a] : Complex{};
      out.snr[k] += norm(out.gains[k][a]) / (noise_[a] * static_cast<double>(antennas));
    }
    if (best == nullptr) continue;
    out.uncertainty += (best->mean_variance + best->slope_variance / 12) / kChirp;
    out.motion += strength<kAntennas>(out.slopes[k], out.precision) / static_cast<double>(antennas);
  }
  return true;
}

bool GainTracker::estimate(std::uint64_t body, std::uint64_t blocks, double centre,
                           const UserSet& users, BodyChannel& out) {
  return antennas_ == 2 ? estimate_for<2>(body, blocks, centre, users, out)
                        : estimate_for<0>(body, blocks, centre, users, out);
}

}  // namespace cfma::radio::uplink
