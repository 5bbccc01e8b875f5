// The flat planner with a frame in each lane of a vector of doubles.
#include "equalise/flat_planner.hpp"
#include "equalise/reducer.hpp"
#include "simd/complex.hpp"

namespace cfma::CFMA_ISA {

using Numbers = ComplexLanes<F64>;

// The planner's templates find these in the namespace of their argument.
CFMA_INLINE F64 norm(Numbers a) { return a.re * a.re + a.im * a.im; }
CFMA_INLINE Numbers nearest_gaussian_integer(Numbers a) {
  return {(a.re + kRounder) - kRounder, (a.im + kRounder) - kRounder};
}

namespace flat_plan {

struct ManyFrames {
  using Real = F64;
  using Number = Numbers;
  static constexpr std::size_t kCount = kLanesOf<F64>;

  template <class Condition>
  CFMA_INLINE static bool any(Condition condition) {
    return CFMA_ISA::any(as<I8>(condition));
  }

  CFMA_INLINE static F64 sqrt(F64 values) {
    F64 roots{};
    for (std::size_t i = 0; i < kLanesOf<F64>; ++i) roots[i] = __builtin_sqrt(values[i]);
    return roots;
  }
};

template <class Matrix>
void reduce(const Matrix& root, std::size_t users, Freedom freedom, ReductionOf<ManyFrames>& out) {
  if (users == 2) return Reducer<ManyFrames, 2>(root, users, out).run(freedom);
  if (users == 4) return Reducer<ManyFrames, 4>(root, users, out).run(freedom);
  Reducer<ManyFrames, 0>(root, users, out).run(freedom);
}

}  // namespace flat_plan

std::unique_ptr<FlatPlanner> make_flat_planner([[maybe_unused]] const EqualiserSpec& spec) {
  if constexpr (kLanesOf<F64> > 2) {
    return std::make_unique<PlannerOf<flat_plan::ManyFrames>>(spec);
  } else {
    return nullptr;
  }
}

}  // namespace cfma::CFMA_ISA
