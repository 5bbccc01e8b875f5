// The syndrome of the linear check on a polar lattice. Include from *.kernel.cpp files only.
#pragma once

#include "simd/vec.hpp"

namespace cfma::CFMA_ISA {

// Tests one point in each byte lane, and returns 0 in the lanes that pass. Row j, at
// points[j * stride], holds sample j mod 256; the rows are overwritten by the coordinates.
// Coordinate i adds check[i] to the syndrome if its bit number digit[i] is set.
inline I8 failed_checks(I8* points, std::size_t stride, std::size_t n, const std::uint8_t* digit,
                        const std::uint16_t* check) {
  // Depth first, so that all but the first few passes stay in the cache.
  for (std::size_t start = 0; start < n; start += 2) {
    for (std::size_t half = (start == 0 ? n : start & -start) / 2; half > 0; half /= 2) {
      for (std::size_t j = start; j < start + half; ++j) {
        points[j * stride] = wrap_sub(points[j * stride], points[(j + half) * stride]);
      }
    }
  }
  I16 low{};
  I16 high{};
  for (std::size_t i = 0; i < n; ++i) {
    if (check[i] == 0) continue;
    const I8 odd = (points[i * stride] & splat<I8>(1 << digit[i])) != 0;
    low ^= as<I16>(zip_low(odd, odd)) & splat<I16>(check[i]);
    high ^= as<I16>(zip_high(odd, odd)) & splat<I16>(check[i]);
  }
  return pack(low, high);
}

}  // namespace cfma::CFMA_ISA
