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

// A job has one set of weights and one sampling phase. Its samples should fit the L1 cache.
constexpr std::size_t kShortestJob = 64;
constexpr std::size_t kLongestJob = 512;
static_assert(kLongestJob + kGroup <= kMostOutputs && kMaxUsers <= kMaxBeams &&
              kMaxAntennas <= kMaxInputs);
// A joint filter serves carriers up to so many cycles a symbol from the first.
constexpr double kOneCarrier = 2e-4;
// What changes within a job may add this share to the noise.
constexpr double kTolerance = 0.01;
// The samples of so many symbols before a body are kept, since its timing may yet move.
constexpr double kMargin = 32;
// A table of a carrier is kept until its last entry is so many cycles off: an error of −65 dB.
constexpr double kCarrierSlack = 1.5e-4;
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
      setup.pilots.size() != users * kPilots || setup.taps.size() < 2 * row ||
      setup.taps.size() % row != 0 ||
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

// Rounds half away from zero. NaN gives the lowest value.
std::int16_t count_of(double value) {
  value = value > -32767 ? std::min(value, 32767.0) : -32767;
  return static_cast<std::int16_t>(value + std::copysign(0.5, value));
}

float value_of(const FilterJob& job, std::size_t index) {
  if (job.type == SampleType::int16) return static_cast<const std::int16_t*>(job.samples)[index];
  return static_cast<const float*>(job.samples)[index];
}

constexpr std::size_t padding(std::size_t sps) { return sps + 1; }

std::vector<std::int16_t> padded_taps(const BurstSetup& setup) {
  std::vector<std::int16_t> out(padding(setup.sps));
  for (std::size_t i = 0; i < setup.taps.size(); ++i) {
    out.push_back(count_of(32768.0 * setup.taps[i]));
    if ((i + 1) % (kSpan * setup.sps) == 0) out.resize(out.size() + padding(setup.sps));
  }
  return out;
}

}  // namespace

