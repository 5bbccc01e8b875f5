// The size limits that more than one folder needs.
#pragma once

#include <cstddef>

namespace cfma {

inline constexpr std::size_t kMaxUsers = 8;
inline constexpr std::size_t kMaxAntennas = 64;
inline constexpr std::size_t kMaxLength = 65536;

}  // namespace cfma
