#include "labeling/polar.hpp"

#include <algorithm>
#include <bit>
#include <stdexcept>

#include "lattice/polar/polar.hpp"

namespace cfma {

PolarLabeling::PolarLabeling(const std::vector<std::uint8_t>& low,
                             const std::vector<std::uint8_t>& high,
                             const std::vector<std::uint16_t>& check,
                             const std::vector<std::size_t>& parity)
    : n_(std::bit_ceil(low.size())) {
  const std::size_t sent = low.size();
  check_polar_length(sent);
  if (high.size() != sent) throw std::invalid_argument("the digit ranges differ in length");
  top_ = *std::max_element(high.begin(), high.end());
  if (top_ > 16) throw std::invalid_argument("a message digit lies beyond 16 bits");
  if (parity.size() > 16 || (!parity.empty() && check.size() != sent)) {
    throw std::invalid_argument("a check has up to 16 parity digits, and n columns");
  }
  const auto place = [&](std::size_t i, unsigned digit) {
    return Place{static_cast<std::uint32_t>(i + digit / 8 * n_), 0x01010101U << digit % 8};
  };
  std::vector<std::uint8_t> first = low;
  for (std::size_t b = 0; b < parity.size(); ++b) {
    const std::size_t at = parity[b];
    if (at >= sent || check[at] != 1U << b || low[at] >= high[at]) {
      throw std::invalid_argument("a parity digit must be a digit whose column is its own bit");
    }
    ++first[at];
    parities_.push_back({place(at, low[at]), {}});
    for (std::size_t i = 0; i < sent; ++i) {
      if (i != at && (check[i] >> b & 1) != 0 && low[i] < high[i]) {
        parities_.back().terms.push_back(place(i, low[i]));
      }
    }
  }
  for (std::size_t i = 0; i < sent; ++i) {
    if (low[i] > high[i]) throw std::invalid_argument("the lattices of a message are not nested");
    for (unsigned digit = first[i]; digit < high[i]; ++digit) digits_.push_back(place(i, digit));
  }
}

void PolarLabeling::check(std::size_t n, int frac_bits) const {
  if (n != n_) throw std::invalid_argument("a profile's length is not n");
  if (frac_bits < 0 || frac_bits > 8 || frac_bits + top_ > 16) {
    throw std::invalid_argument("frac_bits is over 8, or leaves no room for the message in int16");
  }
}

}  // namespace cfma
