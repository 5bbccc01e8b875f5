// Stands in for the compiler's header in a build with CFMA_EMULATE_AVX512, so that the AVX-512 back
// end's own source runs on any x86-64 CPU.
#pragma once

#define SIMDE_NO_NATIVE
#define SIMDE_ENABLE_NATIVE_ALIASES
#define SIMDE_NO_INLINE  // Inlined, the emulation takes minutes to compile.
#include <simde/x86/avx512.h>
#include <simde/x86/sse4.2.h>

using __mmask64 = simde__mmask64;

// SIMDe 0.7.4 has a wrong alias for one function, and lacks two.
#undef _mm512_madd_epi16
#define _mm512_madd_epi16 simde_mm512_madd_epi16
#ifndef _mm512_mulhi_epu16
inline __m512i _mm512_mulhi_epu16(__m512i a, __m512i b) {
  const auto half = [&](int which) {
    return _mm256_mulhi_epu16(_mm512_extracti64x4_epi64(a, which),
                              _mm512_extracti64x4_epi64(b, which));
  };
  return _mm512_inserti64x4(_mm512_castsi256_si512(half(0)), half(1), 1);
}
#endif
#ifndef _mm512_cvtps_epi32
inline __m512i _mm512_cvtps_epi32(__m512 a) {
  int __attribute__((vector_size(64))) out;
  for (int i = 0; i < 16; ++i) {
    const bool fits = a[i] >= -0x1p31F && a[i] < 0x1p31F;
    out[i] = fits ? static_cast<int>(__builtin_nearbyintf(a[i])) : INT32_MIN;
  }
  return reinterpret_cast<__m512i>(out);
}
#endif
