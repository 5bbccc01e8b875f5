// Finds what the choice of A rests on, from a sample of a frame's runs. For kernel files.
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
  void probe(const RunChannel& sample, RunTaps<kUsers>& taps, ComplexMatrix& mean) {
    const std::size_t users = taps.users();
    vectors_ = sample.runs / kRunLanes;
    I32 logs{};
    for (std::size_t v = 0; v < vectors_; v += kParts) {
      std::size_t firsts[kParts];
      unrolled<kParts>([&](std::size_t p) { firsts[p] = (v + p) * kRunLanes; });
      taps.plan(sample, firsts, kParts, false);
      for (std::size_t p = 0; p < kParts; ++p) {
        Base::multiply_out(taps.factors(p), users, covariances_[v + p]);
        logs += as<I32>(trace_of(covariances_[v + p], users)) >> 8;
      }
    }
    // A float's bits are close to its logarithm, so this is about the traces' geometric mean.
    const auto usual = std::bit_cast<float>(
        fold_lanes<kRunLanes / 2>(logs) / static_cast<std::int32_t>(sample.runs) << 8);
    Triangle parts[kParts] = {};
    for (std::size_t v = 0; v < vectors_; ++v) {
      const Triangle& c = covariances_[v];
      const F32 share = min(usual * kOutlier / trace_of(c, users), splat<F32>(1));
      const F32 weight = share * share * share;
      Triangle& total = parts[v % kParts];
      each(users, [&](std::size_t i) {
        total.diagonal[i] += c.diagonal[i] * weight;
        each(i, [&](std::size_t j) { assign(total(i, j), total(i, j) + c(i, j) * weight); });
      });
    }
    each(users, [&](std::size_t i) {
      mean[i][i] = {fold([&](std::size_t p) { return parts[p].diagonal[i]; }), 0};
      each(i, [&](std::size_t j) {
        mean[i][j] = {fold([&](std::size_t p) { return parts[p](i, j).re; }),
                      fold([&](std::size_t p) { return parts[p](i, j).im; })};
      });
    });
  }

  // As RunPlanner::order. A row is picked by the mean fourth root of its noise, which is close to
  // the geometric mean but also counts against a wide spread.
  void order(const ComplexMatrix& rows, std::size_t users, std::size_t* order) {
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
        each(users, [&](std::size_t j) { assign(left_[v].entry[i][j], t.hermitian(i, j)); });
      });
    }
    for (std::size_t l = 0; l + 1 < users; ++l) {
      std::int32_t least = INT32_MAX;
      std::size_t best = l;
      for (std::size_t i = l; i < users; ++i) {
        const std::int32_t roots = fourth_roots(order[i]);
        best = roots < least ? i : best;
        least = min(least, roots);
      }
      std::swap(order[best], order[l]);
      for (std::size_t v = 0; v < vectors_; ++v) eliminate(left_[v], order + l, users - l);
    }
  }

 private:
  // A run with over this many times the usual noise counts the less, the noisier it is. The decoder
  // has little use for a dead subcarrier, which would otherwise rule the mean.
  static constexpr float kOutlier = 2;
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

  CFMA_INLINE static F32 trace_of(const Triangle& c, std::size_t users) {
    F32 trace{};
    each(users, [&](std::size_t i) { trace += c.diagonal[i]; });
    return trace;
  }

  // Their sum, roughly, and in integers, which add in any order.
  CFMA_INLINE std::int32_t fourth_roots(std::size_t row) const {
    I32 sum{};
    for (std::size_t v = 0; v < vectors_; ++v) {
      const F32 root = as<F32>((as<I32>(left_[v].noise(row)) >> 2) + 0x2FA00000);
      sum += __builtin_convertvector(min(root, splat<F32>(255)) * 0x1p16F, I32);
    }
    return fold_lanes<kRunLanes / 2>(sum);
  }

  // Takes the first of these rows as decoded.
  CFMA_INLINE static void eliminate(Left& left, const std::size_t* rows, std::size_t count) {
    if (count < 3) return;
    const std::size_t known = rows[0];
    const F32 reciprocal = 1.0F / left.noise(known);
    for (std::size_t a = 1; a < count; ++a) {
      const std::size_t i = rows[a];
      const Lanes share = within(left.entry[i][known] * reciprocal, 0x1p20F);
      for (std::size_t b = 1; b <= a; ++b) {
        const std::size_t j = rows[b];
        const Lanes rest = left.entry[i][j] - times_conj(share, left.entry[j][known]);
        assign(left.entry[j][i], conj(rest));
        assign(left.entry[i][j], rest);
      }
    }
  }

  Buffer<Triangle> covariances_;
  Buffer<Left> left_;
  std::size_t vectors_ = 0;
};

}  // namespace cfma::CFMA_ISA
