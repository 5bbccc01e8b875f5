// What a cell keeps for retransmissions: G = Σ Hᴴ·H/σ² and m = Σ Hᴴ·y/σ², for each sample.
//
// They hold all that the slots have told about the users that are still undecoded, and their size
// does not grow. They are stated for signals of unit power, so slots of any scale and power add.
#pragma once

#include <cstddef>

#include "simd/backend.hpp"

namespace cfma {

// Complex rows of n samples: the lower triangle of G row by row, and then mᴴ.
struct Kept {
  static constexpr std::size_t rows(std::size_t users) { return users * (users + 3) / 2; }

  float* data;
  std::size_t users;
  std::size_t n;
  float amplitude;  // Of the signals that the caller's gains and samples refer to.
};

// Adds a slot: samples [antennas][n], gains [antennas][users][n] and noise variances [n].
CFMA_DECLARE_KERNEL(void keep_slot(const Kept& kept, std::size_t antennas, const float* samples,
                                   const float* gains, const float* noise_var))

// Drops a user. Its signal [n] is subtracted, or if that is null, counted as Gaussian noise.
CFMA_DECLARE_KERNEL(void drop_user(const Kept& kept, std::size_t user, const float* signal))

// Writes samples [users][n] and gains [users][users][n] that tell the same in noise of variance 1.
CFMA_DECLARE_KERNEL(void equivalent_slot(const Kept& kept, float* samples, float* gains))

}  // namespace cfma
