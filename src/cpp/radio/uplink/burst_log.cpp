#include "radio/uplink/burst_log.hpp"

#include <limits>

namespace cfma::radio::uplink {

void BurstLog::add_body(double first_sample) {
  rows_.push_back(first_sample);
  rows_.insert(rows_.end(), row_size() - 1, std::numeric_limits<double>::quiet_NaN());
}

void BurstLog::add_user(std::size_t user, const Measurement& own, const Measurement* first) {
  double* const entry = &rows_[rows_.size() - 3 * (users_ - user)];
  entry[0] = own.snr;
  entry[1] = own.delay;
  entry[2] = own.frequency;
  UserSums& sums = sums_[user];
  ++sums.bodies;
  sums.snr += own.snr;
  sums.power += own.power;
  sums.frequency += own.frequency;
  if (first == nullptr) return;
  ++sums.paired;
  sums.delay_difference += own.delay;
  sums.frequency_difference += own.frequency - first->frequency;
}

void BurstLog::add_fault(std::size_t antenna, Fault fault) {
  if (fault == Fault::none) return;
  FaultCount& count = faults_[antenna][static_cast<std::size_t>(fault)];
  if (count.bodies++ == 0) count.first_sample = rows_[rows_.size() - row_size()];
}

void BurstLog::add_samples(Backend backend, SampleType type, const std::byte* samples,
                           std::size_t values) {
  // The kernel takes as many values at a time as a segment of version 1 has.
  constexpr std::size_t kAtOnce = 2 * radio::kSegment;
  const std::size_t bytes = type == SampleType::int16 ? 2 : 4;
  for (std::size_t i = 0; i + kAtOnce <= values; i += kAtOnce) {
    CFMA_KERNEL(backend, note_extremes)(type, samples + i * bytes, extremes_);
    values_seen_ += kAtOnce;
  }
}

}  // namespace cfma::radio::uplink
