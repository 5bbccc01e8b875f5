// How message bits name lattice points.
#pragma once

#include <cstddef>
#include <variant>

#include "labeling/classical.hpp"
#include "labeling/polar.hpp"

namespace cfma {

using Labeling = std::variant<PolarLabeling, ClassicalLabeling>;

inline std::size_t message_bits(const Labeling& labeling) {
  return std::visit([](const auto& each) { return each.bits(); }, labeling);
}

inline bool has_narrow_layouts(const Labeling& labeling) {
  return std::holds_alternative<PolarLabeling>(labeling);
}

// Throws std::invalid_argument unless the points fit n int16 samples with these fraction bits.
inline void check_labeling(const Labeling& labeling, std::size_t n, int frac_bits) {
  std::visit([&](const auto& each) { each.check(n, frac_bits); }, labeling);
}

}  // namespace cfma
