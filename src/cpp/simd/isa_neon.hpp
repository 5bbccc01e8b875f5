// The functions of isa_portable.hpp in NEON. Included by vec.hpp.
#pragma once

#include <arm_neon.h>

namespace cfma::neon {

CFMA_INLINE int8x16_t raw(I8 v) { return as<int8x16_t>(v); }
CFMA_INLINE int16x8_t raw(I16 v) { return as<int16x8_t>(v); }
CFMA_INLINE uint16x8_t raw(U16 v) { return as<uint16x8_t>(v); }
CFMA_INLINE int32x4_t raw(I32 v) { return as<int32x4_t>(v); }

CFMA_INLINE I8 adds(I8 a, I8 b) { return as<I8>(vqaddq_s8(raw(a), raw(b))); }
CFMA_INLINE I8 subs(I8 a, I8 b) { return as<I8>(vqsubq_s8(raw(a), raw(b))); }
CFMA_INLINE I16 adds(I16 a, I16 b) { return as<I16>(vqaddq_s16(raw(a), raw(b))); }
CFMA_INLINE I16 subs(I16 a, I16 b) { return as<I16>(vqsubq_s16(raw(a), raw(b))); }
CFMA_INLINE I8 abs(I8 a) { return as<I8>(vabsq_s8(raw(a))); }
CFMA_INLINE I16 abs(I16 a) { return as<I16>(vabsq_s16(raw(a))); }
CFMA_INLINE I16 mulhrs(I16 a, I16 b) { return as<I16>(vqrdmulhq_s16(raw(a), raw(b))); }

CFMA_INLINE I32 madd(I16 a, I16 b) {
  const int32x4_t low = vmull_s16(vget_low_s16(raw(a)), vget_low_s16(raw(b)));
  return as<I32>(vpaddq_s32(low, vmull_high_s16(raw(a), raw(b))));
}

CFMA_INLINE I16 madd(U8 a, I8 b) {
  const I16 even = as<I16>(as<U16>(a) & 0xFF) * (as<I16>(as<U16>(b) << 8) >> 8);
  return wrap_add(even, as<I16>(as<U16>(a) >> 8) * (as<I16>(b) >> 8));
}

CFMA_INLINE U16 mulhi(U16 a, U16 b) {
  const uint32x4_t low = vmull_u16(vget_low_u16(raw(a)), vget_low_u16(raw(b)));
  const uint32x4_t high = vmull_high_u16(raw(a), raw(b));
  return as<U16>(vuzp2q_u16(as<uint16x8_t>(low), as<uint16x8_t>(high)));
}

CFMA_INLINE I8 pack(I16 a, I16 b) { return as<I8>(vqmovn_high_s16(vqmovn_s16(raw(a)), raw(b))); }
CFMA_INLINE I16 pack(I32 a, I32 b) { return as<I16>(vqmovn_high_s32(vqmovn_s32(raw(a)), raw(b))); }

CFMA_INLINE I8 lookup(I8 table, I8 index) {
  return as<I8>(vqtbl1q_s8(raw(table), as<uint8x16_t>(index)));
}

CFMA_INLINE I8 pack_high(I16 a, I16 b) {
  return as<I8>(vuzp2q_s8(as<int8x16_t>(a), as<int8x16_t>(b)));
}
CFMA_INLINE I8 inverted_max(I8 a, I8 b) { return ~max(a, b); }
CFMA_INLINE I8 invert_where(I8 a, I8 x, I8 bit) { return a ^ as<I8>(vtstq_s8(raw(x), raw(bit))); }
CFMA_INLINE I8 where_negative(I8 x, I8 a) { return (x < 0) & a; }
CFMA_INLINE I8 invert_where_negative(I8 x, I8 a) { return (x < 0) ^ a; }

CFMA_INLINE I8 raise_negative(I8 a) {
  return as<I8>(vsraq_n_u8(as<uint8x16_t>(a), as<uint8x16_t>(a), 7));
}

CFMA_INLINE I8 scale_bytes(I8 a, U8 weight) {
  const uint8x16_t w = as<uint8x16_t>(weight);
  const int16x8_t low =
      vmulq_s16(vmovl_s8(vget_low_s8(raw(a))), as<int16x8_t>(vmovl_u8(vget_low_u8(w))));
  const int16x8_t high = vmulq_s16(vmovl_high_s8(raw(a)), as<int16x8_t>(vmovl_high_u8(w)));
  return pack_high(as<I16>(low), as<I16>(high));
}

CFMA_INLINE U32 pick_lanes(const std::uint32_t* table, U32 index) {
  return as<U32>(lookup(load<I8>(table), as<I8>(index * 0x04040404 + 0x03020100)));
}

CFMA_INLINE I8 halve_negative(I8 a) { return a >> 1; }
CFMA_INLINE bool any(I8 a) { return vmaxvq_u32(as<uint32x4_t>(a)) != 0; }

template <class Address>
CFMA_INLINE I8 load_chunks(Address address) {
  return load<I8>(address(0));
}
template <class Address>
CFMA_INLINE void store_chunks(I8 v, Address address) {
  store(address(0), v);
}

}  // namespace cfma::neon
