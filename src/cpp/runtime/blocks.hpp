// How a call's frames are cut into blocks. Any cut gives the same bits; this one is the fastest.
#pragma once

#include <cstddef>

#include "simd/backend.hpp"

namespace cfma {

struct BlockSize {
  std::size_t frames;  // A power of two, which selects the layout (simd/rows.hpp).
  std::size_t count;   // The frames after these are padding.
};

// Some of the caller's memory that a thread will soon need: its next samples, or room for messages.
struct Upcoming {
  const void* data = nullptr;
  std::size_t bytes = 0;
};

class BlockCutter {
 public:
  // Frames of n samples, each of which takes `codewords` lanes. Unless `narrow`, the kernel has
  // only the layout with one codeword a lane. With `wide`, full blocks have that layout at any n.
  BlockCutter(Backend backend, std::size_t n, bool narrow, std::size_t codewords = 1,
              bool wide = false);

  // The frames that a thread takes at a time.
  std::size_t share(std::size_t frames, std::size_t threads) const;
  // The first block of `count` frames. No later one is wider.
  BlockSize first_block(std::size_t count) const;

 private:
  std::size_t samples_;  // In a frame.
  std::size_t least_;
  std::size_t most_;
};

}  // namespace cfma