Demodulator::Demodulator(BurstSetup setup)
    : setup_(checked(std::move(setup))),
      users_(setup_.senders.size()),
      antennas_(setup_.dc.size()),
      sample_bytes_(antennas_ * (setup_.type == SampleType::int16 ? 4 : 8)),
      latest_(senders_until(1)),
      fit_(setup_.backend, pilot_rows(setup_), users_, antennas_),
      clock_(of_each(setup_, &Sender::time, 1 / static_cast<double>(setup_.sps)),
             of_each(setup_, &Sender::deviation, 1), users_, setup_.clock),
      tracker_(users_, antennas_, of_each(setup_, &Sender::frequency, 1)),
      channel_(users_, antennas_),
      samples_(sample_bytes_),
      combiner_(users_, antennas_, setup_.needed_sinr),
      received_(antennas_, kChirp),
      weights_(2 * users_ * setup_.sps * antennas_),
      taps_(padded_taps(setup_)),
      carriers_(2 * users_ + 1),
      pilots_(2 * antennas_ * kPilotOutputs),
      outputs_(2 * users_ * kMostOutputs),
      spilled_(2 * users_ * kLongestJob),
      scratch_(filter_scratch(antennas_, setup_.sps) + kCacheLine / sizeof(float)),
      log_(users_) {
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

UserSet Demodulator::senders_at(std::uint64_t symbol) const {
  const std::uint64_t frame_end = (symbol / setup_.frame + 1) * setup_.frame;
  return senders_until((frame_end + kBody - 1) / kBody);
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
  const auto halves = static_cast<std::size_t>((time - whole) * static_cast<double>(2 * phases));
  return {static_cast<std::int64_t>(whole) + 1 - static_cast<std::int64_t>(row / 2),
          (halves + 1) / 2};
}

FilterJob Demodulator::filter_job(std::int64_t first, std::size_t outputs) {
  void* scratch = scratch_.data();
  std::size_t room = scratch_.size() * sizeof(float);
  std::align(kCacheLine, room - kCacheLine, scratch, room);
  const std::byte* const samples = samples_.window(first, (outputs + kHalo + 1) * setup_.sps);
  return {setup_.type,
          samples,
          antennas_,
          setup_.sps,
          outputs,
          dc_.data(),
          static_cast<float*>(scratch)};
}

// A weight of zero does not remove a NaN.
const void* Demodulator::without_unused(const FilterJob& job) {
  const bool* const used = channel_.used.data();
  if (setup_.type == SampleType::int16 ||
      std::find(used, used + antennas_, false) == used + antennas_) {
    return job.samples;
  }
  blanked_.resize(2 * antennas_ * (job.outputs + kHalo + 1) * setup_.sps);
  std::memcpy(blanked_.data(), job.samples, blanked_.size() * sizeof(float));
  for (std::size_t a = 0; a < antennas_; ++a) {
    for (std::size_t i = 2 * a; i < blanked_.size() && !used[a]; i += 2 * antennas_) {
      blanked_[i] = blanked_[i + 1] = 0;
    }
  }
  return blanked_.data();
}

// Undoes a frequency offset, symbol by symbol.
const Turns& Demodulator::spin_back(std::size_t table, double cycles_a_symbol, std::size_t rows) {
  Carrier& carrier = carriers_[table];
  const double off =
      std::abs(cycles_a_symbol - carrier.cycles_a_symbol) * static_cast<double>(rows);
  if (rows <= carrier.rows && off < kCarrierSlack) return carrier.turns;
  carrier.cycles_a_symbol = cycles_a_symbol;
  carrier.rows = rows;
  Complex powers[kGroup + 1] = {1, turn(-cycles_a_symbol)};
  for (std::size_t i = 2; i <= kGroup; ++i) powers[i] = times(powers[i / 2], powers[i - i / 2]);
  Spin spin{};
  for (std::size_t i = 0; i < kGroup; ++i) {
    spin.re[i] = static_cast<float>(powers[i].real());
    spin.im[i] = static_cast<float>(powers[i].imag());
  }
  spin.step_re = static_cast<float>(powers[kGroup].real());
  spin.step_im = static_cast<float>(powers[kGroup].imag());
  CFMA_KERNEL(setup_.backend, unroll_spin)(spin, rows, carrier.turns);
  return carrier.turns;
}

// The carrier's turn within a symbol goes into the weights: `start`, and `step` for each sample.
float* Demodulator::set_weights(float* out, const Complex* weights, std::size_t count,
                                Complex start, Complex step) const {
  for (std::size_t p = 0; p < setup_.sps; ++p, start = times(start, step)) {
    for (std::size_t a = 0; a < count; ++a) out = put(times_conj(start, weights[a]), out);
  }
  return out;
}

void Demodulator::fit_pilots(FilterJob job, const PilotFilter& filter, const PilotModel& model,
                             PilotBlock& block) {
  CFMA_KERNEL(setup_.backend, filter_pilots)(job, filter);
  for (std::size_t a = 0; a < antennas_; ++a) {
    const float* const own = &pilots_[2 * a * kPilotOutputs];
    for (std::size_t m = 0; m < kChirp; ++m) received_[a][m] = {own[m], own[kPilotOutputs + m]};
  }
  fit_.fit(received_, model, block);
  for (std::size_t a = 0; a < antennas_; ++a) {
    if (block.has(a)) block.dc[0][a] += Complex(job.dc[2 * a], job.dc[2 * a + 1]);
  }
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
  const Complex start = turn(frequency * (block.time - static_cast<double>(at.first)));
  const Complex one = 1;
  const Turns& turns = spin_back(2 * users_, frequency * sps, kPilotOutputs + kHalo);
  set_weights(weights_.data(), &one, 1, start, turn(-frequency));
  const float* const taps = &setup_.taps[at.phase * kSpan * setup_.sps];
  const PilotFilter filter{weights_.data(), &turns, taps, pilots_.data(), segment_bytes()};
  FilterJob job = filter_job(at.first, kPilotOutputs);
  fit_pilots(job, filter, model, block);
  // An antenna also looks constant if its DC is far from the last known. Its own sample is not.
  if (std::count(block.faults.begin(), block.faults.begin() + antennas_, Fault::constant) > 0) {
    std::array<float, 2 * kMaxAntennas> dc{};
    for (std::size_t i = 0; i < 2 * antennas_; ++i) {
      dc[i] = block.faults[i / 2] == Fault::constant
                  ? value_of(job, kSpan * setup_.sps * antennas_ + i)
                  : dc_[i];
    }
    job.dc = dc.data();
    fit_pilots(job, filter, model, block);
  }
  for (const std::size_t k : latest_) {
    const double weight = block.delay_weights[k];
    if (weight > 0) clock_.observe(k, delay + block.delays[k], weight);
  }
}

// The longest job in which neither the gains nor the timing move too far.
std::size_t Demodulator::job_length() const {
  const double slip = clock_.drift() * kSegment;
  const double cost = (channel_.motion + kSlopeEnergy * slip * slip * setup_.needed_sinr) / 12;
  std::size_t length = std::min(kLongestJob / (setup_.sps * sample_bytes_ > 16 ? 2 : 1),
                                std::bit_floor(setup_.frame));
  while (length > kShortestJob &&
         cost * static_cast<double>(length * length) > kTolerance * kSegment * kSegment) {
    length /= 2;
  }
  return length;
}

void Demodulator::equalize(const UserSet& users, double centre, Run run, const Estimates& out) {
  const auto sps = static_cast<double>(setup_.sps);
  Job job;
  job.length = job_length();
  job.centre = centre;
  PerUser<double> delays{};
  bool one_carrier = true;
  for (std::size_t i = 0; i < users.size; ++i) {
    delays[i] = clock_.delay(users.users[i], 0);
    job.frequencies[i] = tracker_.frequency(users.users[i]);
    job.steps[i] = turn(-job.frequencies[i]);
    one_carrier &= std::abs(job.frequencies[i] - job.frequencies[0]) * sps < kOneCarrier;
  }
  combiner_.align(users, delays, one_carrier);

  const double part = static_cast<double>(job.length) / kSegment;
  const double noise_factor = 1 + channel_.uncertainty + channel_.motion * part * part / 12;
  const auto first_symbol = static_cast<double>(body_ * kSegment + kPilots);
  const std::size_t n = setup_.frame;
  const std::uint64_t first = run.first / job.length * job.length;
  for (std::uint64_t at = first; at < run.end; at += job.length) {
    job.symbol = first_symbol + static_cast<double>(at % kBody);
    if (at == first || channel_.motion > 0) {
      const double position = (job.middle() - first_symbol - (kBody - 1) / 2.0) / kSegment;
      combiner_.solve(channel_, position, noise_factor);
    }
    const auto place = [&](std::size_t i, std::uint64_t symbol) {
      return out.symbols +
             2 * (((symbol / n - out.first) * users_ + users.users[i]) * n + symbol % n);
    };
    const bool in_place = at % n + job.length <= n;
    PerUser<std::int16_t*> estimates{};
    for (std::size_t i = 0; i < users.size; ++i) {
      estimates[i] = in_place ? place(i, at) : &spilled_[2 * i * kLongestJob];
    }
    run_job(users, job, estimates);
    const std::uint64_t end = std::min(at + job.length, run.end);
    for (std::uint64_t from = std::max(at, run.first); from < end;) {
      const std::size_t count = std::min(end - from, n - from % n);
      for (std::size_t i = 0; i < users.size && !in_place; ++i) {
        std::copy_n(estimates[i] + 2 * (from - at), 2 * count, place(i, from));
      }
      add_covariance(users, job, count, out.covariances + (from / n - out.first) * users_ * users_);
      from += count;
    }
  }
}

// Before a joint filter every beam has the first user's carrier, and the others' come off after it.
void Demodulator::run_job(const UserSet& users, const Job& job, const PerUser<std::int16_t*>& out) {
  const auto sps = static_cast<double>(setup_.sps);
  const bool joint = combiner_.is_joint();
  const double symbol = job.symbol - (joint ? (kJointTaps - 1) / 2.0 : 0);
  PerUser<Instant> at;
  std::int64_t first = std::numeric_limits<std::int64_t>::max();
  for (std::size_t i = 0; i < users.size; ++i) {
    at[i] = instant(sps * (symbol + clock_.delay(users.users[i], job.middle())));
    first = std::min(first, at[i].first);
  }
  PerUser<Beam> beams;
  float* weights = weights_.data();
  const std::size_t pad = padding(setup_.sps);
  for (std::size_t i = 0; i < users.size; ++i) {
    const std::size_t own = joint ? 0 : i;
    const std::size_t offset =
        std::min(static_cast<std::size_t>(at[i].first - first), (kHalo - kSpan) * setup_.sps);
    const Turns& turns = spin_back(own, job.frequencies[own] * sps, job.length + kGroup + kHalo);
    beams[i] = {weights, &turns, offset, &taps_[pad + at[i].phase * (kSpan * setup_.sps + pad)],
                joint ? &outputs_[2 * i * kMostOutputs] : out[i]};
    const double scale = kUnitCounts / (1 << kHeadroomBits) / (joint ? combiner_.level(i) : 1);
    const Complex start = turn(job.frequencies[own] * (job.centre - static_cast<double>(first)));
    weights = set_weights(weights, combiner_.weights(i), antennas_, scale * start, job.steps[own]);
  }
  FilterJob samples = filter_job(first, job.length + (joint ? kGroup : 0));
  samples.samples = without_unused(samples);
  CFMA_KERNEL(setup_.backend, filter_beams)
  (samples, beams.data(), users.size, single(std::sqrt(channel_.received_power)), segment_bytes());
  if (joint) run_joint(users, job, out);
}

void Demodulator::run_joint(const UserSet& users, const Job& job,
                            const PerUser<std::int16_t*>& out) {
  const std::size_t count = users.size * kJointTaps;
  PerUser<double> levels{};
  for (std::size_t i = 0; i < users.size; ++i) levels[i] = combiner_.level(i);
  for (std::size_t i = 0; i < users.size; ++i) {
    const double above = job.frequencies[i] - job.frequencies[0];
    const Turns& turns = spin_back(users_ + i, above * static_cast<double>(setup_.sps), job.length);
    const Complex start = turn(above * (job.centre - time(job.symbol)));
    std::array<Complex, kMaxUsers * kJointTaps> taps;
    double largest = 0.25;  // So that 32 bits hold the sum for any count.
    for (std::size_t t = 0; t < count; ++t) {
      taps[t] = times_conj(start * levels[t / kJointTaps], combiner_.joint_taps(i)[t]);
      largest = std::max(largest, power(taps[t]));
    }
    const double unit = 32767 / std::sqrt(largest);
    std::int16_t rounded[4 * kMaxUsers * kJointTaps];
    for (std::size_t t = 0; t < count; ++t) {
      rounded[4 * t] = rounded[4 * t + 3] = count_of(unit * taps[t].real());
      rounded[4 * t + 2] = count_of(unit * taps[t].imag());
      rounded[4 * t + 1] = static_cast<std::int16_t>(-rounded[4 * t + 2]);
    }
    CFMA_KERNEL(setup_.backend, filter_jointly)
    ({outputs_.data(), users.size, job.length, rounded, single(1 / unit), &turns, out[i]});
  }
}

// Two users' errors turn against each other as their carriers do.
void Demodulator::add_covariance(const UserSet& users, const Job& job, std::size_t symbols,
                                 Complex* covariance) const {
  const double share = setup_.amplitude * setup_.amplitude * static_cast<double>(symbols) /
                       static_cast<double>(setup_.frame);
  const double before = job.centre - time(job.middle());
  for (std::size_t i = 0; i < users.size; ++i) {
    const std::size_t k = users.users[i];
    covariance[k * users_ + k] += share * combiner_.errors()[i][i].real();
    for (std::size_t j = 0; j < i; ++j) {
      const std::size_t l = users.users[j];
      const double above = job.frequencies[i] - job.frequencies[j];
      const double kept = share * sinc(above * static_cast<double>(setup_.sps * job.length));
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
  const std::uint64_t end = begin + kBody;
  for (std::uint64_t at = begin; at < end; at += n - at % n) {
    const std::size_t frame = at / n - out.first;
    const std::size_t length = std::min(end - at, n - at % n);
    Complex* const covariance = out.covariances + frame * users_ * users_;
    if (at % n == 0) std::fill_n(covariance, users_ * users_, Complex{});
    for (std::size_t k = 0; k < users_; ++k) {
      if (heard && setup_.senders[k].bodies * kBody >= at - at % n + n) continue;
      std::fill_n(out.symbols + 2 * ((frame * users_ + k) * n + at % n), 2 * length,
                  std::int16_t{});
      covariance[k * users_ + k] += setup_.amplitude * setup_.amplitude *
                                    static_cast<double>(length) / static_cast<double>(n);
    }
  }
  if (heard) {
    for (std::size_t a = 0; a < antennas_; ++a) put(channel_.dc[0][a], &dc_[2 * a]);
    // In its last body, a user is silent in a frame that the body does not complete.
    const UserSet early = senders_at(begin);
    const UserSet late = senders_at(end - 1);
    const std::uint64_t change = early == late ? end : end / n * n;
    if (early.size > 0) equalize(early, centre, {begin, change}, out);
    if (change < end && late.size > 0) equalize(late, centre, {change, end}, out);
  }
  record(users, heard, symbol);
  ++body_;
}

void Demodulator::record(const UserSet& users, bool heard, double symbol) {
  const double start = time(symbol);
  log_.add_body(start);
  if (!heard) return;
  for (std::size_t a = 0; a < antennas_; ++a) {
    // An antenna may have heard only a user that has finished.
    const bool idle = channel_.faults[a] == Fault::drowned && users != senders_until(1);
    if (!idle || log_.faults()[a][static_cast<std::size_t>(Fault::drowned)].bodies > 0)
      log_.add_fault(a, channel_.faults[a]);
  }
  PerUser<Measurement> measured{};
  const Measurement* const first =
      users.users[0] == first_sender_ ? &measured[first_sender_] : nullptr;
  for (const std::size_t k : users) {
    measured[k] = {channel_.snr[k], inner(channel_.gains[k], channel_.gains[k], antennas_).real(),
                   clock_.delay(k, 0) - clock_.delay(first_sender_, 0),
                   tracker_.frequency(k) * static_cast<double>(setup_.sps)};
    log_.add_user(k, measured[k], first);
  }
  const std::size_t count = kBody * setup_.sps;
  log_.add_samples(setup_.backend, setup_.type, samples_.window(instant(start).first, count),
                   2 * antennas_ * count);
}

void Demodulator::push(const void* samples, std::size_t count, bool last, const Estimates& out) {
  log_.clear_rows();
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
