// Moves frames between the caller's arrays and a block's padded ones.
#pragma once

#include <cstddef>
#include <cstdint>
#include <cstring>
#include <vector>

namespace cfma {

constexpr std::size_t packed_size(std::size_t bits) { return (bits + 7) / 8; }

// Values that start on a cache line, and are zero when new. Kernel files use Buffer.
template <class T>
class AlignedArray {
 public:
  explicit AlignedArray(std::size_t size = 0) { reserve(size); }
  // Makes room for at least so many.
  void reserve(std::size_t size) {
    const std::size_t lines = size * sizeof(T) / sizeof(Line) + 1;
    if (lines > lines_.size()) lines_.resize(lines);
  }
  T* data() { return reinterpret_cast<T*>(lines_.data()); }

 private:
  struct alignas(64) Line {
    std::uint8_t bytes[64];
  };
  std::vector<Line> lines_;
};

template <class T>
void copy_frames(const T* from, std::size_t from_stride, T* to, std::size_t to_stride,
                 std::size_t frames, std::size_t size) {
  if (size == 0) return;
  for (std::size_t f = 0; f < frames; ++f) {
    std::memcpy(to + f * to_stride, from + f * from_stride, size * sizeof(T));
  }
}

// One bit a byte to eight, the first in the highest place. False if a byte is neither 0 nor 1.
bool pack_bits(const std::uint8_t* bits, std::size_t count, std::uint8_t* packed);

// Joins two packed messages of `bits` bits each, whose spare bits are 0.
void join_packed(const std::uint8_t* first, const std::uint8_t* second, std::size_t bits,
                 std::uint8_t* both);
// Takes them apart again. The spare bits of the results hold anything.
void split_packed(const std::uint8_t* both, std::size_t bits, std::uint8_t* first,
                  std::uint8_t* second);

}  // namespace cfma
