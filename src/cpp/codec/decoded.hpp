// Where a decoder's results go. Frames follow each other without gaps in every array.
#pragma once

#include <cstdint>

#include "base/limits.hpp"

namespace cfma {

struct Decoded {
  std::uint8_t* messages[kMaxUsers] = {};  // For each output. A complex frame has I's bits first.
  bool packed = false;                     // Eight bits a byte, and not one.
  bool* passed = nullptr;                  // Or null: whether a frame passed its checks.
  bool* user_passed[kMaxUsers] = {};       // Or null: the same for each output.
  double* seconds = nullptr;               // Or null: added to for each step. One thread only.
};

}  // namespace cfma
