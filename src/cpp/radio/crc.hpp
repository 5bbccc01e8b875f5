// The checksum of each frame of a recording.
#pragma once

#include <cstddef>
#include <cstdint>

#include "simd/backend.hpp"

namespace cfma {

// For each of `frames` rows that lie `stride` bytes apart, writes the CRC-32C of `stream` and the
// frame's number, as eight little-endian bytes each, followed by the row's first `size` bytes.
CFMA_DECLARE_KERNEL(void frame_checksums(const std::uint8_t* rows, std::size_t frames,
                                         std::size_t stride, std::size_t size, std::uint64_t stream,
                                         std::uint64_t first_frame, std::uint32_t* out))

}  // namespace cfma
