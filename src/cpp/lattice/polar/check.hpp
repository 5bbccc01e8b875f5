// The syndrome of the linear check on a polar lattice. For kernel files.
#pragma once

#include "lattice/polar/butterfly.hpp"

namespace cfma::CFMA_ISA {

// Tests one point in each byte lane, and returns 0 in the lanes that pass. The n rows hold the
// points mod 256, and are overwritten by their coordinates. Coordinate i adds check[i] to the
// syndrome if its bit number digit[i] is set.
[[gnu::noinline]] inline I8 failed_checks(I8* points, std::size_t n, const std::uint8_t* digit,
                                          const std::uint16_t* check) {
  butterfly<true>(points, 0, n, [](std::size_t /*first*/) {});
  Row16 syndrome{};
  for (std::size_t i = 0; i < n; ++i) {
    if (check[i] == 0) continue;
    const I8 odd = (points[i] & splat<I8>(1 << digit[i])) != 0;
    const Row16 mask = from_bytes(odd, odd);
    for (int h = 0; h < 2; ++h) syndrome.half[h] ^= mask.half[h] & splat<I16>(check[i]);
  }
  return pack(syndrome.half[0], syndrome.half[1]);
}

}  // namespace cfma::CFMA_ISA
