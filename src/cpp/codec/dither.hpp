// The dither of a block of frames. For kernel files.
//
// Each (seed, user, frame) has its own SFC16 generator (Doty-Humphrey's Small Fast Chaotic, with
// 16-bit words), so one vector step gives a row of samples. Stored data depends on these bits.
#pragma once

#include "codec/spec.hpp"
#include "simd/rows.hpp"

namespace cfma::CFMA_ISA {

class Dither {
 public:
  // Starts kLanes frames.
  void start(const Format& format, std::size_t user, const std::uint64_t* frames) {
    const std::uint64_t stream = split_mix(split_mix(format.seed) + user);
    std::uint16_t words[4][kLanes];
    for (std::size_t f = 0; f < kLanes; ++f) {
      const std::uint64_t key = split_mix(stream + frames[f]);
      for (int i = 0; i < 4; ++i) words[i][lane_of(f)] = static_cast<std::uint16_t>(key >> 16 * i);
    }
    for (std::size_t h = 0; h < 2; ++h) {
      const auto word = [&](int i) { return load<U16>(words[i] + h * kLanes / 2); };
      state_[h] = {word(0), word(1), word(2), word(3)};
    }
    period_ = format.dither_periods[user];
  }

  // Writes the next kTile rows. The work is all in registers, so it can hide the wait for memory
  // that `meanwhile` starts after each row.
  template <class Meanwhile>
  CFMA_INLINE void next(Row16* tile, Meanwhile&& meanwhile) {
    State low = state_[0];
    State high = state_[1];
#pragma GCC unroll 2
    for (std::size_t j = 0; j < kTile; ++j) {
      tile[j] = {low.next(), high.next()};
      meanwhile();
    }
    state_[0] = low;
    state_[1] = high;
    if (period_ == 0) return;
    const U16 period = splat<U16>(period_);
    I16* const v = vectors(tile);
    for (std::size_t i = 0; i < 2 * kTile; ++i) v[i] = as<I16>(mulhi(as<U16>(v[i]), period));
  }

 private:
  // One output of SplitMix64 from the state z.
  static constexpr std::uint64_t split_mix(std::uint64_t z) {
    z += 0x9E3779B97F4A7C15;
    z = (z ^ (z >> 30)) * 0xBF58476D1CE4E5B9;
    z = (z ^ (z >> 27)) * 0x94D049BB133111EB;
    return z ^ (z >> 31);
  }

  struct State {
    CFMA_INLINE I16 next() {
      const U16 out = a + b + counter;
      counter += 1;
      a = b ^ (b >> 5);
      b = c + (c << 3);
      c = ((c << 6) | (c >> 10)) + out;
      return as<I16>(out);
    }
    U16 a, b, c, counter;
  };

  State state_[2] = {};
  std::uint16_t period_ = 0;
};

}  // namespace cfma::CFMA_ISA
