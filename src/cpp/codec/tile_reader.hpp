// Reads a block of frames from memory, tile by tile. For kernel files.
#pragma once

#include "runtime/buffer.hpp"
#include "simd/transpose.hpp"

namespace cfma::CFMA_ISA {

// A tile takes a few cache lines from each frame, which is more streams than the hardware
// prefetcher follows. So the caller calls this once a row, to request lines of the next tile.
class TileAhead {
 public:
  TileAhead() = default;
  TileAhead(const BlockLayout& layout, const std::int16_t* frames, std::size_t position,
            std::size_t stride)
      : frames_(frames),
        offset_((position + layout.position(layout.tile) - 1) * sizeof *frames),
        stride_(stride * sizeof *frames),
        end_(offset_ + layout.frames * stride_),
        run_(layout.position(layout.tile) * sizeof *frames) {}

  CFMA_INLINE void operator()() {
    if (offset_ == end_) return;
    for (std::size_t back = 0; back < run_; back += 64) prefetch(frames_, offset_ - back);
    offset_ += stride_;
  }

 private:
  const std::int16_t* frames_ = nullptr;
  std::size_t offset_ = 0;
  std::size_t stride_ = 0;
  std::size_t end_ = 0;
  std::size_t run_ = 0;
};

class TileReader {
 public:
  // The layout is the widest that will be used, and must outlive the reader.
  TileReader(const BlockLayout& layout, std::size_t stride)
      : layout_(layout), stride_(stride), runs_(copies() ? kLanes * kRunStride : 0) {}

  // Transposes the tile that starts at row `first`. The calls go through a block in order.
  CFMA_INLINE TileAhead load(const std::int16_t* frames, std::size_t first, Row16* tile) const {
    if (!copies()) {
      load_tile(layout_, frames + layout_.position(first), stride_, tile);
      // After the last tile comes the next block's first, as a rule.
      const std::size_t next = layout_.position(first + layout_.tile);
      return {layout_, frames, next < stride_ ? next : layout_.frames * stride_, stride_};
    }
    if (first % kRun == 0) {
      const std::size_t bytes = min(kRun, stride_ - first) * sizeof *frames;
      for (std::size_t f = 0; f < kLanes; ++f) {
        std::memcpy(&runs_[f * kRunStride], frames + f * stride_ + first, bytes);
      }
    }
    load_tile(layout_, &runs_[first % kRun], kRunStride, tile);
    return {};
  }

 private:
  // The lines of a tile of many long frames fall into the same few sets of the L2 cache and evict
  // each other. Those frames are copied in runs, to a stride that is no power of two.
  static constexpr std::size_t kLongFrame = 4096;
  static constexpr std::size_t kRun = 1024;
  static constexpr std::size_t kRunStride = kRun + kTile;

  bool copies() const { return layout_.frames == kLanes && stride_ >= kLongFrame; }

  const BlockLayout& layout_;
  std::size_t stride_;
  Buffer<std::int16_t> runs_;
};

}  // namespace cfma::CFMA_ISA
