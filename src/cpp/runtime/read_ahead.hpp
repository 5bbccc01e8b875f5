// Prefetches the caller's memory while a block is decoded. For kernel files.
#pragma once

#include "runtime/blocks.hpp"
#include "simd/rows.hpp"

namespace cfma::CFMA_ISA {

// Reading a block's samples from memory takes up to half as long as decoding them. The passes over
// a block call step() about once a tile, and the prefetches are spread evenly over those steps: a
// CPU that gets them faster than memory can answer either stalls or drops them.
class ReadAhead {
 public:
  // The list ends with an empty entry, and must outlive the block.
  void start(const Upcoming* list) {
    std::size_t bytes = 0;
    for (const Upcoming* entry = list; entry->bytes != 0; ++entry) bytes += entry->bytes;
    // This block will take about as many steps as the last.
    burst_ = min(bytes / kLine / (std::exchange(steps_, 0) + 1) + 2, kMostLines) * kLine;
    next_ = list;
    take_next();
  }

  CFMA_INLINE void step() {
    ++steps_;
    if (done_ >= bytes_) return;
    const std::size_t end = done_ + burst_;
    // In a lambda of their own, GCC would drop the prefetches as having no effect.
    for (std::size_t at = done_; at < end; at += kLine) prefetch<1>(data_, at);
    done_ = end;
    if (done_ >= bytes_) take_next();
  }

  // As the function of that name, with a step for each kEvery rows.
  template <std::size_t kEvery, std::size_t kStep = 8, class Body>
  CFMA_INLINE void each_row(std::size_t count, Body body) {
    for (std::size_t j = 0; j < count; j += kStep) {
      if (j % kEvery == 0) step();
      unrolled<kStep>([&](std::size_t i) { body(j + i); });
    }
  }

 private:
  static constexpr std::size_t kLine = 64;
  static constexpr std::size_t kMostLines = 16;  // In a step.

  CFMA_INLINE void take_next() {
    data_ = next_->data;
    bytes_ = next_->bytes;
    done_ = 0;
    ++next_;
  }

  const Upcoming* next_ = nullptr;
  const void* data_ = nullptr;
  std::size_t bytes_ = 0;
  std::size_t done_ = 0;
  std::size_t burst_ = 0;  // The bytes of a step.
  std::size_t steps_ = 0;
};

}  // namespace cfma::CFMA_ISA
