// The layout of a block of frames: one frame a lane, one row a position.
#pragma once

#include "simd/vec.hpp"

namespace cfma::CFMA_ISA {

// Frames in a block. A row of int8 is one I8, with frame f in lane f.
inline constexpr std::size_t kLanes = kBytes;

// Rows that a pass over a block handles at a time, so that its temporaries stay in the L1 cache.
inline constexpr std::size_t kTile = 32;

// A row of int16. Frame 16c + 8h + i is lane i of chunk c of half[h], which is the order that
// pack and zip turn into a row of int8 and back without crossing chunks.
struct Row16 {
  I16 half[2];
};

CFMA_INLINE Row16 wrap_add(Row16 a, Row16 b) {
  return {wrap_add(a.half[0], b.half[0]), wrap_add(a.half[1], b.half[1])};
}
CFMA_INLINE Row16 wrap_sub(Row16 a, Row16 b) {
  return {wrap_sub(a.half[0], b.half[0]), wrap_sub(a.half[1], b.half[1])};
}

CFMA_INLINE I8 high_bytes(Row16 r) { return pack(r.half[0] >> 8, r.half[1] >> 8); }
CFMA_INLINE Row16 from_bytes(I8 low, I8 high) {
  return {as<I16>(zip_low(low, high)), as<I16>(zip_high(low, high))};
}

// Rows as a flat array of vectors, for work that treats all lanes alike.
CFMA_INLINE I16* vectors(Row16* rows) { return reinterpret_cast<I16*>(rows); }
CFMA_INLINE const I16* vectors(const Row16* rows) { return reinterpret_cast<const I16*>(rows); }

// Asks for the same place in the next tile of a block of `Row`s, since a block of long frames is
// larger than the L2 cache. Only the widest rows gain more by it than the instruction costs.
template <class Row>
CFMA_INLINE void prefetch_next_tile(const void* at) {
  if constexpr (kBytes == 64) prefetch(at, kTile * sizeof(Row));
}

// Where frame f lies among the int16 values of a row.
constexpr std::size_t lane_of(std::size_t f) {
  return f / 8 % 2 * (kLanes / 2) + f / 16 * 8 + f % 8;
}

// Transposes kTile samples of each of kLanes frames, `stride` samples apart, into kTile rows.
// Frames are read in whole vectors: their stride is a power of two, so a cache line that was read
// in part would be evicted before its turn came again.
inline void load_tile(const std::int16_t* frames, std::size_t stride, Row16* rows) {
  for (std::size_t f = 0; f < kLanes; f += 8) {
    for (std::size_t j = 0; j < kTile; j += kLanesOf<I16>) {
      I16 v[8];
      for (std::size_t i = 0; i < 8; ++i) v[i] = load<I16>(frames + (f + i) * stride + j);
      transpose_chunks(v);
      for (std::size_t i = 0; i < 8; ++i) {
        store_chunks(reinterpret_cast<std::int16_t*>(rows + j + i) + lane_of(f), 8 * sizeof(Row16),
                     as<I8>(v[i]));
      }
    }
  }
}

// The inverse of load_tile.
inline void store_tile(const Row16* rows, std::int16_t* frames, std::size_t stride) {
  for (std::size_t f = 0; f < kLanes; f += 8) {
    for (std::size_t j = 0; j < kTile; j += kLanesOf<I16>) {
      I16 v[8];
      for (std::size_t i = 0; i < 8; ++i) {
        v[i] = as<I16>(load_chunks(reinterpret_cast<const std::int16_t*>(rows + j + i) + lane_of(f),
                                   8 * sizeof(Row16)));
      }
      transpose_chunks(v);
      for (std::size_t i = 0; i < 8; ++i) store(frames + (f + i) * stride + j, v[i]);
    }
  }
}

// Transposes `count` bytes (a multiple of 16) of each of kLanes frames into rows.
inline void load_bytes(const std::uint8_t* frames, std::size_t stride, std::size_t count,
                       I8* rows) {
  for (std::size_t j = 0; j < count; j += 16) {
    I8 v[16];
    for (std::size_t i = 0; i < 16; ++i) v[i] = load_chunks(frames + i * stride + j, 16 * stride);
    transpose_chunks(v);
    for (std::size_t i = 0; i < 16; ++i) rows[j + i] = v[i];
  }
}

// The inverse of load_bytes.
inline void store_bytes(const I8* rows, std::size_t count, std::uint8_t* frames,
                        std::size_t stride) {
  for (std::size_t j = 0; j < count; j += 16) {
    I8 v[16];
    for (std::size_t i = 0; i < 16; ++i) v[i] = rows[j + i];
    transpose_chunks(v);
    for (std::size_t i = 0; i < 16; ++i) store_chunks(frames + i * stride + j, 16 * stride, v[i]);
  }
}

}  // namespace cfma::CFMA_ISA
