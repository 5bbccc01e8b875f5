// Any lattice that a link can use.
#pragma once

#include <variant>

#include "lattice/listed.hpp"
#include "lattice/polar.hpp"

namespace cfma {

using Lattice = std::variant<PolarLattice, ListedLattice>;

// Throws std::invalid_argument unless the lattice works on n int16 samples with these fraction
// bits.
inline void check_lattice(const Lattice& lattice, std::size_t n, int frac_bits) {
  std::visit([&](const auto& each) { each.check(n, frac_bits); }, lattice);
}

}  // namespace cfma
