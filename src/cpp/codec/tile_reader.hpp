// Reads a block of frames from memory, tile by tile. For kernel files.
#pragma once

#include "runtime/buffer.hpp"
#include "simd/rows.hpp"

namespace cfma::CFMA_ISA {

// A tile takes one cache line from each frame, which is more streams than the hardware prefetcher
// follows. So the caller calls this now and then, and each call requests a line of the next tile.
class Prefetch {
 public:
  Prefetch() = default;
  Prefetch(const std::int16_t* frames, std::size_t first, std::size_t stride)
      : frames_(frames),
        offset_((first + kTile - 1) * sizeof *frames),
        stride_(stride * sizeof *frames),
        end_(offset_ + kLanes * stride_) {}

  CFMA_INLINE void operator()() {
    if (offset_ == end_) return;
    prefetch(frames_, offset_);
    offset_ += stride_;
  }

 private:
  const std::int16_t* frames_ = nullptr;
  std::size_t offset_ = 0;
  std::size_t stride_ = 0;
  std::size_t end_ = 0;
};

class TileReader {
 public:
  explicit TileReader(std::size_t rows)
      : rows_(rows), runs_(rows >= kLongFrame ? kLanes * kRunStride : 0) {}

  // Transposes rows [first, first + kTile). The calls go through a block in order.
  CFMA_INLINE Prefetch load(const std::int16_t* frames, std::size_t first, Row16* tile) const {
    if (rows_ < kLongFrame) {
      load_tile(frames + first, rows_, tile);
      // After the last tile comes the next block's first, as a rule.
      return {frames, first + kTile < rows_ ? first + kTile : kLanes * rows_, rows_};
    }
    if (first % kRun == 0) {
      const std::size_t bytes = min(kRun, rows_ - first) * sizeof *frames;
      for (std::size_t f = 0; f < kLanes; ++f) {
        std::memcpy(&runs_[f * kRunStride], frames + f * rows_ + first, bytes);
      }
    }
    load_tile(&runs_[first % kRun], kRunStride, tile);
    return {};
  }

 private:
  // The lines of a tile of long frames fall into the same few sets of the L2 cache and evict each
  // other. Those frames are copied in runs, to a stride that is no power of two.
  static constexpr std::size_t kLongFrame = 4096;
  static constexpr std::size_t kRun = 1024;
  static constexpr std::size_t kRunStride = kRun + kTile;

  std::size_t rows_;
  Buffer<std::int16_t> runs_;
};

}  // namespace cfma::CFMA_ISA
