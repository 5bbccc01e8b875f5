#include "runtime/frames.hpp"

#include <bit>

namespace cfma {
namespace {

static_assert(std::endian::native == std::endian::little, "cfma needs a little-endian CPU");

constexpr std::uint64_t kLowBits = 0x0101010101010101;
// Multiplying by this reverses eight bits while it moves them from eight bytes to one.
constexpr std::uint64_t kSpread = 0x8040201008040201;

}  // namespace

bool pack_bits(const std::uint8_t* bits, std::size_t count, std::uint8_t* packed) {
  std::uint64_t seen = 0;
  const auto pack = [&](std::size_t byte, std::size_t size) {
    std::uint64_t word = 0;
    std::memcpy(&word, bits + 8 * byte, size);
    seen |= word;
    packed[byte] = static_cast<std::uint8_t>(word * kSpread >> 56);
  };
  for (std::size_t byte = 0; byte < count / 8; ++byte) pack(byte, 8);
  if (count % 8 != 0) pack(count / 8, count % 8);
  return (seen & ~kLowBits) == 0;
}

void join_packed(const std::uint8_t* first, const std::uint8_t* second, std::size_t bits,
                 std::uint8_t* both) {
  if (bits == 0) return;
  const std::size_t size = packed_size(bits);
  const std::size_t used = bits % 8;
  std::memcpy(both, first, size);
  if (used == 0) {
    std::memcpy(both + size, second, size);
    return;
  }
  both[size - 1] |= second[0] >> used;
  for (std::size_t i = 0; i + 1 < size; ++i) {
    both[size + i] = static_cast<std::uint8_t>((second[i] << 8 | second[i + 1]) >> used);
  }
  if (used > 4) both[2 * size - 1] = static_cast<std::uint8_t>(second[size - 1] << (8 - used));
}

void split_packed(const std::uint8_t* both, std::size_t bits, std::uint8_t* first,
                  std::uint8_t* second) {
  if (bits == 0) return;
  const std::size_t size = packed_size(bits);
  const std::size_t used = bits % 8;
  const std::uint8_t* const from = both + bits / 8;
  std::memcpy(first, both, size);
  for (std::size_t i = 0; i + 1 < size; ++i) {
    second[i] = static_cast<std::uint8_t>((from[i] << 8 | from[i + 1]) >> (8 - used));
  }
  const unsigned next = used > 4 ? from[size] : 0;
  second[size - 1] = static_cast<std::uint8_t>((from[size - 1] << 8 | next) >> (8 - used));
}

}  // namespace cfma
