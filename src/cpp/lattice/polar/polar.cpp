#include "lattice/polar/polar.hpp"

#include <algorithm>
#include <bit>
#include <stdexcept>
#include <string>
#include <utility>

namespace cfma {
namespace {

PolarCode level_code(const std::vector<std::uint8_t>& profile, int level) {
  const std::size_t n = profile.size();
  PolarCode code{std::vector<PolarCode::Kind>(2 * n)};
  auto& kind = code.kind;
  for (std::size_t i = 0; i < n; ++i) {
    const auto closed = profile[i] == level + 1 ? PolarCode::parity : PolarCode::frozen;
    kind[n + i] = profile[i] <= level ? PolarCode::free : closed;
  }
  for (std::size_t node = n - 1; node > 0; --node) {
    auto& left = kind[2 * node];
    auto& right = kind[2 * node + 1];
    const bool one_check = left == PolarCode::parity && right == PolarCode::free;
    // Below four positions, a parity only tells the parent; there is nothing to skip.
    for (auto* child : {&left, &right}) {
      if (*child != PolarCode::parity || node < n / 4) continue;
      *child = node < n / 2 ? PolarCode::mixed : PolarCode::frozen;
    }
    const bool alike = left == right && left != PolarCode::parity;
    kind[node] = one_check ? PolarCode::parity : alike ? left : PolarCode::mixed;
  }
  code.nearly_free = std::all_of(profile.begin() + PolarCode::kHead, profile.end(),
                                 [&](int first_free) { return first_free <= level; });
  return code;
}

}  // namespace

void check_polar_length(std::size_t n) {
  if (n < kMinPolarLength || n > kMaxLength) {
    throw std::invalid_argument("n is " + std::to_string(n) +
                                "; a polar lattice needs a length from 32 to 65536");
  }
}

PolarLattice::PolarLattice(std::vector<std::uint8_t> profile) : profile_(std::move(profile)) {
  check_polar_length(profile_.size());
  const auto [low, high] = std::minmax_element(profile_.begin(), profile_.end());
  bottom_ = *low;
  top_ = *high;
  if (top_ - bottom_ > kMaxLevels) {
    throw std::invalid_argument("the profile spans " + std::to_string(top_ - bottom_) +
                                " levels; at most 7 are allowed");
  }
  known_ = std::bit_ceil(profile_.size()) - profile_.size();
  profile_.resize(n() + known_, static_cast<std::uint8_t>(top_));
  for (int level = bottom_; level < top_; ++level) codes_.push_back(level_code(profile_, level));
}

void PolarLattice::check(std::size_t n, int frac_bits) const {
  if (n != profile_.size()) throw std::invalid_argument("a profile's length is not n");
  if (frac_bits < 0 || frac_bits > 16 - top_ || frac_bits + top_ < 1) {
    throw std::invalid_argument(
        "frac_bits is " + std::to_string(frac_bits) + "; with this profile it must be from " +
        std::to_string(std::max(0, 1 - top_)) + " to " + std::to_string(16 - top_));
  }
}

}  // namespace cfma
