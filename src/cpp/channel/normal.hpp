// Random words and their Box-Muller transform, one draw a lane. Include from kernel files only.
//
// Only +, -, ×, ÷ and the square root are used. IEEE 754 fixes their results, which it does not
// for a library's log and sin, so every back end gives the same bits.
#pragma once

#include <numbers>

#include "simd/vec.hpp"

namespace cfma::CFMA_ISA {

// What Threefry adds to its four words, at the start and after every four rounds.
struct ThreefryKeys {
  explicit ThreefryKeys(const std::uint32_t* key) {
    const std::uint32_t keys[5] = {key[0], key[1], key[2], key[3],
                                   key[0] ^ key[1] ^ key[2] ^ key[3] ^ 0x1BD11BDAU};
    for (std::uint32_t time = 0; time < 6; ++time) {
      for (std::uint32_t i = 0; i < 4; ++i) {
        added[time][i] = splat<U32>(keys[(time + i) % 5] + (i == 3 ? time : 0));
      }
    }
  }

  U32 added[6][4];
};

// Threefry-4x32 with 20 rounds (Salmon et al., SC 2011): turns the counter `x` into random words.
// It needs no wide multiplication, which SIMD lacks, and no state, so lanes may be in any order.
// Each round waits for the last, so several counters take their rounds in turn.
template <std::size_t kCount>
CFMA_INLINE void threefry(U32 (&counters)[kCount][4], const ThreefryKeys& keys) {
  constexpr int turns[8][2] = {{10, 26}, {11, 21}, {13, 27}, {23, 5},
                               {6, 20},  {17, 11}, {25, 10}, {18, 20}};
#pragma GCC unroll 21
  for (std::uint32_t round = 0; round <= 20; ++round) {
#pragma GCC unroll 4
    for (auto& x : counters) {
      if (round % 4 == 0) {
#pragma GCC unroll 4
        for (std::uint32_t i = 0; i < 4; ++i) x[i] += keys.added[round / 4][i];
      }
      if (round == 20) continue;
#pragma GCC unroll 2
      for (std::size_t half = 0; half < 2; ++half) {
        U32& sum = x[2 * half];
        U32& other = x[(half + round) % 2 * 2 + 1];
        const int turn = turns[round % 8][half];
        sum = in_register(sum + other);
        other = in_register((other << turn | other >> (32 - turn)) ^ sum);
      }
    }
  }
}

// The top 31 bits of a word. Only signed integers convert in one instruction everywhere.
CFMA_INLINE F32 top_bits(U32 word) { return __builtin_convertvector(as<I32>(word >> 1), F32); }

// sqrt(-2 ln u) for u = (top_bits(word) + fraction) / 2^31, with 0 < fraction <= 1.
CFMA_INLINE F32 rayleigh(U32 word, F32 fraction) {
  // u = m·2^e with m from 1/√2 to √2, and ln m = 2 atanh s.
  constexpr std::int32_t kRootHalf = 0x3F3504F3;
  const I32 bits = as<I32>(top_bits(word) + fraction) - kRootHalf;
  const F32 e = __builtin_convertvector((bits >> 23) - 31, F32);
  const F32 m = as<F32>((bits & 0x7FFFFF) + kRootHalf);
  const F32 s = (1.0F - m) / (1.0F + m);
  const F32 s2 = s * s;
  const F32 series = 4.0F + s2 * (4.0F / 3 + s2 * (4.0F / 5 + s2 * (4.0F / 7 + s2 * (4.0F / 9))));
  const F32 square = s * series - e * (2 * std::numbers::ln2_v<float>);
  F32 root{};
  for (std::size_t i = 0; i < kLanesOf<F32>; ++i) root[i] = __builtin_sqrtf(square[i]);
  return root;
}

// A uniform point (a, b) on the circle of that radius. The word's top 24 bits give an angle within
// ±π/4, where short series suffice; bit 0 negates its cosine and bit 1 swaps cosine and sine.
CFMA_INLINE void on_circle(F32 radius, U32 word, F32& a, F32& b) {
  const F32 steps = __builtin_convertvector(as<I32>(word) >> 7 | 1, F32);
  const F32 t = steps * (std::numbers::pi_v<float> * 0x1p-26F);
  const F32 t2 = t * t;
  const F32 sine =
      t + t * t2 * (-1.0F / 6 + t2 * (1.0F / 120 + t2 * (-1.0F / 5040 + t2 * (1.0F / 362880))));
  const F32 cosine =
      1.0F + t2 * (-0.5F + t2 * (1.0F / 24 + t2 * (-1.0F / 720 + t2 * (1.0F / 40320))));
  const F32 along = as<F32>(as<U32>(radius * cosine) ^ word << 31);
  const F32 across = radius * sine;
  const I32 swap = as<I32>(word << 30) < 0;
  a = swap ? across : along;
  b = swap ? along : across;
}

}  // namespace cfma::CFMA_ISA
