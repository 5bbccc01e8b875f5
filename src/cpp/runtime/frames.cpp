#include "runtime/frames.hpp"

#include <array>
#include <bit>

namespace cfma {
namespace {

static_assert(std::endian::native == std::endian::little, "cfma needs a little-endian CPU");

constexpr std::uint64_t kLowBits = 0x0101010101010101;
// Multiplying by this reverses eight bits while it moves them between one byte and eight.
constexpr std::uint64_t kSpread = 0x8040201008040201;

constexpr auto kUnpacked = [] {
  std::array<std::uint64_t, 256> table{};
  for (std::size_t byte = 0; byte < 256; ++byte) table[byte] = (byte * kSpread >> 7) & kLowBits;
  return table;
}();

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

void unpack_bits(const std::uint8_t* packed, std::size_t count, std::uint8_t* bits) {
  const std::size_t whole = count / 8;
  for (std::size_t i = 0; i < whole; ++i) std::memcpy(bits + 8 * i, &kUnpacked[packed[i]], 8);
  if (count % 8 != 0) std::memcpy(bits + 8 * whole, &kUnpacked[packed[whole]], count % 8);
}

}  // namespace cfma
