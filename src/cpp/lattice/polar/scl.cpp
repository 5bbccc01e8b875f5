#include "lattice/polar/scl.hpp"

#include <bit>
#include <stdexcept>
#include <string>

#include "lattice/polar/polar.hpp"

namespace cfma {

// Out of line, so that no back end's copy of them can be chosen for the others.
ListQuantizer::ListQuantizer() = default;
ListQuantizer::~ListQuantizer() = default;

ListSizes::ListSizes(const std::vector<std::size_t>& sizes, std::size_t halved_size)
    : halved(halved_size) {
  if (halved > kMaxShortList) throw std::invalid_argument("the halved list has at most 32 paths");
  if (sizes.size() > kMaxRungs) throw std::invalid_argument("a cascade has at most 8 lists");
  for (const std::size_t each : sizes) {
    const std::size_t least = count == 0 ? 1 : size[count - 1] + 1;
    if (each < least || each > kMaxListSize) {
      throw std::invalid_argument("list_size is " + std::to_string(each) + "; it must be from " +
                                  std::to_string(least) + " to 256");
    }
    size[count++] = each;
  }
}

void validate(const WindowProfile& profile) {
  if (!std::has_single_bit(profile.n) || profile.n < kMinListLength || profile.n > kMaxLength) {
    throw std::invalid_argument("n is " + std::to_string(profile.n) +
                                "; it must be a power of two from 16 to 65536");
  }
  for (std::size_t i = 0; i < profile.n; ++i) {
    const int highest = profile.check != nullptr && profile.check[i] != 0 ? 7 : 8;
    if (profile.digit[i] < 1 || profile.digit[i] > highest) {
      throw std::invalid_argument("the digit of coordinate " + std::to_string(i) + " is bit " +
                                  std::to_string(profile.digit[i]) +
                                  " of the window; it must be from 1 to " +
                                  std::to_string(highest));
    }
  }
}

std::unique_ptr<ListQuantizer> make_list_quantizer(Backend backend, const WindowProfile& profile,
                                                   const ListSizes& sizes) {
  validate(profile);
  return std::unique_ptr<ListQuantizer>(CFMA_KERNEL(backend, new_list_quantizer)(profile, sizes));
}

}  // namespace cfma
