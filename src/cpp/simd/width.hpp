// The sizes of a block of frames, as code outside the kernels sees them.
#pragma once

#include <cstddef>

#include "simd/backend.hpp"

namespace cfma {

// A block fills at least this many vectors with its samples as bytes.
inline constexpr std::size_t kMinRows = 16;

// The samples from one frame of a block to the next.
constexpr std::size_t padded_length(std::size_t n) { return (n + 31) / 32 * 32; }

// The most frames that a back end works on at once, one in each byte lane.
CFMA_DECLARE_KERNEL(std::size_t block_frames())

}  // namespace cfma
