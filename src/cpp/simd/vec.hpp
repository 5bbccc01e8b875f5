// The vector types that every kernel is written over. Include from *.kernel.cpp files only.
//
// The types are the compiler's own vectors, so arithmetic, shifts, comparisons and ?: work lane by
// lane on every back end. Signed overflow is undefined, as for scalars: use wrap_add and its kin
// where a value may wrap. The isa_*.hpp files add what has no operator; isa_portable.hpp states
// what each of those functions means.
//
// A vector is made of 16-byte chunks. Shuffles and packs stay inside a chunk, as x86 has them.
//
// Kernel files must not instantiate shared out-of-line code (std::vector growth, strings,
// exceptions' messages): the linker could pick the AVX copy for everyone. Use Buffer and pointers.
#pragma once

#include <bit>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <type_traits>
#include <utility>

#define CFMA_INLINE [[gnu::always_inline]] inline
// For a lambda deep in a tree of branches, which GCC would take for cold and leave as a call.
#define CFMA_HOT __attribute__((always_inline))

namespace cfma::CFMA_ISA {

#if defined(CFMA_ISA_AVX512)
inline constexpr std::size_t kBytes = 64;
#elif defined(CFMA_ISA_AVX2)
inline constexpr std::size_t kBytes = 32;
#else
inline constexpr std::size_t kBytes = 16;
#endif
inline constexpr std::size_t kChunks = kBytes / 16;

#if defined(CFMA_ISA_AVX512) || defined(__aarch64__)
inline constexpr std::size_t kRegisters = 32;
#else
inline constexpr std::size_t kRegisters = 16;
#endif
// Whether a comparison gives a mask that the next instruction can obey at no cost.
inline constexpr bool kHasMasks = kBytes == 64;

template <class T, std::size_t kSize>
struct VectorOf {
  using Type __attribute__((vector_size(kSize))) = T;
};
template <class T, std::size_t kSize = kBytes>
using Vector = typename VectorOf<T, kSize>::Type;

template <std::size_t kSize>
using Unsigned =
    std::conditional_t<kSize <= 2, std::conditional_t<kSize == 1, std::uint8_t, std::uint16_t>,
                       std::conditional_t<kSize == 4, std::uint32_t, std::uint64_t>>;

using I8 = std::int8_t __attribute__((vector_size(kBytes)));
using U8 = std::uint8_t __attribute__((vector_size(kBytes)));
using I16 = std::int16_t __attribute__((vector_size(kBytes)));
using U16 = std::uint16_t __attribute__((vector_size(kBytes)));
using I32 = std::int32_t __attribute__((vector_size(kBytes)));
using U32 = std::uint32_t __attribute__((vector_size(kBytes)));
using I64 = std::int64_t __attribute__((vector_size(kBytes)));
using U64 = std::uint64_t __attribute__((vector_size(kBytes)));
using F32 = float __attribute__((vector_size(kBytes)));
using F64 = double __attribute__((vector_size(kBytes)));

template <class V>
using Lane = std::remove_cvref_t<decltype(std::declval<V>()[0])>;
template <class V>
inline constexpr std::size_t kLanesOf = sizeof(V) / sizeof(Lane<V>);

// The same bits as another vector type.
template <class To, class From>
CFMA_INLINE To as(From v) {
  return reinterpret_cast<To>(v);
}

template <class V, class T>
CFMA_INLINE V splat(T value) {
  return static_cast<Lane<V>>(value) - V{};
}

template <class V>
CFMA_INLINE V load(const void* from) {
  V v;
  std::memcpy(&v, from, sizeof v);
  return v;
}

template <class V>
CFMA_INLINE void store(void* to, V v) {
  std::memcpy(to, &v, sizeof v);
}

// Keeps a value as it is. GCC would load it again for each use, and x86 has few load ports.
template <class V>
CFMA_INLINE V in_register(V v) {
#if defined(__AVX2__) && !defined(__clang__)
  __asm__("" : "+v"(v));
#endif
  return v;
}

// Asks for the memory `bytes` after an address to be brought into a cache. It need not exist.
template <int kCacheLevel = 2>
CFMA_INLINE void prefetch(const void* at, std::size_t bytes) {
  const std::uintptr_t address = reinterpret_cast<std::uintptr_t>(at) + bytes;
  // NOLINTNEXTLINE(*-int-to-ptr)
  __builtin_prefetch(reinterpret_cast<const void*>(address), 0, 4 - kCacheLevel);
}

template <class V>
CFMA_INLINE constexpr V min(V a, V b) {
  return a < b ? a : b;
}

template <class V>
CFMA_INLINE constexpr V max(V a, V b) {
  return a > b ? a : b;
}

CFMA_INLINE I8 wrap_add(I8 a, I8 b) { return as<I8>(as<U8>(a) + as<U8>(b)); }
CFMA_INLINE I8 wrap_sub(I8 a, I8 b) { return as<I8>(as<U8>(a) - as<U8>(b)); }
CFMA_INLINE I16 wrap_add(I16 a, I16 b) { return as<I16>(as<U16>(a) + as<U16>(b)); }
CFMA_INLINE I16 wrap_sub(I16 a, I16 b) { return as<I16>(as<U16>(a) - as<U16>(b)); }
CFMA_INLINE I16 wrap_mul(I16 a, I16 b) { return as<I16>(as<U16>(a) * as<U16>(b)); }

template <class From, class V, std::size_t... kI>
CFMA_INLINE V shuffle_lanes(V a, V b, std::index_sequence<kI...> /*lanes*/) {
#if defined(__clang__)
  return __builtin_shufflevector(a, b, From{}(kI)...);
#else
  using Index = decltype(a < b);
  return __builtin_shuffle(a, b, Index{From{}(kI)...});
#endif
}

// Lane i is lane from(i) of a followed by b. `from` captures nothing.
template <class V, class From>
CFMA_INLINE V shuffle(V a, V b, From /*from*/) {
  return shuffle_lanes<From>(a, b, std::make_index_sequence<kLanesOf<V>>{});
}

template <std::size_t kHalf, class V>
CFMA_INLINE V zip(V a, V b) {
  return shuffle(a, b, [](std::size_t i) {
    constexpr std::size_t per = 16 / sizeof(Lane<V>);
    return i / per * per + kHalf * per / 2 + i % per / 2 + i % 2 * kLanesOf<V>;
  });
}

// a0 b0 a1 b1 ... from the low half of each chunk, and from the high half.
template <class V>
CFMA_INLINE V zip_low(V a, V b) {
  return zip<0>(a, b);
}
template <class V>
CFMA_INLINE V zip_high(V a, V b) {
  return zip<1>(a, b);
}

// body(0), body(1), ... with no loop left, so that arrays of vectors stay in registers.
template <std::size_t kCount, class Body>
[[gnu::flatten]] CFMA_INLINE void unrolled(Body body) {
#pragma GCC unroll 16
  for (std::size_t i = 0; i < kCount; ++i) body(i);
}

}  // namespace cfma::CFMA_ISA

#if defined(CFMA_ISA_AVX512) || defined(CFMA_ISA_AVX2)
#include "simd/isa_x86.hpp"
#elif defined(CFMA_ISA_NEON)
#include "simd/isa_neon.hpp"
#else
#include "simd/isa_portable.hpp"
#endif
