// Complex numbers as I and Q in turn, in vectors of any width. Include from kernel files only.
#pragma once

#include "simd/vec.hpp"

namespace cfma::CFMA_ISA {

// j·v, exactly.
template <class V>
CFMA_INLINE V times_j(V v) {
  using Pairs = Vector<std::uint64_t, sizeof(V)>;
  return as<V>(as<Pairs>(shuffle(v, v, [](std::size_t i) { return i ^ 1; })) ^ 0x80000000U);
}

// Covers the complex numbers from `begin` to `end` with the widest vectors that fit, and calls
// body(V{}, first number) for each. The last may overlap the one before, so `body` must not read
// what it writes.
template <std::size_t kSize = kBytes, class Body>
CFMA_INLINE void cover(std::size_t begin, std::size_t end, Body body) {
  constexpr std::size_t kStep = kSize / 8;
  if (end - begin >= kStep) {
    for (std::size_t i = begin; i + kStep < end; i += kStep) body(Vector<float, kSize>{}, i);
    body(Vector<float, kSize>{}, end - kStep);
  } else if constexpr (kStep > 1) {
    cover<kSize / 2>(begin, end, body);
  }
}

}  // namespace cfma::CFMA_ISA
