#include "lattice/classical/classical.hpp"

#include <iterator>
#include <stdexcept>
#include <string>

namespace cfma {

Classical classical_from_name(std::string_view name) {
  for (std::size_t i = 0; i < std::size(kClassical); ++i) {
    if (name == kClassical[i].name) return static_cast<Classical>(i);
  }
  throw std::invalid_argument("there is no classical lattice named " + std::string(name));
}

void ClassicalLattice::check(std::size_t length, int /*frac_bits*/) const {
  const ClassicalFacts& facts = kClassical[static_cast<std::size_t>(kind)];
  if (length != n) throw std::invalid_argument("a lattice's length is not n");
  if (n % facts.dim != 0) throw std::invalid_argument("n is not a multiple of the dimension");
  if (unit < 2 || unit > facts.max_unit || unit % 2 != 0) {
    throw std::invalid_argument("a lattice's unit is odd or out of range");
  }
}

}  // namespace cfma
