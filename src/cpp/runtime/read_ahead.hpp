// Prefetches the caller's memory while a block is decoded. For kernel files.
#pragma once

#include "runtime/blocks.hpp"
#include "simd/vec.hpp"

namespace cfma::CFMA_ISA {

// Reading a block's samples from memory takes up to half as long as decoding them. The passes over
// a block each call step() as they go, since a burst of prefetches would stall the CPU.
class ReadAhead {
 public:
  // The list ends with an empty entry, and must outlive the block.
  void start(const Upcoming* list) {
    next_ = list;
    take_next();
  }

  CFMA_INLINE void step() {
    if (done_ >= bytes_) return;
    // In a lambda of their own, GCC would drop the prefetches as having no effect.
#pragma GCC unroll 8
    for (std::size_t i = 0; i < kLines; ++i) prefetch(data_, done_ + i * kLine);
    done_ += kLines * kLine;
    if (done_ >= bytes_) take_next();
  }

 private:
  static constexpr std::size_t kLine = 64;
  static constexpr std::size_t kLines = 8;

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
};

}  // namespace cfma::CFMA_ISA
