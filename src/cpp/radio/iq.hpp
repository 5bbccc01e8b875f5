// Vectors of complex floats, for the radio's kernels. Include from *.kernel.cpp files only.
//
// Data layout: I and Q are one float vector each, so that a complex product needs no shuffles. A
// group of kGroup samples takes kParts such pairs.
#pragma once

#include "radio/samples.hpp"
#include "simd/vec.hpp"

namespace cfma::CFMA_ISA::iq {

using radio::kGroup;

inline constexpr std::size_t kFloatLanes = kLanesOf<F32>;
inline constexpr std::size_t kParts = kGroup / kFloatLanes;

struct Iq {
  F32 re;
  F32 im;
};

CFMA_INLINE Iq operator+(Iq a, Iq b) { return {a.re + b.re, a.im + b.im}; }
CFMA_INLINE Iq operator-(Iq a, Iq b) { return {a.re - b.re, a.im - b.im}; }
CFMA_INLINE Iq operator*(Iq a, Iq b) {
  return {a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re};
}
CFMA_INLINE Iq repeat(float re, float im) { return {splat<F32>(re), splat<F32>(im)}; }

template <int kFirst, std::size_t... kI>
CFMA_INLINE F32 every_other(F32 a, F32 b, std::index_sequence<kI...> /*lanes*/) {
#if defined(__clang__)
  return __builtin_shufflevector(a, b, (2 * kI + kFirst)...);
#else
  return __builtin_shuffle(a, b, I32{(2 * kI + kFirst)...});
#endif
}

// A 32-bit lane holds a whole int16 sample, with I in its low half.
CFMA_INLINE Iq from_pairs(U32 pairs) {
  return {__builtin_convertvector(as<I32>(pairs << 16) >> 16, F32),
          __builtin_convertvector(as<I32>(pairs) >> 16, F32)};
}

}  // namespace cfma::CFMA_ISA::iq
