#include "lattice/polar/scl.hpp"

#include <bit>
#include <stdexcept>
#include <string>

#include "lattice/polar/polar.hpp"

namespace cfma {

// Out of line, so that no back end's copy of them can be chosen for the others.
ListQuantizer::ListQuantizer() = default;
ListQuantizer::~ListQuantizer() = default;

void validate(const WindowProfile& lattice, std::size_t list_size) {
  if (list_size < 1 || list_size > kMaxListSize) {
    throw std::invalid_argument("list_size is " + std::to_string(list_size) +
                                "; it must be from 1 to 32");
  }
  if (!std::has_single_bit(lattice.n) || lattice.n < kMinListLength || lattice.n > kMaxLength) {
    throw std::invalid_argument("n is " + std::to_string(lattice.n) +
                                "; it must be a power of two from 16 to 65536");
  }
  for (std::size_t i = 0; i < lattice.n; ++i) {
    const int highest = lattice.check != nullptr && lattice.check[i] != 0 ? 7 : 8;
    if (lattice.digit[i] < 1 || lattice.digit[i] > highest) {
      throw std::invalid_argument("the digit of coordinate " + std::to_string(i) + " is bit " +
                                  std::to_string(lattice.digit[i]) +
                                  " of the window; it must be from 1 to " +
                                  std::to_string(highest));
    }
  }
}

std::unique_ptr<ListQuantizer> make_list_quantizer(Backend backend, const WindowProfile& lattice,
                                                   std::size_t list_size) {
  validate(lattice, list_size);
  return std::unique_ptr<ListQuantizer>(
      CFMA_KERNEL(backend, new_list_quantizer)(lattice, list_size));
}

}  // namespace cfma
