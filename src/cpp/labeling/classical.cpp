#include "labeling/classical.hpp"

#include <algorithm>
#include <bit>
#include <cmath>
#include <stdexcept>

#include "lattice/classical/classical.hpp"

namespace cfma {

ClassicalLabeling::ClassicalLabeling(std::size_t n, const std::vector<std::vector<int>>& basis,
                                     int grid, Place place, bool is_sum)
    : n_(n), dim_(basis.size()), grid_(grid), place_(place), is_sum_(is_sum) {
  if (dim_ < 1 || dim_ > kMaxClassicalDim || n % dim_ != 0) {
    throw std::invalid_argument("n is not a multiple of a classical lattice's dimension");
  }
  const auto factors = {place.radix, place.below, place.above};
  if (grid < 1 || grid > INT16_MAX || std::min(factors) < 1 || std::max(factors) > kMaxModulus ||
      modulus() > kMaxModulus) {
    throw std::invalid_argument("a labeling's grid or radix is out of range");
  }
  for (std::size_t i = 0; i < dim_; ++i) {
    const auto& row = basis[i];
    if (row.size() != dim_ || !std::has_single_bit(static_cast<unsigned>(row[i])) ||
        std::ranges::any_of(row, [](int entry) { return entry < 0 || entry > 8; })) {
      throw std::invalid_argument("a labeling's basis is not a classical lattice's");
    }
    basis_.insert(basis_.end(), row.begin(), row.end());
  }
  // The first row lies on an axis, and the classical lattices have the same period on every axis.
  period_ = std::max(basis_[0], 2) * modulus();
  bits_ = n / kGroup * group_bits(kGroup) + group_bits(n % kGroup);
}

std::size_t ClassicalLabeling::group_bits(std::size_t digits) const {
  // Within the limits, this is an integer or more than 1e-6 away from one.
  const double exact = static_cast<double>(digits) * std::log2(radix());
  return static_cast<std::size_t>(exact + (is_sum_ ? 1 - 1e-9 : 1e-9));
}

void ClassicalLabeling::check(std::size_t n, int /*frac_bits*/) const {
  if (n != n_) throw std::invalid_argument("a labeling's length is not n");
}

}  // namespace cfma
