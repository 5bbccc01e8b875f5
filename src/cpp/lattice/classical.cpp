#include "lattice/classical.hpp"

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

}  // namespace cfma
