// Prefetches the next block's samples while this one is decoded. For kernel files.
#pragma once

#include "runtime/blocks.hpp"
#include "simd/vec.hpp"

namespace cfma::CFMA_ISA {

// Reading a block's samples from memory takes up to half as long as decoding them. The passes over
// a block each call step() as they go, since a burst of prefetches would stall the CPU.
class ReadAhead {
 public:
  // There will be about `steps` calls.
  void start(Upcoming upcoming, std::size_t steps) {
    upcoming_ = upcoming;
    done_ = 0;
    step_ = min(upcoming.bytes / (steps * kLine) + 1, kMostLines) * kLine;
  }

  CFMA_INLINE void step() {
    if (done_ >= upcoming_.bytes) return;
    for (std::size_t byte = 0; byte < step_; byte += kLine) prefetch(upcoming_.data, done_ + byte);
    done_ += step_;
  }

 private:
  static constexpr std::size_t kLine = 64;
  static constexpr std::size_t kMostLines = 8;

  Upcoming upcoming_;
  std::size_t done_ = 0;
  std::size_t step_ = 0;
};

}  // namespace cfma::CFMA_ISA
