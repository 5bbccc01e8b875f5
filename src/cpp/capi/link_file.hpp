// Reads a link file, with the limits, checks and messages of cfma/link/files.py.
#pragma once

#include "link/link.hpp"

namespace cfma::capi {

// Enough of a file for load_link to take or refuse it. Both throw Failure.
std::string read_link_file(const char* path);
// `source` names the contents in errors.
link::Link load_link(std::string_view contents, std::string_view source);

}  // namespace cfma::capi
