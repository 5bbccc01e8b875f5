#include "radio/uplink/demodulator.hpp"

#include <algorithm>
#include <cmath>
#include <memory>
#include <stdexcept>
#include <utility>

#include "radio/uplink/jobs.hpp"

namespace cfma::radio::uplink {
namespace {

// The samples of so many symbols before a body are kept, since its timing may yet move.
constexpr double kMargin = 32;
// A table of a carrier is kept until its last entry is so many cycles off: an error of −65 dB.
constexpr double kCarrierSlack = 1.5e-4;
constexpr std::size_t kClipValues = 128;  // Of a body, in which an antenna's clipping is sought.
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

float value_of(SampleType type, const void* samples, std::size_t index) {
  if (type == SampleType::int16) return static_cast<const std::int16_t*>(samples)[index];
  return static_cast<const float*>(samples)[index];
}

// Whether some values were clipped, which piles them up at both ends of their range. Without
// clipping, even a coarse ADC gives its end values less often than the next ones.
bool are_clipped(std::array<float, kClipValues>& values) {
  float low = values[0];
  float high = low;
  for (const float value : values) {
    if (std::isnan(value)) return false;
    low = std::min(low, value);
    high = std::max(high, value);
  }
  const auto at_low = std::count(values.begin(), values.end(), low);
  const auto at_high = std::count(values.begin(), values.end(), high);
  if (std::min(at_low, at_high) < 3 || low == high) return false;
  std::sort(values.begin(), values.end());
  const auto inner = [&](float value) {
    return value == low || value == high ? 0 : std::count(values.begin(), values.end(), value);
  };
  return at_low > 2 * inner(values[at_low]) &&
         at_high > 2 * inner(values[kClipValues - 1 - at_high]);
}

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
  for (const Complex dc : setup_.dc) dc_.insert(dc_.end(), {single(dc.re), single(dc.im)});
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

// Undoes a frequency offset, symbol by symbol.
const Turns& Demodulator::spin_back(std::size_t table, double cycles_a_symbol, std::size_t rows) {
  Carrier& carrier = carriers_[table];
  const double off =
      std::abs(cycles_a_symbol - carrier.cycles_a_symbol) * static_cast<double>(rows);
  if (rows <= carrier.rows && off < kCarrierSlack) return carrier.turns;
  carrier.cycles_a_symbol = cycles_a_symbol;
  carrier.rows = rows;
  Complex powers[kGroup + 1] = {{1, 0}, turn(-cycles_a_symbol)};
  for (std::size_t i = 2; i <= kGroup; ++i) powers[i] = powers[i / 2] * powers[i - i / 2];
  Spin spin{};
  for (std::size_t i = 0; i < kGroup; ++i) {
    spin.re[i] = static_cast<float>(powers[i].re);
    spin.im[i] = static_cast<float>(powers[i].im);
  }
  spin.step_re = static_cast<float>(powers[kGroup].re);
  spin.step_im = static_cast<float>(powers[kGroup].im);
  CFMA_KERNEL(setup_.backend, unroll_spin)(spin, rows, carrier.turns);
  return carrier.turns;
}

// The carrier's turn within a symbol goes into the weights: `start`, and `step` for each sample.
float* Demodulator::set_weights(float* out, const Complex* weights, std::size_t count,
                                Complex start, Complex step) const {
  for (std::size_t p = 0; p < setup_.sps; ++p, start = start * step) {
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
    if (block.has(a)) block.dc[0][a] += Complex{job.dc[2 * a], job.dc[2 * a + 1]};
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
  const Complex one{1, 0};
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
                  ? value_of(job.type, job.samples, kSpan * setup_.sps * antennas_ + i)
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
      covariance[k * users_ + k].re += setup_.amplitude * setup_.amplitude *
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

// Clipping is sought at one antenna a body, in turn, and more seldom in a long burst.
void Demodulator::record_faults(const UserSet& users, const std::byte* samples) {
  const std::uint64_t due = body_ % (antennas_ * (body_ < 64 ? 1 : 8));
  for (std::size_t a = 0; a < antennas_; ++a) {
    if (body_ > 0 && due != a) continue;
    std::array<float, kClipValues> values{};
    for (std::size_t i = 0; i < kClipValues; ++i) {
      values[i] = value_of(setup_.type, samples, 2 * (i * setup_.sps * antennas_ + a) + i % 2);
    }
    saturated_[a] = are_clipped(values);
  }
  const auto end = saturated_.begin() + antennas_;
  const bool all_saturated = std::find(saturated_.begin(), end, false) == end;
  for (std::size_t a = 0; a < antennas_; ++a) {
    Fault fault = channel_.faults[a];
    // An antenna may have heard only a user that has finished.
    const bool was_drowned = log_.faults()[a][static_cast<std::size_t>(Fault::drowned)].bodies > 0;
    if (fault == Fault::drowned && !was_drowned && users != senders_until(1)) continue;
    if (channel_.used[a] && saturated_[a] && !all_saturated) fault = Fault::saturated;
    log_.add_fault(a, fault);
  }
}

void Demodulator::record(const UserSet& users, bool heard, double symbol) {
  const double start = time(symbol);
  log_.add_body(start);
  if (!heard) return;
  PerUser<Measurement> measured{};
  const Measurement* const first =
      users.users[0] == first_sender_ ? &measured[first_sender_] : nullptr;
  for (const std::size_t k : users) {
    double gain = 0;
    for (std::size_t a = 0; a < antennas_; ++a) {
      gain += channel_.faults[a] == Fault::drowned ? 0 : norm(channel_.gains[k][a]);
    }
    measured[k] = {channel_.snr[k], gain, clock_.delay(k, 0) - clock_.delay(first_sender_, 0),
                   tracker_.frequency(k) * static_cast<double>(setup_.sps)};
    log_.add_user(k, measured[k], first);
  }
  const std::size_t count = kBody * setup_.sps;
  const std::byte* const samples = samples_.window(instant(start).first, count);
  log_.add_samples(setup_.backend, setup_.type, samples, 2 * antennas_ * count);
  record_faults(users, samples);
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
