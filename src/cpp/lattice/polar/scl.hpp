// The list quantizer of a polar lattice: successive cancellation with up to 256 paths (SCL),
// carried across the lattice's levels. tests/list_model.py states its arithmetic.
#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <vector>

#include "simd/backend.hpp"

namespace cfma {

inline constexpr std::size_t kMaxListSize = 256;
inline constexpr std::size_t kMaxShortList = 32;  // Longer lists pick their survivors otherwise.
inline constexpr std::size_t kMaxRungs = 8;
inline constexpr std::size_t kMinListLength = 16;

// The lists of a cascade, which are tried in turn until one finds a point that passes the check.
// With none, every window fails and stays as it is.
struct ListSizes {
  // Throws std::invalid_argument unless there are at most kMaxRungs, rising within 1 to 256.
  explicit ListSizes(const std::vector<std::size_t>& sizes, std::size_t halved_size = 0);

  std::size_t size[kMaxRungs] = {};
  std::size_t count = 0;
  // Unless it is 0, a list of this size comes before the last, and works on half the counts.
  std::size_t halved = 0;
};

// A polar lattice as an 8-bit window sees it, with an optional check that picks a sublattice.
struct WindowProfile {
  std::size_t n = 0;
  // Coordinate i of a point is a multiple of 2^digit[i] counts of the window, 1 <= digit[i] <= 8.
  const std::uint8_t* digit = nullptr;
  // A point passes if the XOR of check[i], over the i whose multiple is odd, is 0. Null for no
  // check. check[i] must be 0 where digit[i] is 8, because the window does not hold that digit.
  const std::uint16_t* check = nullptr;
  std::size_t known = 0;  // The last samples, which are 0.
  // Unless it is 0, LLRs are weighted (lattice/polar/weights.hpp). The bits below a window then lie
  // so many bytes after it, and its noise classes as many after those.
  std::size_t weights_at = 0;
  int grid_bit = 0;  // The bit of the window that is one unit of the grid, for those weights.
};

// Holds working memory, so each thread needs its own.
class ListQuantizer {
 public:
  ListQuantizer();
  ListQuantizer(const ListQuantizer&) = delete;
  ListQuantizer& operator=(const ListQuantizer&) = delete;
  virtual ~ListQuantizer();

  // Replaces each of `count` windows by its residual: the nearest among the paths that pass the
  // check, or among all if none does. Sample j of window f is windows[f][j * stride].
  // `passed` may be null.
  virtual void quantize(std::int8_t* const* windows, std::size_t count, std::size_t stride,
                        bool* passed) = 0;
};

// Throws std::invalid_argument if the profile breaks the rules above, or n is out of range.
void validate(const WindowProfile& profile);

// Validates `profile`, whose arrays must outlive the result.
std::unique_ptr<ListQuantizer> make_list_quantizer(Backend backend, const WindowProfile& profile,
                                                   const ListSizes& sizes);

// The same without validation. The caller owns the result.
CFMA_DECLARE_KERNEL(ListQuantizer* new_list_quantizer(const WindowProfile& profile,
                                                      const ListSizes& sizes))

}  // namespace cfma
