#include "lattice/polar/scl_lattice.hpp"

#include <algorithm>
#include <stdexcept>
#include <utility>

namespace cfma {
namespace {

PolarLattice raise_checked(const PolarLattice& plain, const std::vector<std::uint16_t>& check,
                           std::uint8_t least_top) {
  std::vector<std::uint8_t> profile = plain.profile();
  profile.resize(plain.n() - plain.known());
  if (!check.empty() && check.size() != profile.size()) {
    throw std::invalid_argument("a check needs one column for each coordinate");
  }
  for (std::size_t i = 0; i < check.size(); ++i) profile[i] += check[i] != 0 ? 1 : 0;
  profile[0] = std::max(profile[0], least_top);
  return PolarLattice(std::move(profile));
}

}  // namespace

SclLattice::SclLattice(PolarLattice plain, const ListSizes& sizes, std::vector<std::uint16_t> check,
                       std::uint8_t least_top)
    : plain_(std::move(plain)),
      windowed_(raise_checked(plain_, check, least_top)),
      sizes_(sizes),
      digit_(plain_.profile()),
      check_(std::move(check)) {
  for (auto& digit : digit_) digit = static_cast<std::uint8_t>(8 - windowed_.top() + digit);
  std::fill_n(digit_.rbegin(), plain_.known(), 8);
  if (!check_.empty()) check_.resize(plain_.n());
  validate(view());
  if (sizes.count == 0 && check_.empty()) throw std::invalid_argument("shaping needs a list");
}

}  // namespace cfma
