// CRC-32C, eight bytes a step: by the instruction that comes with AVX2, or else by eight tables.
#include "radio/crc.hpp"

#include "simd/vec.hpp"

namespace cfma::CFMA_ISA {
namespace {

// Entry [k][b] is the CRC of byte b followed by k zero bytes.
struct Tables {
  std::uint32_t entry[8][256];
};

constexpr Tables kTables = [] {
  constexpr std::uint32_t reflected_polynomial = 0x82F63B78;
  Tables tables{};
  for (std::uint32_t byte = 0; byte < 256; ++byte) {
    std::uint32_t crc = byte;
    for (auto& table : tables.entry) {
      for (int bit = 0; bit < 8; ++bit) crc = crc >> 1 ^ (crc & 1) * reflected_polynomial;
      table[byte] = crc;
    }
  }
  return tables;
}();

CFMA_INLINE std::uint32_t add_word(std::uint32_t crc, std::uint64_t word) {
#if defined(CFMA_ISA_AVX512) || defined(CFMA_ISA_AVX2)
  return static_cast<std::uint32_t>(_mm_crc32_u64(crc, word));
#else
  word ^= crc;
  std::uint32_t sum = 0;
#pragma GCC unroll 8
  for (int k = 0; k < 8; ++k) sum ^= kTables.entry[7 - k][word >> 8 * k & 255];
  return sum;
#endif
}

}  // namespace

void frame_checksums(const std::uint8_t* rows, std::size_t frames, std::size_t stride,
                     std::size_t size, std::uint64_t stream, std::uint64_t first_frame,
                     std::uint32_t* out) {
  const std::uint32_t start = add_word(~0U, stream);
  for (std::size_t frame = 0; frame < frames; ++frame) {
    const std::uint8_t* row = rows + frame * stride;
    std::uint32_t crc = add_word(start, first_frame + frame);
    std::size_t i = 0;
    for (; i + 8 <= size; i += 8) crc = add_word(crc, load<std::uint64_t>(row + i));
    for (; i < size; ++i) crc = crc >> 8 ^ kTables.entry[0][(crc ^ row[i]) & 255];
    out[frame] = ~crc;
  }
}

}  // namespace cfma::CFMA_ISA
