#include "simd/width.hpp"

#include "simd/rows.hpp"

namespace cfma::CFMA_ISA {

std::size_t block_frames() { return kLanes; }

}  // namespace cfma::CFMA_ISA
