// A complex number in each lane of a vector, with the parts apart. For kernel files.
//
// Each operation has the order of base/complex.hpp, so a lane of doubles gives the same bits.
#pragma once

#include "simd/vec.hpp"

namespace cfma::CFMA_ISA {

template <class V>
struct ComplexLanes {
  using Self = ComplexLanes;

  CFMA_INLINE friend Self operator+(Self a, Self b) { return {a.re + b.re, a.im + b.im}; }
  CFMA_INLINE friend Self operator-(Self a, Self b) { return {a.re - b.re, a.im - b.im}; }
  CFMA_INLINE friend Self operator*(Self a, V b) { return {a.re * b, a.im * b}; }
  CFMA_INLINE friend Self operator*(Self a, Self b) {
    return {a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re};
  }
  CFMA_INLINE friend Self conj(Self a) { return {a.re, -a.im}; }

  V re, im;
};

}  // namespace cfma::CFMA_ISA
