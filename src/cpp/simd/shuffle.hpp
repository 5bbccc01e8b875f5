// Moves between the lanes of vectors. For kernel files.
#pragma once

#include "simd/vec.hpp"

namespace cfma::CFMA_ISA {

// The lanes whose number has the bit kDistance get 0, and the others the byte kDistance above them.
template <std::size_t kDistance>
CFMA_INLINE I8 shift_down(I8 v) {
  if constexpr (kDistance < 8) {
    using Pair = Vector<Unsigned<2 * kDistance>>;
    return as<I8>(as<Pair>(v) >> 8 * kDistance);
  } else {
    const auto from = [](std::size_t i) {
      return i + ((8 * i & kDistance) != 0 ? kLanesOf<I64> : kDistance / 8);
    };
    return as<I8>(shuffle(as<I64>(v), I64{}, from));
  }
}

// The first kSize bytes of `low`, and then those of `high`. The other lanes hold anything.
template <std::size_t kSize>
CFMA_INLINE I8 join_lanes(I8 low, I8 high) {
  if constexpr (kSize <= 8) {
    using Part = Vector<Unsigned<kSize>>;
    return as<I8>(zip_low(as<Part>(low), as<Part>(high)));
  } else {
    const auto from = [](std::size_t i) {
      return (8 * i & kSize) != 0 ? i + (kBytes - kSize) / 8 : i;
    };
    return as<I8>(shuffle(as<I64>(low), as<I64>(high), from));
  }
}

// In each chunk, kRounds perfect shuffles of the values that kCount vectors hold. Each rotates the
// bits of a value's place to the left, so log2(kCount) of them interleave the vectors, and log2 of
// the values in a chunk take them apart again.
template <std::size_t kRounds, class V, std::size_t kCount>
CFMA_INLINE void riffle(V (&v)[kCount]) {
  if constexpr (kCount > 1) {
#pragma GCC unroll 4
    for (std::size_t round = 0; round < kRounds; ++round) {
      V next[kCount];
#pragma GCC unroll 8
      for (std::size_t i = 0; i < kCount / 2; ++i) {
        next[2 * i] = zip_low(v[i], v[i + kCount / 2]);
        next[2 * i + 1] = zip_high(v[i], v[i + kCount / 2]);
      }
#pragma GCC unroll 16
      for (std::size_t i = 0; i < kCount; ++i) v[i] = next[i];
    }
  }
}

// Chunk c of v[i] changes places with chunk i of v[c].
template <class V>
CFMA_INLINE void transpose_chunks(V (&v)[kChunks]) {
  unrolled<std::countr_zero(kChunks)>([&](std::size_t /*round*/) {
    V next[kChunks];
    unrolled<kChunks / 2>([&](std::size_t i) {
      const I64 a = as<I64>(v[2 * i]);
      const I64 b = as<I64>(v[2 * i + 1]);
      next[i] = as<V>(shuffle(a, b, [](std::size_t j) { return j / 2 * 4 + j % 2; }));
      next[i + kChunks / 2] =
          as<V>(shuffle(a, b, [](std::size_t j) { return j / 2 * 4 + j % 2 + 2; }));
    });
    unrolled<kChunks>([&](std::size_t i) { v[i] = next[i]; });
  });
}

template <class V, std::size_t kCount>
CFMA_INLINE void interleave(V (&v)[kCount]) {
  riffle<std::countr_zero(kCount)>(v);
}

template <class V, std::size_t kCount>
CFMA_INLINE void deinterleave(V (&v)[kCount]) {
  riffle<std::countr_zero(16 / sizeof(Lane<V>))>(v);
}

}  // namespace cfma::CFMA_ISA
