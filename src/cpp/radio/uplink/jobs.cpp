// The demodulator's work on a body: it is cut into jobs, and each is combined and filtered.
#include "radio/uplink/jobs.hpp"

#include <bit>
#include <cstring>
#include <limits>

#include "radio/uplink/demodulator.hpp"

namespace cfma::radio::uplink {
namespace {

// A joint filter serves carriers up to so many cycles a symbol from the first.
constexpr double kOneCarrier = 2e-4;
// What changes within a job may add this share to the noise.
constexpr double kTolerance = 0.01;

}  // namespace

// Blanks the antennas that are not used, since a weight of zero would not remove a NaN.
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
      largest = std::max(largest, norm(taps[t]));
    }
    const double unit = 32767 / std::sqrt(largest);
    std::int16_t rounded[4 * kMaxUsers * kJointTaps];
    for (std::size_t t = 0; t < count; ++t) {
      rounded[4 * t] = rounded[4 * t + 3] = count_of(unit * taps[t].re);
      rounded[4 * t + 2] = count_of(unit * taps[t].im);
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
    covariance[k * users_ + k].re += share * combiner_.errors()[i][i].re;
    for (std::size_t j = 0; j < i; ++j) {
      const std::size_t l = users.users[j];
      const double above = job.frequencies[i] - job.frequencies[j];
      const double kept = share * sinc(above * static_cast<double>(setup_.sps * job.length));
      covariance[k * users_ + l] += kept * (combiner_.errors()[i][j] * turn(above * before));
      covariance[l * users_ + k] = conj(covariance[k * users_ + l]);
    }
  }
}

}  // namespace cfma::radio::uplink
