// The vector functions in plain C++, which also defines them for the other back ends.
// Included by vec.hpp.
#pragma once

namespace cfma::portable {

template <class V>
CFMA_INLINE V saturating_sum(V a, V b, V sum, Lane<V> largest) {
  const V overflowed = ((sum ^ a) & (sum ^ b)) < 0;
  return overflowed ? as<V>(a < 0) ^ largest : sum;
}

// Saturating sums and differences.
CFMA_INLINE I8 adds(I8 a, I8 b) { return saturating_sum(a, b, wrap_add(a, b), INT8_MAX); }
CFMA_INLINE I8 subs(I8 a, I8 b) { return saturating_sum(a, ~b, wrap_sub(a, b), INT8_MAX); }
CFMA_INLINE I16 adds(I16 a, I16 b) { return saturating_sum(a, b, wrap_add(a, b), INT16_MAX); }
CFMA_INLINE I16 subs(I16 a, I16 b) { return saturating_sum(a, ~b, wrap_sub(a, b), INT16_MAX); }

// The most negative value maps to itself.
CFMA_INLINE I8 abs(I8 a) { return a < 0 ? wrap_sub(I8{}, a) : a; }
CFMA_INLINE I16 abs(I16 a) { return a < 0 ? wrap_sub(I16{}, a) : a; }

// (a·b + 2^14) >> 15. The two must not both be -32768.
CFMA_INLINE I16 mulhrs(I16 a, I16 b) {
  I16 out{};
  for (int i = 0; i < 8; ++i) out[i] = static_cast<std::int16_t>((a[i] * b[i] + 0x4000) >> 15);
  return out;
}

// a[2i]·b[2i] + a[2i + 1]·b[2i + 1], mod 2^32.
CFMA_INLINE I32 madd(I16 a, I16 b) {
  const auto low = [](I16 v) { return as<I32>(as<U32>(v) << 16) >> 16; };
  return as<I32>(as<U32>(low(a) * low(b)) + as<U32>((as<I32>(a) >> 16) * (as<I32>(b) >> 16)));
}

// a[2i]·b[2i] + a[2i + 1]·b[2i + 1], which must fit an int16.
CFMA_INLINE I16 madd(U8 a, I8 b) {
  const I16 even = as<I16>(as<U16>(a) & 0xFF) * (as<I16>(as<U16>(b) << 8) >> 8);
  return wrap_add(even, as<I16>(as<U16>(a) >> 8) * (as<I16>(b) >> 8));
}

// (a·b) >> 16.
CFMA_INLINE U16 mulhi(U16 a, U16 b) {
  U16 out{};
  for (int i = 0; i < 8; ++i) out[i] = static_cast<std::uint16_t>(std::uint32_t{a[i]} * b[i] >> 16);
  return out;
}

template <class Narrow, class Wide>
CFMA_INLINE Narrow pack_clamped(Wide a, Wide b, int largest) {
  const Wide top = splat<Wide>(largest);
  a = min(max(a, ~top), top);
  b = min(max(b, ~top), top);
  Narrow out{};
  for (std::size_t i = 0; i < kLanesOf<Wide>; ++i) {
    out[i] = static_cast<Lane<Narrow>>(a[i]);
    out[i + kLanesOf<Wide>] = static_cast<Lane<Narrow>>(b[i]);
  }
  return out;
}

// Each chunk of the result is a's chunk and then b's, narrowed with saturation.
CFMA_INLINE I8 pack(I16 a, I16 b) { return pack_clamped<I8>(a, b, INT8_MAX); }
CFMA_INLINE I16 pack(I32 a, I32 b) { return pack_clamped<I16>(a, b, INT16_MAX); }

// The same order, for the high bytes.
CFMA_INLINE I8 pack_high(I16 a, I16 b) {
  return shuffle(as<I8>(a), as<I8>(b), [](std::size_t i) { return 2 * i + 1; });
}

// table[index] inside each chunk, for indices 0 to 15.
CFMA_INLINE I8 lookup(I8 table, I8 index) {
  I8 out{};
  for (int i = 0; i < 16; ++i) out[i] = table[index[i] & 15];
  return out;
}

// ~max(a, b), which is cheap beside min(a, b).
CFMA_INLINE I8 inverted_max(I8 a, I8 b) { return ~max(a, b); }

// ~a where `x` has `bit` set, a elsewhere. Each lane of `bit` holds one bit.
CFMA_INLINE I8 invert_where(I8 a, I8 x, I8 bit) { return a ^ ((x & bit) == bit); }

// a where x is negative, 0 elsewhere.
CFMA_INLINE I8 where_negative(I8 x, I8 a) { return (x < 0) & a; }

// ~a where x is negative, a elsewhere.
CFMA_INLINE I8 invert_where_negative(I8 x, I8 a) { return (x < 0) ^ a; }

// a + 1 where a is negative, a elsewhere.
CFMA_INLINE I8 raise_negative(I8 a) { return a - (a < 0); }

// a >> 1, where every lane is negative.
CFMA_INLINE I8 halve_negative(I8 a) { return as<I8>(as<U16>(a) >> 1) | splat<I8>(INT8_MIN); }

// (a·weight) >> 8.
CFMA_INLINE I8 scale_bytes(I8 a, U8 weight) {
  const I16 low = as<I16>(as<U16>(a) << 8) >> 8;
  const U16 even = as<U16>(low * as<I16>(as<U16>(weight) & 0xFF));
  const U16 odd = as<U16>((as<I16>(a) >> 8) * as<I16>(as<U16>(weight) >> 8));
  return as<I8>(even >> 8 | (odd & 0xFF00));
}

// Lane i is table[index[i]]. Each index is less than the lanes, and a whole vector may be read.
CFMA_INLINE U32 pick_lanes(const std::uint32_t* table, U32 index) {
  return U32{table[index[0]], table[index[1]], table[index[2]], table[index[3]]};
}

// Whether any bit is set.
CFMA_INLINE bool any(I8 a) { return (as<U64>(a)[0] | as<U64>(a)[1]) != 0; }

// Chunk c of the vector lies at address(c).
template <class Address>
CFMA_INLINE I8 load_chunks(Address address) {
  return load<I8>(address(0));
}
template <class Address>
CFMA_INLINE void store_chunks(I8 v, Address address) {
  store(address(0), v);
}

}  // namespace cfma::portable
