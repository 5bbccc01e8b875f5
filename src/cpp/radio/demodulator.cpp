#include "radio/demodulator.hpp"

#include <algorithm>
#include <bit>
#include <cmath>
#include <limits>
#include <memory>
#include <stdexcept>
#include <utility>

namespace cfma::radio::uplink {
namespace {

// A job has one set of weights and one sampling phase. The longest still fits the L1 cache.
constexpr std::size_t kShortestJob = 64;
constexpr std::size_t kLongestJob = 256;
constexpr std::size_t kMostOutputs = kLongestJob + kShortestJob;
// A joint filter serves carriers up to so many cycles a symbol from the first.
constexpr double kOneCarrier = 2e-4;
// What changes within a job may add this share to the noise.
constexpr double kTolerance = 0.01;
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

float* put(Complex value, float* out) {
  out[0] = single(value.real());
  out[1] = single(value.imag());
  return out + 2;
}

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
      samples_(sample_bytes_),
      combiner_(users_, antennas_, setup_.needed_sinr),
      received_(antennas_, kChirp),
      weights_(2 * std::max(users_, antennas_) * setup_.sps * antennas_),
      beams_(std::max(users_, antennas_)),
      outputs_(2 * beams_.size() * kMostOutputs),
      joint_taps_(2 * users_ * users_ * kJointTaps),
      scratch_(filter_scratch(beams_.size(), setup_.sps, kMostOutputs) +
               kCacheLine / sizeof(float)) {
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

float* Demodulator::scratch() {
  void* first = scratch_.data();
  std::size_t room = scratch_.size() * sizeof(float);
  return static_cast<float*>(std::align(kCacheLine, room - kCacheLine, first, room));
}

// The carrier's turn within a symbol goes into the weights: `start`, and `step` for each sample.
void Demodulator::set_beam(std::size_t beam, const Complex* weights, Complex start, Complex step) {
  float* out = weights_.data() + 2 * beam * setup_.sps * antennas_;
  beams_[beam].weights = out;
  for (std::size_t p = 0; p < setup_.sps; ++p, start = times(start, step)) {
    for (std::size_t a = 0; a < antennas_; ++a) out = put(times_conj(start, weights[a]), out);
  }
}

void Demodulator::filter(std::int64_t first, std::size_t outputs, std::size_t beams, float limit) {
  const std::size_t sps = setup_.sps;
  CFMA_KERNEL(setup_.backend, run_filters)
  ({setup_.type, samples_.window(first, (outputs + kHalo) * sps), antennas_, sps, outputs,
    dc_.data(), beams_.data(), beams, limit, kSegment * sps * sample_bytes_, scratch()});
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
    beams_[a] = {nullptr, &spin, 0, at.taps, &outputs_[2 * a * kShortestJob]};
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
  const double cost = (channel_.motion + kSlopeEnergy * slip * slip * setup_.needed_sinr) / 12;
  std::size_t length = std::min(kLongestJob, setup_.frame);
  while (length > kShortestJob &&
         cost * static_cast<double>(length * length) > kTolerance * kSegment * kSegment) {
    length /= 2;
  }
  return length;
}

void Demodulator::equalize(const UserSet& users, double centre, const Estimates& out) {
  const auto sps = static_cast<double>(setup_.sps);
  Job job;
  job.length = job_length();
  job.centre = centre;
  PerUser<double> delays{};
  bool one_carrier = true;
  for (std::size_t i = 0; i < users.size; ++i) {
    delays[i] = clock_.delay(users.users[i], 0);
    job.frequencies[i] = tracker_.frequency(users.users[i]);
    job.spins[i] = spin_back(job.frequencies[i] * sps);
    job.steps[i] = turn(-job.frequencies[i]);
    one_carrier &= std::abs(job.frequencies[i] - job.frequencies[0]) * sps < kOneCarrier;
  }
  combiner_.align(users, delays, one_carrier);

  const double part = static_cast<double>(job.length) / kSegment;
  const double noise_factor = 1 + channel_.uncertainty + channel_.motion * part * part / 12;
  const auto first_symbol = static_cast<double>(body_ * kSegment + kPilots);
  for (std::size_t done = 0; done < kBody; done += job.length) {
    job.symbol = first_symbol + static_cast<double>(done);
    if (done == 0 || channel_.motion > 0) {
      const double position = (job.middle() - first_symbol - (kBody - 1) / 2.0) / kSegment;
      combiner_.solve(channel_, position, noise_factor);
    }
    const std::size_t frame = (body_ * kBody + done) / setup_.frame - out.first;
    const std::size_t place = (body_ * kBody + done) % setup_.frame;
    PerUser<float*> estimates{};
    for (std::size_t i = 0; i < users.size; ++i) {
      auto* const own = out.symbols + (frame * users_ + users.users[i]) * setup_.frame;
      estimates[i] = reinterpret_cast<float*>(own + place);
    }
    run_job(users, job, estimates);
    add_covariance(users, job, out.covariances + frame * users_ * users_);
  }
}

// Before a joint filter every beam has the first user's carrier, and the others' come off after it.
void Demodulator::run_job(const UserSet& users, const Job& job, const PerUser<float*>& out) {
  const auto sps = static_cast<double>(setup_.sps);
  const bool joint = combiner_.is_joint();
  const double symbol = job.symbol - (joint ? (kJointTaps - 1) / 2.0 : 0);
  PerUser<Instant> at;
  std::int64_t first = std::numeric_limits<std::int64_t>::max();
  for (std::size_t i = 0; i < users.size; ++i) {
    at[i] = instant(sps * (symbol + clock_.delay(users.users[i], job.middle())));
    first = std::min(first, at[i].first);
  }
  for (std::size_t i = 0; i < users.size; ++i) {
    const std::size_t own = joint ? 0 : i;
    const std::size_t offset =
        std::min(static_cast<std::size_t>(at[i].first - first), (kHalo - kSpan) * setup_.sps);
    float* const to = joint ? &outputs_[2 * i * kMostOutputs] : out[i];
    beams_[i] = {nullptr, &job.spins[own], offset, at[i].taps, to};
    const Complex start = turn(job.frequencies[own] * (job.centre - static_cast<double>(first)));
    set_beam(i, combiner_.weights(i), setup_.amplitude * start, job.steps[own]);
  }
  const float limit = kLargestEstimate * single(setup_.amplitude);
  if (!joint) return filter(first, job.length, users.size, limit);

  filter(first, job.length + kShortestJob, users.size, std::numeric_limits<float>::max());
  PerUser<const float*> in{};
  PerUser<Spin> spins;
  float* tap = joint_taps_.data();
  for (std::size_t i = 0; i < users.size; ++i) {
    const double above = job.frequencies[i] - job.frequencies[0];
    const Complex start = turn(above * (job.centre - time(job.symbol)));
    in[i] = beams_[i].out;
    spins[i] = spin_back(above * sps);
    for (std::size_t t = 0; t < users.size * kJointTaps; ++t) {
      tap = put(times_conj(start, combiner_.joint_taps(i)[t]), tap);
    }
  }
  CFMA_KERNEL(setup_.backend, run_joint_filter)
  ({in.data(), users.size, job.length, joint_taps_.data(), spins.data(), out.data(), limit,
    scratch()});
}

// Two users' errors turn against each other as their carriers do.
void Demodulator::add_covariance(const UserSet& users, const Job& job, Complex* covariance) const {
  const auto symbols = static_cast<double>(job.length);
  const double share =
      setup_.amplitude * setup_.amplitude * symbols / static_cast<double>(setup_.frame);
  const double before = job.centre - time(job.middle());
  for (std::size_t i = 0; i < users.size; ++i) {
    const std::size_t k = users.users[i];
    covariance[k * users_ + k] += share * combiner_.errors()[i][i].real();
    for (std::size_t j = 0; j < i; ++j) {
      const std::size_t l = users.users[j];
      const double above = job.frequencies[i] - job.frequencies[j];
      const double kept = share * sinc(above * static_cast<double>(setup_.sps) * symbols);
      covariance[k * users_ + l] += kept * times(combiner_.errors()[i][j], turn(above * before));
      covariance[l * users_ + k] = std::conj(covariance[k * users_ + l]);
    }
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
    for (std::size_t a = 0; a < antennas_; ++a) put(channel_.dc[0][a], &dc_[2 * a]);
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
  const std::byte* const samples = samples_.window(instant(log_[row]).first, count);
  for (std::size_t i = 0; i + stride <= count * sample_bytes_; i += stride) {
    CFMA_KERNEL(setup_.backend, note_extremes)(setup_.type, samples + i, extremes_);
    values_seen_ += 2 * radio::kSegment;
  }
}

void Demodulator::push(const void* samples, std::size_t count, bool last, const Estimates& out) {
  log_.clear();
  samples_.lend(samples, count);
  const auto arrived = [&](std::uint64_t symbol) {
    return time(static_cast<double>(symbol)) < static_cast<double>(samples_.end());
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
  samples_.keep_from(over ? samples_.end() : static_cast<std::int64_t>(needed));
}

}  // namespace cfma::radio::uplink
