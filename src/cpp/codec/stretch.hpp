// A2's second coordinate is a multiple of √3/2. Its links hold every odd sample in counts √3 times
// as large as the others, which puts the lattice, and so the dither's period, on the integers.
// For kernel files.
#pragma once

#include "simd/rows.hpp"

namespace cfma::CFMA_ISA {

// From the channel's counts to the lattice's: 18919 / 2^15 is 1/√3.
CFMA_INLINE void shrink_odd_rows(Row16* tile) {
  for (std::size_t j = 1; j < kTile; j += 2) {
    for (I16& v : tile[j].half) v = mulhrs(v, splat<I16>(18919));
  }
}

// From the lattice's counts to the channel's: 23988 / 2^15 is √3 - 1.
CFMA_INLINE void stretch_odd_rows(Row16* tile) {
  for (std::size_t j = 1; j < kTile; j += 2) {
    for (I16& v : tile[j].half) v = wrap_add(v, mulhrs(v, splat<I16>(23988)));
  }
}

}  // namespace cfma::CFMA_ISA
