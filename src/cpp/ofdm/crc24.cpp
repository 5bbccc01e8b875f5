// Eight bytes a step, by eight tables. The register is the top three bytes of a word.
#include "ofdm/crc24.hpp"

#include <array>

namespace cfma {
namespace {

constexpr std::uint32_t crc24_shifted(std::uint32_t crc) {
  return crc << 1 ^ (crc >> 31) * 0x864CFB00;
}

// Entry [k][b] is the remainder of byte b followed by k zero bytes.
constexpr auto kCrc24Tables = [] {
  std::array<std::array<std::uint32_t, 256>, 8> tables{};
  for (std::uint32_t byte = 0; byte < 256; ++byte) {
    std::uint32_t crc = byte << 24;
    for (auto& table : tables) {
      for (int bit = 0; bit < 8; ++bit) crc = crc24_shifted(crc);
      table[byte] = crc;
    }
  }
  return tables;
}();

}  // namespace

std::uint32_t crc24(const std::uint8_t* bytes, std::size_t bits) {
  std::uint32_t crc = 0xB704CE00;
  for (; bits >= 64; bits -= 64, bytes += 8) {
    std::uint32_t sum = 0;
    for (int k = 7; k >= 0; --k) {
      sum ^= kCrc24Tables[7 - k][k < 3 ? (crc >> (24 - 8 * k) & 255) ^ bytes[k] : bytes[k]];
    }
    crc = sum;
  }
  for (; bits >= 8; bits -= 8) crc = crc << 8 ^ kCrc24Tables[0][crc >> 24 ^ *bytes++];
  for (std::size_t bit = 0; bit < bits; ++bit) {
    crc = crc24_shifted(crc ^ (static_cast<std::uint32_t>(*bytes) << (24 + bit) & 0x80000000));
  }
  return crc >> 8;
}

}  // namespace cfma
