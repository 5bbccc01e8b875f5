#include "codec/interleaver.hpp"

namespace cfma::CFMA_ISA {

void Gathering::gather(const BlockLayout& layout, const void* from, std::size_t first,
                       std::size_t count, Row16* to) const {
  const auto* const values = static_cast<const std::int16_t*>(from);
  with_frames<2>(layout.frames, [&]<std::size_t kFrames>() {
    // From 16 codewords on, a position has a piece in each half of its row.
    constexpr std::size_t kPieces = kFrames >= 16 ? 2 : 1;
    constexpr std::size_t kInRow = kLanes / kFrames;
    const std::uint32_t* offsets = &offsets_[first * kInRow];
    for (std::size_t j = 0; j < count; ++j, offsets += kInRow) {
      auto* const row = reinterpret_cast<std::int16_t*>(to + j);
#pragma GCC unroll 32
      for (std::size_t i = 0; i < kInRow; ++i) {
        const std::int16_t* const source = values + offsets[i];
        for (std::size_t half = 0; half < kPieces * kLanes / 2; half += kLanes / 2) {
          std::memcpy(row + lane_of(i * kFrames) + half, source + half, 2 * kFrames / kPieces);
        }
      }
    }
  });
}

}  // namespace cfma::CFMA_ISA
