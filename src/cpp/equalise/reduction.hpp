// The choice of the sums: lattice reduction over the Gaussian integers.
#pragma once

#include "equalise/frame_lanes.hpp"

namespace cfma {

// Which matrices A may be chosen, and whether a stage uses the errors of those before it.
enum class Freedom : std::uint8_t { unimodular, permutation, none };

// A·C·Aᴴ = U·diag(noise)·Uᴴ, where C = root·rootᴴ is the covariance of the users' errors.
template <class Frames>
struct ReductionOf {
  using Matrix = typename FrameLanes<Frames>::Matrix;

  Matrix chosen;   // A as the freedom allows it.
  Matrix rows;     // A less integer multiples of earlier rows, which changes no noise.
  Matrix inverse;  // Of `rows`.
  Matrix unit;     // U of `rows`, below its diagonal. Each part is within ±1/2.
  Matrix basis;    // rows·root.
  Matrix errors;   // U⁻¹·basis, whose rows are orthogonal.
  typename Frames::Real noise[kMaxUsers];
};
using Reduction = ReductionOf<OneFrame>;

// Makes the largest noise small, by LLL with deep insertions. `root` must have full rank.
void reduce(const ComplexMatrix& root, std::size_t users, Freedom freedom, Reduction& out);

}  // namespace cfma
