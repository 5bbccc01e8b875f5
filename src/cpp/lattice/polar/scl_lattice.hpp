// A polar lattice that a link searches by successive cancellation with a list (SCL).
#pragma once

#include "lattice/polar/polar.hpp"
#include "lattice/polar/scl.hpp"

namespace cfma {

// Without a check, every frame gets the list: that is list shaping. With one, the lattice is the
// sublattice that passes it, and only the frames whose plain decision fails get the lists.
class SclLattice {
 public:
  // `check` is empty or has a column for each coordinate, as in WindowProfile. The window spans at
  // least 2^least_top units. Throws std::invalid_argument for a bad size, or over kMaxLevels.
  SclLattice(PolarLattice plain, const ListSizes& sizes, std::vector<std::uint16_t> check,
             std::uint8_t least_top = 0);

  const PolarLattice& plain() const { return plain_; }
  // The list's window must hold the checked digits, so it is that of this coarser lattice.
  const PolarLattice& windowed() const { return windowed_; }
  const ListSizes& sizes() const { return sizes_; }
  WindowProfile view() const {
    return {digit_.size(),
            digit_.data(),
            check_.empty() ? nullptr : check_.data(),
            plain_.known(),
            0,
            8 - windowed_.top()};
  }

  void check(std::size_t n, int frac_bits) const { windowed_.check(n, frac_bits); }

 private:
  PolarLattice plain_;
  PolarLattice windowed_;
  ListSizes sizes_;
  std::vector<std::uint8_t> digit_;
  std::vector<std::uint16_t> check_;
};

}  // namespace cfma
