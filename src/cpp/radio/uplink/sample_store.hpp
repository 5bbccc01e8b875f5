// A stream of samples that comes in chunks, of which any recent run can be read in one piece.
#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <vector>

namespace cfma::radio {

// Samples are numbered from the stream's first.
class SampleStore {
 public:
  explicit SampleStore(std::size_t sample_bytes) : sample_bytes_(sample_bytes) {}

  std::int64_t end() const { return end_; }

  // The chunk is read where it lies, until keep_from.
  void lend(const void* samples, std::size_t count) {
    fresh_ = static_cast<const std::byte*>(samples);
    fresh_first_ = end_;
    end_ += static_cast<std::int64_t>(count);
  }

  // Copies what is still needed of the chunk, and forgets the samples before `first`.
  void keep_from(std::int64_t first) {
    first = std::clamp(first, held_first_, end_);
    const auto dropped =
        static_cast<std::ptrdiff_t>(bytes(std::min(first, fresh_first_) - held_first_));
    held_.erase(held_.begin(), held_.begin() + dropped);
    held_.insert(held_.end(), fresh_ + bytes(std::max(first, fresh_first_) - fresh_first_),
                 fresh_ + bytes(end_ - fresh_first_));
    held_first_ = first;
  }

  // It holds until the next call. Samples that the store lacks are zeros.
  const std::byte* window(std::int64_t first, std::size_t count) {
    const std::int64_t end = first + static_cast<std::int64_t>(count);
    if (first >= fresh_first_ && end <= end_) return fresh_ + bytes(first - fresh_first_);
    if (first >= held_first_ && end <= fresh_first_)
      return held_.data() + bytes(first - held_first_);
    edge_.assign(count * sample_bytes_, std::byte{});
    const auto copy = [&](const std::byte* from, std::int64_t begin, std::int64_t stop) {
      const std::int64_t low = std::max(first, begin);
      const std::int64_t high = std::min(end, stop);
      if (low >= high) return;
      std::memcpy(&edge_[bytes(low - first)], from + bytes(low - begin), bytes(high - low));
    };
    copy(held_.data(), held_first_, fresh_first_);
    copy(fresh_, fresh_first_, end_);
    return edge_.data();
  }

 private:
  std::size_t bytes(std::int64_t samples) const {
    return static_cast<std::size_t>(samples) * sample_bytes_;
  }

  std::size_t sample_bytes_;
  std::vector<std::byte> held_;  // From `held_first_` up to `fresh_first_`.
  std::int64_t held_first_ = 0;
  const std::byte* fresh_ = nullptr;
  std::int64_t fresh_first_ = 0;
  std::int64_t end_ = 0;
  std::vector<std::byte> edge_;
};

}  // namespace cfma::radio
