#include "codec/labeling.hpp"

#include <algorithm>
#include <stdexcept>

#include "lattice/polar.hpp"

namespace cfma {

PolarLabeling::PolarLabeling(const std::vector<std::uint8_t>& low,
                             const std::vector<std::uint8_t>& high)
    : n_(low.size()) {
  check_polar_length(n_);
  if (high.size() != n_) throw std::invalid_argument("the digit ranges differ in length");
  top_ = *std::max_element(high.begin(), high.end());
  if (top_ > 16) throw std::invalid_argument("a message digit lies beyond 16 bits");
  for (std::size_t i = 0; i < n_; ++i) {
    if (low[i] > high[i]) throw std::invalid_argument("the lattices of a message are not nested");
    for (unsigned digit = low[i]; digit < high[i]; ++digit) {
      const std::size_t byte = wide() ? 2 * i + digit / 8 : i;
      digits_.push_back({static_cast<std::uint16_t>(byte), static_cast<std::uint16_t>(digit % 8)});
    }
  }
}

void PolarLabeling::check(std::size_t n, int frac_bits) const {
  if (n != n_) throw std::invalid_argument("a profile's length is not n");
  if (frac_bits < 0 || frac_bits > 8 || frac_bits + top_ > 16) {
    throw std::invalid_argument("frac_bits is over 8, or leaves no room for the message in int16");
  }
}

}  // namespace cfma
