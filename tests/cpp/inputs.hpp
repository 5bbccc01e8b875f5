// What the tests of the real and of the complex codec both feed them.
#pragma once

#include <bit>
#include <random>
#include <vector>

#include "codec/decoded.hpp"
#include "runtime/parallel.hpp"

namespace cfma::test {

using Bytes = std::vector<std::uint8_t>;
using Counts = std::vector<std::int16_t>;

template <class T>
std::vector<T> random_values(std::size_t size, unsigned seed, unsigned mask = ~0U) {
  std::mt19937 random(seed);
  std::vector<T> values(size);
  for (T& value : values) value = static_cast<T>(random() & mask);
  return values;
}

// The Barnes-Wall profile, raised by `base`.
inline Bytes barnes_wall(std::size_t n, int base) {
  Bytes profile(n);
  for (std::size_t i = 0; i < n; ++i) profile[i] = base + std::popcount(n - 1 - i) / 2;
  return profile;
}

inline Decoded decoded_into(std::vector<Bytes>& messages) {
  Decoded out;
  for (std::size_t k = 0; k < messages.size(); ++k) out.messages[k] = messages[k].data();
  return out;
}

inline Batch batch(std::size_t frames, std::size_t threads) {
  Batch made;
  made.frames = frames;
  made.first_frame = 1ULL << 50;
  made.threads = threads;
  return made;
}

}  // namespace cfma::test
