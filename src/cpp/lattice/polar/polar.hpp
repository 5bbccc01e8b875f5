// Polar lattices: Λ(ℓ) = { u·G : u_i ∈ 2^ℓ_i Z }, with G the Kronecker power of [[1,0],[1,1]].
#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

#include "base/limits.hpp"

namespace cfma {

inline constexpr std::size_t kMinPolarLength = 32;
inline constexpr int kMaxLevels = 7;  // What a window of 8 bits resolves.
inline constexpr int kLlrBits = 6;

inline constexpr std::int8_t kKnownLlr = INT8_MAX;  // Of a sample that is known to be 0.

// A sample's noise class is (the bits of its variance on the grid, as a float) / 2^21, less this,
// and at least 0. So class 0 ends at 0.055, and four classes double the variance.
inline constexpr std::uint32_t kFirstNoiseClass = (127 - 5) * 4 + 2;
inline constexpr int kClassesPerLevel = 8;
// For a level whose step is 1: eight times the LLR, in nats, of a sample that lies on a lattice
// point, at the middle of each class. Each is rounded to a near odd number.
inline constexpr std::uint8_t kNoiseWeights[16] = {73, 63, 51, 41, 33, 29, 23, 17,
                                                   15, 11, 9,  7,  5,  3,  3,  1};

// Throws std::invalid_argument unless n is from kMinPolarLength to kMaxLength.
void check_polar_length(std::size_t n);

// The binary polar code of one level, as the tree that successive cancellation walks.
struct PolarCode {
  static constexpr std::size_t kHead = 16;
  // A `parity` node is a mixed one where only the first position is frozen, and on this level
  // alone.
  enum Kind : std::uint8_t { frozen, mixed, parity, free };

  // Node 1 is the root and node i has the children 2i and 2i + 1, down to node n + i for position
  // i.
  std::vector<Kind> kind;
  // Only the first kHead positions may be frozen.
  bool nearly_free = false;
};

// A length that is no power of two is that of a shortened lattice. The last samples of the next
// power of two depend only on its last coordinates, so both are 0, and known to be.
class PolarLattice {
 public:
  // Throws std::invalid_argument for a bad length, or a profile that spans over kMaxLevels.
  explicit PolarLattice(std::vector<std::uint8_t> profile);

  std::size_t n() const { return profile_.size(); }  // With the known ones.
  std::size_t known() const { return known_; }
  const std::vector<std::uint8_t>& profile() const { return profile_; }  // top() where known.
  int bottom() const { return bottom_; }                                 // min ℓ
  int top() const { return top_; }                                       // max ℓ
  // The code of level p, for bottom() <= p < top(): position i is free where ℓ_i <= p.
  const PolarCode& code(int p) const { return codes_[p - bottom_]; }

  // Only r mod 2^top matters to the lattice, and the top 8 bits of that are its window. So many
  // bits of an int16 lie above the window.
  int headroom(int frac_bits) const { return 16 - frac_bits - top_; }

  // Throws std::invalid_argument unless the lattice's period 2^top fits in int16.
  void check(std::size_t n, int frac_bits) const;

 private:
  std::vector<std::uint8_t> profile_;
  std::size_t known_ = 0;
  int bottom_ = 0;
  int top_ = 0;
  std::vector<PolarCode> codes_;
};

}  // namespace cfma
