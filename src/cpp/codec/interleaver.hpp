// Moves a block between the order of a wideband link's samples and that of its lattice. For kernel
// files.
//
// In a block each position is a few whole pieces of memory, so any order costs one copy of each.
// A table with a value for each run is spread over the positions in the same way, tile by tile.
#pragma once

#include "codec/spec.hpp"
#include "runtime/buffer.hpp"
#include "simd/rows.hpp"

namespace cfma::CFMA_ISA {

// For each position of a block, the position of another block that it takes.
class Gathering {
 public:
  explicit Gathering(std::size_t positions = 0) : offsets_(positions) {}

  // Position j takes index(j). `key` tells this index from the last one, to save the work.
  template <class Index>
  void prepare(const BlockLayout& layout, std::size_t key, Index index) {
    if (layout.frames == frames_ && key == key_) return;
    frames_ = layout.frames;
    key_ = key;
    for (std::size_t j = 0; j < offsets_.size(); ++j) {
      offsets_[j] = static_cast<std::uint32_t>(lane_of(index(j) * frames_));
    }
  }

  // Row j, where a row is one position and so needs no copy.
  const Row16& row(const Row16* from, std::size_t j) const {
    return *reinterpret_cast<const Row16*>(reinterpret_cast<const std::int16_t*>(from) +
                                           offsets_[j]);
  }

  // `count` rows, from row `first` on.
  void gather(const BlockLayout& layout, const void* from, std::size_t first, std::size_t count,
              Row16* to) const;

 private:
  Buffer<std::uint32_t> offsets_;  // In int16 values.
  std::size_t frames_ = 0;
  std::size_t key_ = 0;
};

// The same for a single frame, where a position is too small a piece to copy quickly. So it joins
// the values of kWays arrays into one chunk for each index, and takes those apart again.
class FrameGathering {
 public:
  static constexpr std::size_t kWays = 4;

  template <class Index>
  void prepare(std::size_t positions, std::size_t key, Index index) {
    if (offsets_.size() == positions && key == key_) return;
    key_ = key;
    offsets_ = Buffer<std::uint32_t>(positions);
    for (std::size_t j = 0; j < positions; ++j) {
      const std::size_t at = index(j);
      const std::size_t chunk = at / kPairs * kPairs + at % 4 * kChunks + at % kPairs / 4;
      offsets_[lane_of(2 * j) / 2] = static_cast<std::uint32_t>(16 * chunk);
    }
  }

  // From `count` arrays of `size` pairs of I and Q, which lie `stride` values apart, to the first
  // `rows` rows of as many blocks. Those may lie where the arrays do. It overwrites kWays blocks
  // at `room`.
  void gather(const std::int16_t* from, std::size_t stride, std::size_t size, std::size_t count,
              Row16* const* to, std::size_t rows, Row16* room) const;

 private:
  static constexpr std::size_t kPairs = kLanesOf<U32>;

  Buffer<std::uint32_t> offsets_;  // In bytes, for each pair of lanes of a block.
  std::size_t key_ = 0;
};

// The rows of a block up to the end of the last tile that holds a position which is sent.
inline std::size_t sent_rows(const Format& format, const BlockLayout& layout) {
  const std::size_t rows = (format.samples() * layout.frames + kLanes - 1) / kLanes;
  return (rows + layout.tile - 1) / layout.tile * layout.tile;
}

// Zeroes the positions of a block that a shortened lattice does not send, as far as they lie in
// the tile that starts at row `first`.
CFMA_INLINE void clear_known(const Format& format, const BlockLayout& layout, Row16* block,
                             std::size_t first) {
  const std::size_t sent = format.samples() * layout.frames;
  for (std::size_t j = max(first, sent / kLanes); j < first + layout.tile; ++j) {
    const I8 kept = first_lanes(j == sent / kLanes ? sent % kLanes : 0);
    const Row16 mask = from_bytes(kept, kept);
    for (int h = 0; h < 2; ++h) block[j].half[h] &= mask.half[h];
  }
}

}  // namespace cfma::CFMA_ISA
