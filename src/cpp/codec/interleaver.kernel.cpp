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

void FrameGathering::gather(const std::int16_t* from, std::size_t stride, std::size_t size,
                            std::size_t count, Row16* const* to, std::size_t rows,
                            Row16* room) const {
  for (std::size_t first = 0; first < count; first += kWays) {
    const std::int16_t* sources[kWays];
    I16* targets[kWays];
    for (std::size_t i = 0; i < kWays; ++i) {  // The last array stands in for any that are missing.
      sources[i] = from + min(first + i, count - 1) * stride;
      targets[i] = vectors(to[min(first + i, count - 1)]);
    }
    U32 v[kWays];
    U32* joined = reinterpret_cast<U32*>(room);
    for (std::size_t at = 0; at < size; at += kPairs, joined += kWays) {
      unrolled<kWays>([&](std::size_t i) { v[i] = load<U32>(sources[i] + 2 * at); });
      interleave(v);
      unrolled<kWays>([&](std::size_t i) { joined[i] = v[i]; });
    }
    const auto* const chunks = reinterpret_cast<const char*>(room);
    const std::uint32_t* offsets = offsets_.data();
    for (std::size_t j = 0; j < 2 * rows; ++j, offsets += kPairs) {
      unrolled<kWays>([&](std::size_t i) {
        v[i] = as<U32>(load_chunks([&](std::size_t c) { return chunks + offsets[4 * c + i]; }));
      });
      deinterleave(v);
      unrolled<kWays>([&](std::size_t i) { targets[i][j] = as<I16>(v[i]); });
    }
  }
}

}  // namespace cfma::CFMA_ISA
