#pragma once

#include <cstddef>

#include "simd/backend.hpp"

namespace cfma {

// The frames that a back end works on at once, one in each byte lane.
CFMA_DECLARE_KERNEL(std::size_t block_frames())

}  // namespace cfma
