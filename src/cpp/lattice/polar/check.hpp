// The syndrome of the linear check on a polar lattice. For kernel files.
#pragma once

#include "lattice/polar/butterfly.hpp"

namespace cfma::CFMA_ISA {

// Tests one point in each of the first `frames` lanes, and returns 0 in those that pass. The block
// holds the points mod 256, and is overwritten by their coordinates. Coordinate i adds check[i] to
// the syndrome if its bit number digit[i] is set. Below kLanes frames, a spare row follows the
// block.
[[gnu::noinline]] inline I8 failed_checks(I8* points, std::size_t n, const std::uint8_t* digit,
                                          const std::uint16_t* check, std::size_t frames = kLanes) {
  BlockLayout layout(n, frames);
  layout.rows = n * frames / kLanes;  // A list's frames may be shorter than a tile.
  Butterfly<true>::in_place(layout, points);
  const auto* const bytes = reinterpret_cast<const std::int8_t*>(points);
  Row16 syndrome{};
  for (std::size_t i = 0; i < n; ++i) {
    if (check[i] == 0) continue;
    const I8 odd = (load<I8>(bytes + i * frames) & splat<I8>(1 << digit[i])) != 0;
    const Row16 mask = from_bytes(odd, odd);
    for (int h = 0; h < 2; ++h) syndrome.half[h] ^= mask.half[h] & splat<I16>(check[i]);
  }
  return pack(syndrome.half[0], syndrome.half[1]);
}

}  // namespace cfma::CFMA_ISA
