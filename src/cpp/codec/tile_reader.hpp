// Reads a block of frames from memory, tile by tile. For kernel files.
#pragma once

#include "codec/kernels.hpp"
#include "codec/weighted_sum.hpp"
#include "runtime/buffer.hpp"
#include "simd/count_converter.hpp"
#include "simd/transpose.hpp"

namespace cfma::CFMA_ISA {

// It transposes a run of several tiles at a time: a single tile has so little of each frame that
// most cache lines would be fetched twice. Samples other than a whole block of int16 are first
// converted, run by run.
class TileReader {
 public:
  // The layout must outlive the reader.
  TileReader(const BlockLayout& layout, std::size_t n)
      : layout_(layout), n_(n), rows_(kRun), counts_(kLanes * (kRun + kTile)) {}

  // Makes the tile that starts at row `first` ready. The calls go through a block in order. False
  // if a sample is not finite.
  bool load(const RealBlock& block, std::size_t first) const {
    return (first & (kRun - 1)) != 0 ||
           std::visit([&](const auto* frames) { return load_run(block, frames, first); },
                      block.samples);
  }

  RowSource source() const { return {rows_.data(), kRun - 1}; }
  Row16* tile(std::size_t first) const { return &rows_[first & (kRun - 1)]; }

 private:
  static constexpr std::size_t kRun = 4 * kTile;  // In rows.

  template <class Sample>
  bool load_run(const RealBlock& block, const Sample* frames, std::size_t first) const {
    const std::size_t n = n_;
    const std::size_t count = block.size.count;
    const std::size_t position = layout_.position(first);
    BlockLayout run = layout_;
    run.tile = min(kRun, run.rows - first);
    if constexpr (std::is_same_v<Sample, std::int16_t>) {
      if (count == run.frames && n == padded_length(n)) {
        load_tile(run, frames + position, n, rows_.data());
        return true;
      }
    }
    const std::size_t length = run.position(run.tile);
    const std::size_t stride = run.position(kRun) + kTile;  // No power of two.
    std::int16_t* const counts = counts_.data();
    CountConverter<Sample> convert(block.gain);
    for (std::size_t f = 0; f < count; ++f) {
      convert(frames + f * n + position, min(length, n - position), counts + f * stride);
    }
    load_tile(run, counts, stride, rows_.data());
    return convert.all_finite();
  }

  const BlockLayout& layout_;
  std::size_t n_;
  Buffer<Row16> rows_;
  Buffer<std::int16_t> counts_;
};

}  // namespace cfma::CFMA_ISA
