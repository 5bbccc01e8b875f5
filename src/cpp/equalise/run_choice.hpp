// Judges matrices A on a sample of a frame's runs. For kernel files.
#pragma once

#include "equalise/run_taps.hpp"

namespace cfma::CFMA_ISA {

template <std::size_t kUsers>
class RunChoice : RunAlgebra<kUsers> {
  using Base = RunAlgebra<kUsers>;
  using Base::each;
  using Base::kMost;
  using Triangle = typename Base::Triangle;

 public:
  explicit RunChoice(std::size_t probes)
      : covariances_(probes / kRunLanes), left_(probes / kRunLanes) {}

  // As RunPlanner::probe. `taps` must be set to the identity.
  void probe(const RunChannel& sample, RunTaps<kUsers>& taps, ComplexMatrix (&sums)[2]) {
    const std::size_t users = taps.users();
    vectors_ = sample.runs / kRunLanes;
    Triangle totals[2][kParts];
    for (std::size_t v = 0; v < vectors_; ++v) {
      Triangle factors;
      Triangle& c = covariances_[v];
      taps.plan(sample, v * kRunLanes, false, factors);
      Base::multiply_out(factors, users, c);
      F32 trace{};
      each(users, [&](std::size_t i) { trace += c.diagonal[i]; });
      const F32 weights[2] = {splat<F32>(1), 1.0F / trace};
      for (std::size_t which = 0; which < 2; ++which) {
        Triangle& total = totals[which][v % kParts];
        const bool starts = v < kParts;
        each(users, [&](std::size_t i) {
          total.diagonal[i] = (starts ? F32{} : total.diagonal[i]) + c.diagonal[i] * weights[which];
          each(i, [&](std::size_t j) {
            total(i, j) = (starts ? Lanes{} : total(i, j)) + c(i, j) * weights[which];
          });
        });
      }
    }
    for (std::size_t which = 0; which < 2; ++which) {
      const Triangle* const parts = totals[which];
      each(users, [&](std::size_t i) {
        sums[which][i][i] = {fold([&](std::size_t p) { return parts[p].diagonal[i]; }), 0};
        each(i, [&](std::size_t j) {
          sums[which][i][j] = {fold([&](std::size_t p) { return parts[p](i, j).re; }),
                               fold([&](std::size_t p) { return parts[p](i, j).im; })};
        });
      });
    }
  }

  // As RunPlanner::order. A float's bits are close to its logarithm, and add in any order. So a row
  // is picked by the geometric mean of its noise, and a stage is scored by the mean fourth root,
  // which also counts against a wide spread.
  std::int32_t order(const ComplexMatrix& rows, std::size_t users, std::size_t* order) {
    Factor a[kMost][kMost];
    each(users, [&](std::size_t i) {
      order[i] = i;
      each(users, [&](std::size_t j) { a[i][j] = {rows[i][j], 1}; });
    });
    for (std::size_t v = 0; v < vectors_; ++v) {
      Triangle t;
      Base::transform(a, covariances_[v], users, t);
      each(users, [&](std::size_t i) {
        left_[v].floors[i] = max(t.diagonal[i] * Base::kLeastPivot, splat<F32>(0x1p-60F));
        each(users, [&](std::size_t j) { left_[v].entry[i][j] = t.hermitian(i, j); });
      });
    }
    std::int32_t worst = 0;
    for (std::size_t l = 0; l < users; ++l) {
      std::int32_t least = INT32_MAX;
      std::size_t best = l;
      for (std::size_t i = l; i < users && l + 1 < users; ++i) {
        const std::int32_t logs = total(order[i], [](F32 noise) { return as<I32>(noise) >> 8; });
        best = logs < least ? i : best;
        least = min(least, logs);
      }
      const std::size_t row = order[best];
      order[best] = order[l];
      order[l] = row;
      worst = max(worst, total(row, [](F32 noise) {
                    const F32 root = as<F32>((as<I32>(noise) >> 2) + 0x2FA00000);
                    return __builtin_convertvector(min(root, splat<F32>(255)) * 0x1p16F, I32);
                  }));
      for (std::size_t v = 0; v < vectors_; ++v) eliminate(left_[v], order + l, users - l);
    }
    return worst;
  }

 private:
  static constexpr std::size_t kParts = kRunGroup / kRunLanes;

  // The covariance of the sums that are left, given those that have been decoded.
  struct Left {
    CFMA_INLINE F32 noise(std::size_t row) const { return max(entry[row][row].re, floors[row]); }

    Lanes entry[kMost][kMost];
    F32 floors[kMost];
  };

  // The sum of kRunGroup lanes, each half added to the other in turn at any width of a vector.
  template <class Part>
  CFMA_INLINE static float fold(Part part) {
    F32 v[kParts];
    unrolled<kParts>([&](std::size_t p) { v[p] = part(p); });
    for (std::size_t half = kParts / 2; half > 0; half /= 2) {
      for (std::size_t p = 0; p < half; ++p) v[p] += v[p + half];
    }
    return fold_lanes<kRunLanes / 2>(v[0]);
  }

  template <std::size_t kHalf, class V>
  CFMA_INLINE static Lane<V> fold_lanes(V v) {
    if constexpr (kHalf == 0) {
      return v[0];
    } else {
      return fold_lanes<kHalf / 2>(v + shuffle(v, v, [](std::size_t i) { return i ^ kHalf; }));
    }
  }

  template <class Score>
  CFMA_INLINE std::int32_t total(std::size_t row, Score score) const {
    I32 sum{};
    for (std::size_t v = 0; v < vectors_; ++v) sum += score(left_[v].noise(row));
    return fold_lanes<kRunLanes / 2>(sum);
  }

  // Takes the first of these rows as decoded.
  CFMA_INLINE static void eliminate(Left& left, const std::size_t* rows, std::size_t count) {
    if (count < 2) return;
    const std::size_t known = rows[0];
    const F32 reciprocal = 1.0F / left.noise(known);
    for (std::size_t a = 1; a < count; ++a) {
      const std::size_t i = rows[a];
      const Lanes share = within(left.entry[i][known] * reciprocal, 0x1p20F);
      for (std::size_t b = 1; b <= a; ++b) {
        const std::size_t j = rows[b];
        const Lanes rest = left.entry[i][j] - times_conj(share, left.entry[j][known]);
        left.entry[j][i] = conj(rest);
        left.entry[i][j] = rest;
      }
    }
  }

  Buffer<Triangle> covariances_;
  Buffer<Left> left_;
  std::size_t vectors_ = 0;
};

}  // namespace cfma::CFMA_ISA
