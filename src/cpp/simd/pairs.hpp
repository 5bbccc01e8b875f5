// Complex products of int16 values whose I and Q are neighbours, each with a factor of its own. For
// kernel files.
#pragma once

#include "simd/vec.hpp"

namespace cfma::CFMA_ISA {

CFMA_INLINE I16 swap_parts(I16 v) {
  return shuffle(v, v, [](std::size_t i) { return i ^ 1; });
}

// The I of one vector, and the Q of another.
CFMA_INLINE I16 alternate(I16 in_phase, I16 quadrature) {
  if constexpr (kChunks == 1) {
    return as<I16>((as<U32>(in_phase) & 0xFFFF) | (as<U32>(quadrature) & 0xFFFF0000));
  }
  return shuffle(in_phase, quadrature, [](std::size_t i) { return i + i % 2 * kLanesOf<I16>; });
}

// The upper 16 bits of each lane of `in_phase` and of `quadrature`, side by side.
CFMA_INLINE U32 upper_halves(U32 in_phase, U32 quadrature) {
  return as<U32>(alternate(as<I16>(in_phase >> 16), as<I16>(quadrature)));
}

// Values in the two forms in which one madd is a whole part of their product with (re, im).
struct Pairs {
  CFMA_INLINE explicit Pairs(I16 v)
      : conjugate(wrap_mul(v, as<I16>(splat<U32>(0xFFFF0001)))), swapped(swap_parts(v)) {}

  I16 conjugate;
  I16 swapped;
};

// A sum of such products, mod 2^32.
struct PairSum {
  CFMA_INLINE void add(const Pairs& values, I16 factors) {
    in_phase += as<U32>(madd(values.conjugate, factors));
    quadrature += as<U32>(madd(values.swapped, factors));
  }

  // Times 2^(up - 16), to the nearest integer, mod 2^16.
  template <class Shift>
  CFMA_INLINE I16 rounded(Shift up) const {
    return as<I16>(upper_halves((in_phase << up) + 0x8000, (quadrature << up) + 0x8000));
  }

  U32 in_phase;
  U32 quadrature;
};

}  // namespace cfma::CFMA_ISA
