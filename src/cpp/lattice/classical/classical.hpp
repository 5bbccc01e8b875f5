// Exact nearest-point search in Z, A2, D4, E8, BW16 and the Leech lattice.
//
// Arrays hold `count` vectors one after the other. Input and output may be the same array. Every
// back end gives the same bits, and among equally near points the choice depends on the coset
// alone:
//   Z            Halves round up, so the residual lies in [-1/2, 1/2).
//   D4           Round as in Z. If the sum is odd, the first coordinate with the largest error goes
//                the other way, and an error of 0 becomes -1.
//   E8           As in D4, in each of the two cosets of D8. If they tie, take the coset in which
//                rounding the first coordinate leaves an error in [0, 1/2).
//   A2           Round in Z × √3·Z and in its shift by (1/2, √3/2). If they tie, choose as in E8.
//   BW16, Leech  Subtract a lattice point to reach one fixed representative of the coset, and keep
//                the first best candidate in the search's fixed order.
//
// Each SIMD lane holds one vector, and nothing branches on the data. No distance is squared: the
// differences between candidates are piecewise linear in x, and so are exact in 16 bits.
#pragma once

#include <cstddef>
#include <cstdint>
#include <string_view>
#include <vector>

#include "simd/backend.hpp"

namespace cfma {

enum class Classical : std::uint8_t { z, a2, d4, e8, bw16, leech };

struct ClassicalFacts {
  const char* name;
  std::size_t dim;
  // The largest even scale at which the search fits in int16 lanes.
  int max_unit;
  double grid;           // What an entry of 1 in integer_basis() stands for, on the first axis.
  double second_moment;  // For each dimension.
};

// Indexed by Classical.
inline constexpr ClassicalFacts kClassical[] = {
    {"Z", 1, 32766, 1, 1. / 12},     {"A2", 2, 16382, 0.5, 5. / 72},
    {"D4", 4, 16384, 1, 13. / 120},  {"E8", 8, 6552, 0.5, 929. / 12960},
    {"BW16", 16, 4096, 1, 0.193176}, {"Leech", 24, 1364, 1, 0.526168}};

inline constexpr std::size_t kMaxClassicalDim = 24;

// Throws std::invalid_argument unless `name` is in kClassical.
Classical classical_from_name(std::string_view name);

// The Hermite normal form: lower triangular, a vector a row. E8 is doubled. A2's coordinates count
// halves of 1 and of √3. Saved links depend on it.
std::vector<std::vector<int>> integer_basis(Classical lattice);

// A link's lattice: `unit` counts times a classical one, on every dim samples of a frame. A2's
// second coordinate is in counts √3 times as large as its first.
struct ClassicalLattice {
  Classical kind;
  int unit;
  std::size_t n;

  // Throws std::invalid_argument unless the search can run on n int16 samples.
  void check(std::size_t length, int frac_bits) const;
};

// The nearest lattice points. Coordinates must be finite and below 2^50 in magnitude.
CFMA_DECLARE_KERNEL(void nearest_points(Classical lattice, const double* x, double* points,
                                        std::size_t count))

// q mod unit·Λ, rounded to whole counts, which must fit in an int16. The search runs in int16 lanes
// for an even unit up to max_unit, except in A2, and in double lanes otherwise.
CFMA_DECLARE_KERNEL(void mod_fixed(Classical lattice, double unit, const std::int16_t* q,
                                   std::int16_t* residuals, std::size_t count))

}  // namespace cfma
