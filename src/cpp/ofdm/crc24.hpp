// The CRC of a slot's payload.
#pragma once

#include <cstddef>
#include <cstdint>

namespace cfma {

// The CRC-24 of RFC 4880 over the first `bits` bits, of which each byte has the first on top.
//
// Its polynomial is also that of 5G's CRC24A, but its register does not start at zero, so a message
// of zeros fails. Over a payload that is followed by its own CRC, it is 0.
std::uint32_t crc24(const std::uint8_t* bytes, std::size_t bits);

}  // namespace cfma
