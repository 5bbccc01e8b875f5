#include "radio/demodulator.hpp"

#include <algorithm>
#include <bit>
#include <cmath>
#include <cstring>
#include <limits>
#include <memory>
#include <stdexcept>
#include <utility>

namespace cfma::radio::uplink {
namespace {

// A job has one set of weights and one sampling phase. The longest still fits the L1 cache.
constexpr std::size_t kShortestJob = 64;
constexpr std::size_t kLongestJob = 256;
// What changes within a job may add this share to the noise.
constexpr double kTolerance = 0.01;
// The power of the error that a delay of d symbols causes is about this times d².
constexpr double kDelayCost = 3.4;
// The samples of so many symbols before a body are kept, since its timing may yet move.
constexpr double kMargin = 32;
constexpr float kLargestEstimate = 8;  // In amplitudes.
constexpr std::size_t kCacheLine = 64;

BurstSetup checked(BurstSetup setup) {
  const auto usable = [](const Sender& sender) {
    return std::abs(sender.time) < 1e9 && std::abs(sender.deviation) < 1e3 &&
           std::abs(sender.frequency) <= 0.5;
  };
  const std::size_t users = setup.senders.size();
  const std::size_t row = kSpan * setup.sps;
  if (users == 0 || users > kMaxUsers || setup.dc.empty() || setup.dc.size() > kMaxAntennas ||
      setup.sps < 2 || setup.sps > kMaxSps || setup.frame < kShortestJob ||
      !std::has_single_bit(setup.frame) || setup.pilots.size() != users * kPilots ||
      setup.taps.size() < 2 * row || setup.taps.size() % row != 0 ||
      !(std::abs(setup.clock.at) < 1e6 && std::abs(setup.clock.drift) < 1 &&
        std::abs(setup.clock.drift_deviation) < 1) ||
      !std::all_of(setup.senders.begin(), setup.senders.end(), usable)) {
    throw std::invalid_argument("the burst's sizes or its senders are out of range");
  }
  return setup;
}

Matrix pilot_rows(const BurstSetup& setup) {
  Matrix rows(setup.senders.size(), kPilots);
  std::copy(setup.pilots.begin(), setup.pilots.end(), rows[0]);
  return rows;
}

PerUser<double> of_each(const BurstSetup& setup, double Sender::* field, double scale) {
  PerUser<double> values{};
  for (std::size_t k = 0; k < setup.senders.size(); ++k)
    values[k] = setup.senders[k].*field * scale;
  return values;
}

float single(double value) { return static_cast<float>(std::clamp(value, -3e38, 3e38)); }

// Undoes a frequency offset, symbol by symbol.
Spin spin_back(double cycles_a_symbol) {
  Complex powers[kGroup + 1] = {1, turn(-cycles_a_symbol)};
  for (std::size_t i = 2; i <= kGroup; ++i) powers[i] = times(powers[i / 2], powers[i - i / 2]);
  Spin spin{};
  for (std::size_t i = 0; i < kGroup; ++i) {
    spin.re[i] = static_cast<float>(powers[i].real());
    spin.im[i] = static_cast<float>(powers[i].imag());
  }
  spin.step_re = static_cast<float>(powers[kGroup].real());
  spin.step_im = static_cast<float>(powers[kGroup].imag());
  return spin;
}

}  // namespace

Demodulator::Demodulator(BurstSetup setup)
    : setup_(checked(std::move(setup))),
      users_(setup_.senders.size()),
      antennas_(setup_.dc.size()),
      sample_bytes_(antennas_ * (setup_.type == SampleType::int16 ? 4 : 8)),
      latest_(senders_until(1)),
      fit_(pilot_rows(setup_), users_, antennas_),
      clock_(of_each(setup_, &Sender::time, 1 / static_cast<double>(setup_.sps)),
             of_each(setup_, &Sender::deviation, 1), users_, setup_.clock),
      tracker_(users_, antennas_, of_each(setup_, &Sender::frequency, 1)),
      channel_(users_, antennas_),
      received_(antennas_, kChirp),
      gains_(users_, antennas_),
      whitened_(users_, antennas_),
      errors_(users_, users_),
      combiner_(users_, antennas_),
      overlap_(users_, users_),
      weights_(2 * std::max(users_, antennas_) * setup_.sps * antennas_),
      beams_(std::max(users_, antennas_)),
      pilot_symbols_(2 * antennas_ * kShortestJob),
      scratch_(filter_scratch(antennas_, setup_.sps, kLongestJob) + kCacheLine / sizeof(float)) {
  if (latest_.size == 0) throw std::invalid_argument("no sender has a body");
  first_sender_ = latest_.users[0];
  for (const Sender& sender : setup_.senders) total_ = std::max(total_, sender.bodies);
  for (const Complex dc : setup_.dc) dc_.insert(dc_.end(), {single(dc.real()), single(dc.imag())});
}

UserSet Demodulator::senders_until(std::uint64_t bodies) const {
  UserSet users;
  for (std::size_t k = 0; k < users_; ++k) {
    if (setup_.senders[k].bodies >= bodies) users.add(k);
  }
  return users;
}

double Demodulator::time(double symbol) const {
  double delay = 0;
  for (const std::size_t k : latest_) delay += clock_.delay(k, symbol);
  return static_cast<double>(setup_.sps) * (symbol + delay / static_cast<double>(latest_.size));
}

Demodulator::Instant Demodulator::instant(double time) const {
  const std::size_t row = kSpan * setup_.sps;
  const std::size_t phases = setup_.taps.size() / row - 1;
  const double whole = std::floor(time);
  const auto phase =
      static_cast<std::size_t>(std::lround((time - whole) * static_cast<double>(phases)));
  return {static_cast<std::int64_t>(whole) + 1 - static_cast<std::int64_t>(row / 2),
          setup_.taps.data() + phase * row};
}

std::int64_t Demodulator::held_end() const {
  return held_first_ + static_cast<std::int64_t>(held_.size() / sample_bytes_);
}

// Some samples in one piece, where they lie if that can be. Those that the stream lacks are zeros.
const std::byte* Demodulator::window(std::int64_t first, std::size_t count) {
  const auto bytes = [&](std::int64_t samples) {
    return static_cast<std::size_t>(samples) * sample_bytes_;
  };
  const std::int64_t end = first + static_cast<std::int64_t>(count);
  if (first >= fresh_first_ && end <= end_) return fresh_ + bytes(first - fresh_first_);
  if (first >= held_first_ && end <= held_end()) return held_.data() + bytes(first - held_first_);
  edge_.assign(count * sample_bytes_, std::byte{});
  const auto copy = [&](const std::byte* from, std::int64_t begin, std::int64_t stop) {
    const std::int64_t low = std::max(first, begin);
    const std::int64_t high = std::min(end, stop);
    if (low < high)
      std::memcpy(&edge_[bytes(low - first)], from + bytes(low - begin), bytes(high - low));
  };
  copy(held_.data(), held_first_, held_end());
  copy(fresh_, fresh_first_, end_);
  return edge_.data();
}

// The carrier's turn within a symbol goes into the weights: `start`, and `step` for each sample.
void Demodulator::set_beam(std::size_t beam, const Complex* weights, Complex start, Complex step) {
  float* out = weights_.data() + 2 * beam * setup_.sps * antennas_;
  beams_[beam].weights = out;
  for (std::size_t p = 0; p < setup_.sps; ++p, start = times(start, step)) {
    for (std::size_t a = 0; a < antennas_; ++a) {
      const Complex weight = times(weights[a], start);
      *out++ = single(weight.real());
      *out++ = single(weight.imag());
    }
  }
}

void Demodulator::filter(std::int64_t first, std::size_t outputs, std::size_t beams, float limit) {
  void* scratch = scratch_.data();
  std::size_t room = scratch_.size() * sizeof(float);
  std::align(kCacheLine, room - kCacheLine, scratch, room);
  const std::size_t sps = setup_.sps;
  CFMA_KERNEL(setup_.backend, run_filters)
  ({setup_.type, window(first, (outputs + kHalo) * sps), antennas_, sps, outputs, dc_.data(),
    beams_.data(), beams, limit, kSegment * sps * sample_bytes_, static_cast<float*>(scratch)});
}

// Filters each antenna at the users' mean timing and frequency.
void Demodulator::fit_block() {
  const auto sps = static_cast<double>(setup_.sps);
  const double symbol = static_cast<double>(block_ * kSegment) + kBlockCentre;
  PilotModel model;
  model.users = latest_ = senders_until(std::max<std::uint64_t>(block_, 1));
  clock_.advance(symbol);
  const double delay = clock_.gather(latest_);
  double frequency = 0;
  for (const std::size_t k : latest_) frequency += tracker_.frequency(k);
  frequency /= static_cast<double>(latest_.size);
  for (const std::size_t k : latest_) {
    model.delays[k] = clock_.delay(k, symbol) - delay;
    model.frequencies[k] = (tracker_.frequency(k) - frequency) * sps;
  }
  model.dc_frequency = -frequency * sps;

  PilotBlock& block = tracker_.block(block_++);
  block.time = sps * (symbol + delay);
  const Instant at = instant(block.time - sps * (kChirp - 1) / 2);
  const Spin spin = spin_back(frequency * sps);
  const Complex start = turn(frequency * (block.time - static_cast<double>(at.first)));
  const Complex step = turn(-frequency);
  for (std::size_t a = 0; a < antennas_; ++a) {
    std::array<Complex, kMaxAntennas> only{};
    only[a] = 1;
    beams_[a] = {nullptr, &spin, 0, at.taps, &pilot_symbols_[2 * a * kShortestJob]};
    set_beam(a, only.data(), start, step);
  }
  filter(at.first, kShortestJob, antennas_, std::numeric_limits<float>::max());
  for (std::size_t a = 0; a < antennas_; ++a) {
    const float* symbols = beams_[a].out;
    for (std::size_t m = 0; m < kChirp; ++m) received_[a][m] = {symbols[2 * m], symbols[2 * m + 1]};
  }

  fit_.fit(received_, model, block);
  for (std::size_t a = 0; a < antennas_; ++a) block.dc[0][a] += Complex(dc_[2 * a], dc_[2 * a + 1]);
  for (const std::size_t k : latest_) {
    const double weight = block.delay_weights[k];
    if (weight > 0) clock_.observe(k, delay + block.delays[k], weight);
  }
}

// The longest job in which neither the gains nor the timing move too far.
std::size_t Demodulator::job_length() const {
  const double slip = clock_.drift() * kSegment;
  const double cost = (channel_.motion + kDelayCost * slip * slip * setup_.needed_sinr) / 12;
  std::size_t length = std::min(kLongestJob, setup_.frame);
  while (length > kShortestJob &&
         cost * static_cast<double>(length * length) > kTolerance * kSegment * kSegment) {
    length /= 2;
  }
  return length;
}

// For symbols of unit power: errors = (I + Hᴴ·R⁻¹·H)⁻¹ and combiner = errors·Hᴴ·R⁻¹.
bool Demodulator::solve(const UserSet& users, double position, double noise_factor) {
  for (std::size_t i = 0; i < users.size; ++i) {
    const std::size_t k = users.users[i];
    for (std::size_t a = 0; a < antennas_; ++a) {
      gains_[i][a] = channel_.gains[k][a] + position * channel_.slopes[k][a];
    }
    multiply(channel_.precision, gains_[i], antennas_, whitened_[i]);
    for (std::size_t a = 0; a < antennas_; ++a) whitened_[i][a] /= noise_factor;
    for (std::size_t j = 0; j <= i; ++j) {
      errors_[j][i] = inner(gains_[j], whitened_[i], antennas_);
      errors_[i][j] = std::conj(errors_[j][i]);
    }
    errors_[i][i] = errors_[i][i].real() + 1;
  }
  if (!invert(errors_, users.size)) return false;
  for (std::size_t i = 0; i < users.size; ++i) {
    for (std::size_t a = 0; a < antennas_; ++a) {
      Complex sum;
      for (std::size_t j = 0; j < users.size; ++j)
        sum += times_conj(errors_[i][j], whitened_[j][a]);
      combiner_[i][a] = sum * setup_.amplitude;
    }
  }
  return true;
}

void Demodulator::equalize(const UserSet& users, double centre, const Estimates& out) {
  const std::size_t length = job_length();
  const auto sps = static_cast<double>(setup_.sps);
  const auto symbols = static_cast<double>(length);
  const double part = symbols / kSegment;
  const double noise_factor = 1 + channel_.uncertainty + channel_.motion * part * part / 12;
  const double power = setup_.amplitude * setup_.amplitude;
  const double share = power * symbols / static_cast<double>(setup_.frame);
  const auto first_symbol = static_cast<double>(body_ * kSegment + kPilots);

  // Two users' errors lose their correlation as far as their timing and their carriers differ.
  PerUser<Spin> spins;
  PerUser<Complex> steps;
  for (std::size_t i = 0; i < users.size; ++i) {
    const std::size_t k = users.users[i];
    spins[i] = spin_back(tracker_.frequency(k) * sps);
    steps[i] = turn(-tracker_.frequency(k));
    for (std::size_t j = 0; j < i; ++j) {
      const std::size_t l = users.users[j];
      overlap_[i][j] = raised_cosine(clock_.delay(k, 0) - clock_.delay(l, 0)) *
                       sinc((tracker_.frequency(k) - tracker_.frequency(l)) * sps * symbols);
    }
  }

  bool solved = false;
  for (std::size_t done = 0; done < kBody; done += length) {
    const double symbol = first_symbol + static_cast<double>(done);
    const double middle = symbol + (symbols - 1) / 2;
    if (done == 0 || channel_.motion > 0) {
      solved = solve(users, (middle - first_symbol - (kBody - 1) / 2.0) / kSegment, noise_factor);
    }
    if (!solved) {
      combiner_.clear();
      errors_.clear();
      for (std::size_t i = 0; i < users.size; ++i) errors_[i][i] = 1;
    }
    const std::size_t frame = (body_ * kBody + done) / setup_.frame - out.first;
    const std::size_t place = (body_ * kBody + done) % setup_.frame;
    PerUser<Instant> at;
    std::int64_t first = std::numeric_limits<std::int64_t>::max();
    for (std::size_t i = 0; i < users.size; ++i) {
      at[i] = instant(sps * (symbol + clock_.delay(users.users[i], middle)));
      first = std::min(first, at[i].first);
    }
    Complex* const covariance = out.covariances + frame * users_ * users_;
    PerUser<Complex> turns;
    for (std::size_t i = 0; i < users.size; ++i) {
      const std::size_t k = users.users[i];
      const std::size_t offset =
          std::min(static_cast<std::size_t>(at[i].first - first), (kHalo - kSpan) * setup_.sps);
      auto* estimates = out.symbols + (frame * users_ + k) * setup_.frame + place;
      beams_[i] = {nullptr, &spins[i], offset, at[i].taps, reinterpret_cast<float*>(estimates)};
      const double frequency = tracker_.frequency(k);
      set_beam(i, combiner_[i], turn(frequency * (centre - static_cast<double>(first))), steps[i]);

      const double lag = frequency - tracker_.frequency(users.users[0]);
      turns[i] = i == 0 ? 1 : turn(lag * (centre - time(middle)));
      covariance[k * users_ + k] += share * errors_[i][i].real();
      for (std::size_t j = 0; j < i; ++j) {
        const std::size_t l = users.users[j];
        const Complex turned = times(errors_[i][j], times_conj(turns[i], turns[j]));
        covariance[k * users_ + l] += share * overlap_[i][j].real() * turned;
        covariance[l * users_ + k] = std::conj(covariance[k * users_ + l]);
      }
    }
    filter(first, length, users.size, kLargestEstimate * single(setup_.amplitude));
  }
}

void Demodulator::write_body(const Estimates& out) {
  const std::size_t n = setup_.frame;
  const std::uint64_t begin = body_ * kBody;
  if (begin / n < out.first || (begin + kBody - 1) / n >= out.first + out.frames) {
    throw std::length_error("the estimates have no room for a body");
  }
  const UserSet users = senders_until(body_ + 1);
  clock_.gather(users);
  const auto symbol = static_cast<double>(body_ * kSegment + kPilots);
  const double centre = time(symbol + (kBody - 1) / 2.0);
  const bool heard = tracker_.estimate(body_, block_, centre, users, channel_);

  // Nothing is known of a user that is not equalized: its estimate is 0, with its whole power off.
  const std::size_t length = std::min(n, kBody);
  const double whole =
      setup_.amplitude * setup_.amplitude * static_cast<double>(length) / static_cast<double>(n);
  for (std::uint64_t at = begin; at < begin + kBody; at += length) {
    const std::size_t frame = at / n - out.first;
    Complex* const covariance = out.covariances + frame * users_ * users_;
    if (at % n == 0) std::fill_n(covariance, users_ * users_, Complex{});
    for (std::size_t k = 0; k < users_; ++k) {
      if (heard && setup_.senders[k].bodies > body_) continue;
      std::fill_n(out.symbols + (frame * users_ + k) * n + at % n, length, std::complex<float>{});
      covariance[k * users_ + k] += whole;
    }
  }
  if (heard) {
    for (std::size_t a = 0; a < antennas_; ++a) {
      dc_[2 * a] = single(channel_.dc[0][a].real());
      dc_[2 * a + 1] = single(channel_.dc[0][a].imag());
    }
    equalize(users, centre, out);
  }
  record(users, heard, symbol);
  ++body_;
}

void Demodulator::record(const UserSet& users, bool heard, double symbol) {
  const auto sps = static_cast<double>(setup_.sps);
  const std::size_t row = log_.size();
  log_.resize(row + 1 + 3 * users_, std::numeric_limits<double>::quiet_NaN());
  log_[row] = time(symbol);
  if (!heard) return;
  for (const std::size_t k : users) {
    const double delay = clock_.delay(k, 0) - clock_.delay(first_sender_, 0);
    const double frequency = tracker_.frequency(k) * sps;
    double* const entry = &log_[row + 1 + 3 * k];
    entry[0] = channel_.snr[k];
    entry[1] = delay;
    entry[2] = frequency;
    UserSums& sums = sums_[k];
    ++sums.bodies;
    sums.snr += channel_.snr[k];
    sums.power += inner(channel_.gains[k], channel_.gains[k], antennas_).real();
    sums.frequency += frequency;
    if (users.users[0] != first_sender_) continue;
    ++sums.paired;
    sums.delay_difference += delay;
    sums.frequency_difference += frequency - tracker_.frequency(first_sender_) * sps;
  }

  // The kernel takes as many values at a time as a segment of version 1 has.
  const std::size_t count = kBody * setup_.sps;
  const std::size_t stride = 2 * radio::kSegment * sample_bytes_ / (2 * antennas_);
  const std::byte* const samples = window(instant(log_[row]).first, count);
  for (std::size_t i = 0; i + stride <= count * sample_bytes_; i += stride) {
    CFMA_KERNEL(setup_.backend, note_extremes)(setup_.type, samples + i, extremes_);
    values_seen_ += 2 * radio::kSegment;
  }
}

void Demodulator::push(const void* samples, std::size_t count, bool last, const Estimates& out) {
  log_.clear();
  fresh_ = static_cast<const std::byte*>(samples);
  fresh_first_ = end_;
  end_ += static_cast<std::int64_t>(count);
  const auto arrived = [&](std::uint64_t symbol) {
    return time(static_cast<double>(symbol)) < static_cast<double>(end_);
  };
  const std::size_t reach = last ? kPilots : kGuard + kShortestJob + kHalo + kSpan;
  while (block_ <= total_ && arrived(block_ * kSegment + reach)) {
    fit_block();
    if (block_ > body_ + GainTracker::kReach) write_body(out);
  }
  const bool over = last || block_ > total_;
  while (over && body_ < std::min(total_, block_) && arrived(body_ * kSegment + kPilots)) {
    write_body(out);
  }

  const double needed = time(static_cast<double>(body_ * kSegment) - kMargin);
  const std::int64_t keep =
      over ? end_ : std::clamp(static_cast<std::int64_t>(needed), held_first_, end_);
  const auto bytes = [&](std::int64_t number) {
    return number * static_cast<std::int64_t>(sample_bytes_);
  };
  held_.erase(held_.begin(), held_.begin() + bytes(std::min(keep, fresh_first_) - held_first_));
  held_.insert(held_.end(), fresh_ + bytes(std::max(keep, fresh_first_) - fresh_first_),
               fresh_ + bytes(end_ - fresh_first_));
  held_first_ = keep;
}

}  // namespace cfma::radio::uplink
