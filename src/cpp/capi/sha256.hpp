// SHA-256, as in FIPS 180-4, for the checksum of a link file.
#pragma once

#include <string>
#include <string_view>

namespace cfma::capi {

// As 64 hexadecimal digits.
std::string sha256(std::string_view message);

}  // namespace cfma::capi
