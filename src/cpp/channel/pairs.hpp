// Complex numbers as I and Q in turn, in vectors of any width. Include from kernel files only.
#pragma once

#include "simd/vec.hpp"

namespace cfma::CFMA_ISA {

template <class V>
CFMA_INLINE V swap_pairs(V v) {
  return shuffle(v, v, [](std::size_t i) { return i ^ 1; });
}

template <class V>
CFMA_INLINE V negate_real(V v) {
  return as<V>(as<Vector<std::uint64_t, sizeof(V)>>(v) ^ 0x80000000U);
}

// j·v, exactly.
template <class V>
CFMA_INLINE V times_j(V v) {
  return negate_real(swap_pairs(v));
}

// Calls body(V{}) with the widest vector that `count` complex numbers fill, if there are any.
template <std::size_t kSize = kBytes, class Body>
CFMA_INLINE void with_widest(std::size_t count, Body body) {
  if (count >= kSize / 8) {
    body(Vector<float, kSize>{});
  } else if constexpr (kSize > 8) {
    with_widest<kSize / 2>(count, body);
  }
}

// Calls body(first number) for vectors that cover the complex numbers from `begin` to `end`. The
// last may overlap the one before, so `body` must not read what it writes.
template <class V, class Body>
CFMA_INLINE void cover_with(std::size_t begin, std::size_t end, Body body) {
  constexpr std::size_t kStep = sizeof(V) / 8;
  for (std::size_t i = begin; i + kStep < end; i += kStep) body(i);
  body(end - kStep);
}

// Covers those numbers with the widest vectors V that fit, and calls body(V{}, first number).
template <class Body>
CFMA_INLINE void cover(std::size_t begin, std::size_t end, Body body) {
  with_widest(end - begin, [&]<class V>(V type) CFMA_HOT {
    cover_with<V>(begin, end, [&](std::size_t i) CFMA_HOT { body(type, i); });
  });
}

}  // namespace cfma::CFMA_ISA
