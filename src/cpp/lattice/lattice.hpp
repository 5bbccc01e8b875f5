// Any lattice that a link can use.
#pragma once

#include <variant>

#include "lattice/classical/classical.hpp"
#include "lattice/polar/polar.hpp"
#include "lattice/polar/scl_lattice.hpp"

namespace cfma {

using Lattice = std::variant<PolarLattice, SclLattice, ClassicalLattice>;

// Throws std::invalid_argument unless the lattice works on n int16 samples with these fraction
// bits.
inline void check_lattice(const Lattice& lattice, std::size_t n, int frac_bits) {
  std::visit([&](const auto& each) { each.check(n, frac_bits); }, lattice);
}

// Whether its quantizer has the layouts with several positions in a row; see simd/rows.hpp.
inline bool has_narrow_layouts(const Lattice& lattice) {
  return !std::holds_alternative<ClassicalLattice>(lattice);
}

// Whether all its points lie on the integer grid.
inline bool has_integer_points(const Lattice& lattice) {
  return !std::holds_alternative<ClassicalLattice>(lattice);
}

// Whether its lists pick some frames out of a block, and so need many there to fill their vectors.
inline bool wants_wide_blocks(const Lattice& lattice) {
  const auto* listed = std::get_if<SclLattice>(&lattice);
  return listed != nullptr && listed->view().check != nullptr && listed->sizes().count > 0;
}

// Whether the lattice holds odd samples in larger counts; see codec/stretch.hpp.
inline bool is_stretched(const Lattice& lattice) {
  const auto* classical = std::get_if<ClassicalLattice>(&lattice);
  return classical != nullptr && classical->kind == Classical::a2;
}

}  // namespace cfma
