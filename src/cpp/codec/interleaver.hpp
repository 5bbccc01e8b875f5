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
  void prepare(const BlockLayout& layout, std::size_t key, bool from_frame, Index index) {
    if (layout.frames == frames_ && key == key_) return;
    frames_ = layout.frames;
    key_ = key;
    for (std::size_t j = 0; j < offsets_.size(); ++j) {
      const std::size_t at = index(j) * frames_;
      offsets_[j] = static_cast<std::uint32_t>(from_frame ? at : lane_of(at));
    }
  }

  // `count` rows, from row `first` on. `from` is a block or, if it was prepared so, a single frame
  // with I and Q in turn.
  void gather(const BlockLayout& layout, const void* from, std::size_t first, std::size_t count,
              Row16* to) const;

 private:
  Buffer<std::uint32_t> offsets_;  // In int16 values.
  std::size_t frames_ = 0;
  std::size_t key_ = 0;
};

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
