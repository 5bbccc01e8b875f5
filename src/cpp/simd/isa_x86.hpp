// The functions of isa_portable.hpp in AVX2 and AVX-512BW. Included by vec.hpp.
#pragma once

// GCC 12 warns of the deliberately undefined registers in its own intrinsics.
#pragma GCC diagnostic push
#pragma GCC diagnostic ignored "-Wuninitialized"
#if !defined(__clang__)
#pragma GCC diagnostic ignored "-Wmaybe-uninitialized"
#endif
#include <immintrin.h>
#pragma GCC diagnostic pop

namespace cfma::CFMA_ISA {

#if defined(CFMA_ISA_AVX512)
#define CFMA_MM(name) _mm512_##name
using Raw = __m512i;
#else
#define CFMA_MM(name) _mm256_##name
using Raw = __m256i;
#endif

template <class V>
CFMA_INLINE Raw raw(V v) {
  return reinterpret_cast<Raw>(v);
}

CFMA_INLINE I8 adds(I8 a, I8 b) { return as<I8>(CFMA_MM(adds_epi8)(raw(a), raw(b))); }
CFMA_INLINE I8 subs(I8 a, I8 b) { return as<I8>(CFMA_MM(subs_epi8)(raw(a), raw(b))); }
CFMA_INLINE I16 adds(I16 a, I16 b) { return as<I16>(CFMA_MM(adds_epi16)(raw(a), raw(b))); }
CFMA_INLINE I16 subs(I16 a, I16 b) { return as<I16>(CFMA_MM(subs_epi16)(raw(a), raw(b))); }
CFMA_INLINE I8 abs(I8 a) { return as<I8>(CFMA_MM(abs_epi8)(raw(a))); }
CFMA_INLINE I16 abs(I16 a) { return as<I16>(CFMA_MM(abs_epi16)(raw(a))); }
CFMA_INLINE I16 mulhrs(I16 a, I16 b) { return as<I16>(CFMA_MM(mulhrs_epi16)(raw(a), raw(b))); }
CFMA_INLINE I32 madd(I16 a, I16 b) { return as<I32>(CFMA_MM(madd_epi16)(raw(a), raw(b))); }
CFMA_INLINE I16 madd(U8 a, I8 b) { return as<I16>(CFMA_MM(maddubs_epi16)(raw(a), raw(b))); }
CFMA_INLINE U16 mulhi(U16 a, U16 b) { return as<U16>(CFMA_MM(mulhi_epu16)(raw(a), raw(b))); }
CFMA_INLINE I8 pack(I16 a, I16 b) { return as<I8>(CFMA_MM(packs_epi16)(raw(a), raw(b))); }
CFMA_INLINE I16 pack(I32 a, I32 b) { return as<I16>(CFMA_MM(packs_epi32)(raw(a), raw(b))); }

CFMA_INLINE I8 halve_negative(I8 a) { return as<I8>(CFMA_MM(avg_epu8)(raw(a), raw(~I8{}))); }

CFMA_INLINE I8 lookup(I8 table, I8 index) {
  return as<I8>(CFMA_MM(shuffle_epi8)(raw(table), raw(index)));
}

CFMA_INLINE I8 scale_bytes(I8 a, U8 weight) {
  const U16 even = as<U16>(CFMA_MM(maddubs_epi16)(raw(as<U16>(weight) & 0x00FF), raw(a)));
  const U16 odd = as<U16>(CFMA_MM(maddubs_epi16)(raw(as<U16>(weight) & 0xFF00), raw(a)));
  return as<I8>(even >> 8 | (odd & 0xFF00));
}

CFMA_INLINE U32 pick_lanes(const std::uint32_t* table, U32 index) {
#if defined(CFMA_ISA_AVX512)
  return as<U32>(_mm512_permutexvar_epi32(raw(index), load<Raw>(table)));
#else
  return as<U32>(_mm256_permutevar8x32_epi32(load<Raw>(table), raw(index)));
#endif
}

CFMA_INLINE __m128i load_chunk(const void* from) {
  return _mm_loadu_si128(static_cast<const __m128i*>(from));
}
CFMA_INLINE void store_chunk(void* to, __m128i chunk) {
  _mm_storeu_si128(static_cast<__m128i*>(to), chunk);
}

#if defined(CFMA_ISA_AVX512)

CFMA_INLINE I8 pack_high(I16 a, I16 b) {
  const Raw odd = _mm512_set1_epi64(0x0F0D0B0907050301);
  const Raw first = _mm512_shuffle_epi8(raw(a), odd);
  return as<I8>(_mm512_mask_shuffle_epi8(first, 0xFF00FF00FF00FF00, raw(b), odd));
}

// Only one port takes a maximum, and max is a ^ b ^ min.
CFMA_INLINE I8 inverted_max(I8 a, I8 b) {
  return as<I8>(_mm512_ternarylogic_epi32(raw(a), raw(b), raw(min(a, b)), 0x69));
}

CFMA_INLINE I8 invert_where(I8 a, I8 x, I8 bit) {
  const __mmask64 set = _mm512_test_epi8_mask(raw(x), raw(bit));
  return as<I8>(_mm512_mask_sub_epi8(raw(a), set, _mm512_set1_epi8(-1), raw(a)));
}

// A comparison gives a mask, which is slow to come back to a vector. A byte shuffle gives 0 for a
// negative index, and so tests a sign at once.
CFMA_INLINE I8 where_negative(I8 x, I8 a) { return ~lookup(~I8{}, x) & a; }

CFMA_INLINE I8 invert_where_negative(I8 x, I8 a) {
  return as<I8>(_mm512_ternarylogic_epi32(raw(lookup(~I8{}, x)), raw(a), raw(a), 0xC3));
}

CFMA_INLINE I8 raise_negative(I8 a) {
  const __mmask64 negative = _mm512_cmplt_epi8_mask(raw(a), _mm512_setzero_si512());
  return as<I8>(_mm512_mask_sub_epi8(raw(a), negative, raw(a), _mm512_set1_epi8(-1)));
}

CFMA_INLINE bool any(I8 a) { return _mm512_test_epi64_mask(raw(a), raw(a)) != 0; }

template <class Address>
CFMA_INLINE I8 load_chunks(Address address) {
  Raw v = _mm512_castsi128_si512(load_chunk(address(0)));
  v = _mm512_inserti32x4(v, load_chunk(address(1)), 1);
  v = _mm512_inserti32x4(v, load_chunk(address(2)), 2);
  return as<I8>(_mm512_inserti32x4(v, load_chunk(address(3)), 3));
}

template <class Address>
CFMA_INLINE void store_chunks(I8 v, Address address) {
  store_chunk(address(0), _mm512_castsi512_si128(raw(v)));
  store_chunk(address(1), _mm512_extracti32x4_epi32(raw(v), 1));
  store_chunk(address(2), _mm512_extracti32x4_epi32(raw(v), 2));
  store_chunk(address(3), _mm512_extracti32x4_epi32(raw(v), 3));
}

#else

CFMA_INLINE I8 pack_high(I16 a, I16 b) { return pack(a >> 8, b >> 8); }
CFMA_INLINE I8 inverted_max(I8 a, I8 b) { return ~max(a, b); }
CFMA_INLINE I8 invert_where(I8 a, I8 x, I8 bit) { return a ^ ((x & bit) == bit); }
CFMA_INLINE I8 where_negative(I8 x, I8 a) { return (x < 0) & a; }
CFMA_INLINE I8 invert_where_negative(I8 x, I8 a) { return (x < 0) ^ a; }
CFMA_INLINE I8 raise_negative(I8 a) { return a - (a < 0); }
CFMA_INLINE bool any(I8 a) { return _mm256_testz_si256(raw(a), raw(a)) == 0; }

template <class Address>
CFMA_INLINE I8 load_chunks(Address address) {
  return as<I8>(_mm256_set_m128i(load_chunk(address(1)), load_chunk(address(0))));
}

template <class Address>
CFMA_INLINE void store_chunks(I8 v, Address address) {
  store_chunk(address(0), _mm256_castsi256_si128(raw(v)));
  store_chunk(address(1), _mm256_extracti128_si256(raw(v), 1));
}

#endif

}  // namespace cfma::CFMA_ISA
