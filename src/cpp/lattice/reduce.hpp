// Reduction of whole frames mod a link's lattice.
#pragma once

#include "lattice/lattice.hpp"
#include "simd/backend.hpp"

namespace cfma {

// Writes `frames` frames of n samples mod the lattice, which has passed check_lattice.
CFMA_DECLARE_KERNEL(void reduce_frames(const Lattice& lattice, std::size_t n, int frac_bits,
                                       const std::int16_t* in, std::size_t frames,
                                       std::int16_t* out))

}  // namespace cfma
