#include "radio/aligned/front_end.hpp"

#include <algorithm>
#include <cstring>
#include <stdexcept>
#include <utility>

namespace cfma::radio::aligned {
namespace {

template <class T>
Pilots read_pilots(const std::byte* segment) {
  T values[kPilots][2];
  std::memcpy(values, segment, sizeof values);
  Pilots pilots;
  for (std::size_t i = 0; i < kPilots; ++i) {
    pilots[i] = {static_cast<double>(values[i][0]), static_cast<double>(values[i][1])};
  }
  return pilots;
}

}  // namespace

FrontEnd::FrontEnd(Backend backend, SampleType type, const Tracker& tracker,
                   std::vector<Stretch> stretches, std::uint64_t first_body, double step)
    : backend_(backend),
      type_(type),
      tracker_(tracker),
      stretches_(std::move(stretches)),
      first_body_(first_body),
      step_(step) {
  if (stretches_.empty()) throw std::invalid_argument("stretches is empty; it needs at least one");
}

void FrontEnd::measure(const std::byte* segment) {
  while (tracker_.measured() >= stretches_[stretch_].end) ++stretch_;
  if (tracker_.measured() >= first_body_) {
    CFMA_KERNEL(backend_, note_extremes)(type_, segment, extremes_);
  }
  tracker_.measure(
      type_ == SampleType::int16 ? read_pilots<std::int16_t>(segment) : read_pilots<float>(segment),
      stretches_[stretch_].amplitude);
}

std::size_t FrontEnd::push(const void* samples, std::size_t count, bool last, std::int16_t* out) {
  const std::uint64_t end = stretches_.back().end;
  const std::uint64_t first = tracker_.corrected();
  const std::size_t sample_bytes = type_ == SampleType::int16 ? 4 : 8;
  const std::size_t size = kSegment * sample_bytes;

  // Complete the last held segment. The ones after it are read where they lie.
  const auto* data = static_cast<const std::byte*>(samples);
  const std::byte* const stop = data + count * sample_bytes;
  const std::size_t fill = std::min((size - held_.size() % size) % size, count * sample_bytes);
  held_.insert(held_.end(), data, data + fill);
  data += fill;
  const std::uint64_t first_fresh = first + held_.size() / size;
  const auto segment = [&](std::uint64_t number) {
    return number < first_fresh ? held_.data() + (number - first) * size
                                : data + (number - first_fresh) * size;
  };

  std::size_t bodies = 0;
  log_.clear();
  const auto correct_next = [&] {
    const std::uint64_t number = tracker_.corrected();
    const Correction correction = tracker_.next(step_);
    if (number < first_body_) return;
    log_.push_back(tracker_.latest_gain());
    log_.push_back(tracker_.latest_frequency());
    CFMA_KERNEL(backend_, correct_body)(type_, segment(number) + kPilots * sample_bytes, correction,
                                        tracker_.spin(), out + 2 * kBody * bodies++);
  };
  const std::uint64_t complete = first_fresh + static_cast<std::size_t>(stop - data) / size;
  while (tracker_.measured() < std::min(complete, end)) {
    measure(segment(tracker_.measured()));
    if (tracker_.measured() > tracker_.corrected() + Tracker::kReach) correct_next();
  }
  if (last || tracker_.measured() == end) {
    while (tracker_.corrected() < tracker_.measured()) correct_next();
    held_.clear();
    return bodies;
  }

  const std::uint64_t next = tracker_.corrected();
  const auto used = static_cast<std::ptrdiff_t>((std::min(next, first_fresh) - first) * size);
  held_.erase(held_.begin(), held_.begin() + used);
  held_.insert(held_.end(), segment(std::max(next, first_fresh)), stop);
  return bodies;
}

}  // namespace cfma::radio::aligned
