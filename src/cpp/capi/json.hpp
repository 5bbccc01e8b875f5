// JSON as Python's json module reads and writes it, which is what defines a link file's checksum.
#pragma once

#include "link/fields.hpp"

namespace cfma::capi {

// Takes UTF-8, UTF-16 and UTF-32, with or without a byte order mark. Each object comes out with its
// keys sorted, and with the last value of a repeated key. Throws BadValue with the cause.
link::Value parse_json(std::string_view bytes);

// The checksum of an object from parse_json, which covers all of it but its field "checksum".
std::string checksum_of(const link::Value& document);

}  // namespace cfma::capi
