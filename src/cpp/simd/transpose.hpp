// From frames that lie `stride` values apart to the rows of a block, and back. For kernel files.
#pragma once

#include "simd/rows.hpp"

namespace cfma::CFMA_ISA {

// One tile, whose first position `frames` points at.
void load_tile(const BlockLayout& layout, const std::int16_t* frames, std::size_t stride,
               Row16* tile);
void store_tile(const BlockLayout& layout, const Row16* tile, std::int16_t* frames,
                std::size_t stride);

// The same for frames that hold I and Q in turn. Frame f is the block's codewords 2f and 2f + 1.
void load_complex_tile(const BlockLayout& layout, const std::int16_t* frames, std::size_t stride,
                       Row16* tile);
void store_complex_tile(const BlockLayout& layout, const Row16* tile, std::int16_t* frames,
                        std::size_t stride);

// `count` bytes, a multiple of 16, of each of `width` frames, as the array [byte][frame].
void load_bytes(const std::uint8_t* frames, std::size_t stride, std::size_t count, I8* rows,
                std::size_t width = kLanes);
void store_bytes(const I8* rows, std::size_t count, std::uint8_t* frames, std::size_t stride,
                 std::size_t width = kLanes);

}  // namespace cfma::CFMA_ISA
