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

// out = c[0] + x·(c[1] + x·(...)). Each step waits for the last, so several take theirs in turn.
template <std::size_t kCount, std::size_t kTerms>
CFMA_INLINE void polynomial(const float (&c)[kTerms], const F32 (&x)[kCount], F32 (&out)[kCount]) {
  unrolled<kCount>([&](std::size_t i) { out[i] = splat<F32>(c[kTerms - 1]); });
  unrolled<kTerms - 1>([&](std::size_t t) {
    unrolled<kCount>([&](std::size_t i) { out[i] = in_register(x[i] * out[i]); });
    unrolled<kCount>([&](std::size_t i) { out[i] = in_register(c[kTerms - 2 - t] + out[i]); });
  });
}

// Turns each value v, above 0 and at most 2^31, into sqrt(-2 ln(v / 2^31)).
template <std::size_t kCount>
CFMA_INLINE void rayleigh(F32 (&values)[kCount]) {
  // v / 2^31 = m·2^e with m from 1/√2 to √2, and ln m = 2 atanh s.
  constexpr std::int32_t kRootHalf = 0x3F3504F3;
  F32 s[kCount];
  F32 s2[kCount];
  F32 series[kCount];
  unrolled<kCount>([&](std::size_t i) {
    const I32 bits = as<I32>(values[i]) - kRootHalf;
    const F32 e = __builtin_convertvector((bits >> 23) - 31, F32);
    const F32 m = as<F32>((bits & 0x7FFFFF) + kRootHalf);
    s[i] = in_register((1.0F - m) / (1.0F + m));
    values[i] = in_register(e * (2 * std::numbers::ln2_v<float>));
  });
  unrolled<kCount>([&](std::size_t i) { s2[i] = s[i] * s[i]; });
  polynomial({4.0F, 4.0F / 3, 4.0F / 5, 4.0F / 7, 4.0F / 9}, s2, series);
  unrolled<kCount>([&](std::size_t i) {
    const F32 square = s[i] * series[i] - values[i];
    F32 root{};
    for (std::size_t j = 0; j < kLanesOf<F32>; ++j) root[j] = __builtin_sqrtf(square[j]);
    values[i] = root;
  });
}

// Calls put(i, a, b) with a uniform point on the circle of radius(i). The top 24 bits of word(i)
// give an angle within ±π/4, where short series suffice; bit 0 negates its cosine and bit 1 swaps
// cosine and sine.
template <std::size_t kCount, class Radius, class Word, class Put>
CFMA_INLINE void on_circle(Radius radius, Word word, Put put) {
  F32 t[kCount];
  F32 t2[kCount];
  F32 sine[kCount];
  F32 cosine[kCount];
  unrolled<kCount>([&](std::size_t i) {
    const F32 steps = __builtin_convertvector(as<I32>(word(i)) >> 7 | 1, F32);
    t[i] = in_register(steps * (std::numbers::pi_v<float> * 0x1p-26F));
  });
  unrolled<kCount>([&](std::size_t i) { t2[i] = t[i] * t[i]; });
  polynomial({-1.0F / 6, 1.0F / 120, -1.0F / 5040, 1.0F / 362880}, t2, sine);
  unrolled<kCount>([&](std::size_t i) { sine[i] = in_register(t[i] + t[i] * t2[i] * sine[i]); });
  polynomial({1.0F, -0.5F, 1.0F / 24, -1.0F / 720, 1.0F / 40320}, t2, cosine);
  unrolled<kCount>([&](std::size_t i) {
    const F32 along = as<F32>(as<U32>(radius(i) * cosine[i]) ^ word(i) << 31);
    const F32 across = radius(i) * sine[i];
    const I32 swap = as<I32>(word(i) << 30) < 0;
    put(i, swap ? across : along, swap ? along : across);
  });
}

}  // namespace cfma::CFMA_ISA
