// What the short and the long list decoder share: the lattice's tree, and the arithmetic of LLRs.
// For kernel files.
//
// A stored value v stands for v + 1/2, so that ~v negates it and no LLR is 0. LLRs are distances in
// counts of the window. At a level whose step is s counts, going against an LLR v adds
// s·|2v + 1| to the squared distance, so a metric is a squared distance in units of s. Weighted
// LLRs are in quarter nats instead, and a metric is then the sum of a path's penalties over all
// levels.
#pragma once

#include "lattice/polar/check.hpp"
#include "lattice/polar/sc.hpp"
#include "lattice/polar/scl.hpp"
#include "lattice/polar/weights.hpp"
#include "runtime/buffer.hpp"

namespace cfma::CFMA_ISA {

// Metrics count from the best path's. Ten bits leave six of a sorting key for the candidate's name.
// A path whose metric does not fit is dropped, and so is one that goes against a saturated LLR.
// Undercharging them instead would be ruinous: a wrong path has small LLRs, so it pays less for
// frozen positions than the right one does, and overtakes it.
inline constexpr int kDropped = 1023;
inline constexpr std::uint32_t kNoPath = UINT32_MAX;  // The distance of a dropped path.

// Frozen positions whose penalties are summed at a time, which keeps the sum within an int16.
inline constexpr std::size_t kPenaltyRows = 64;

// The distance of a stored value from zero, less its half.
CFMA_INLINE I8 magnitude(I8 v) { return max(v, ~v); }

// The magnitude of w wrapped into a period of `mask` + 1 counts.
CFMA_INLINE I8 wrapped_magnitude(I8 w, I8 mask) {
  return as<I8>(min(as<U8>(w & mask), as<U8>(~w & mask)));
}

// The LLR of the second bit, given the sum. b + 1/2 is rounded to the nearest odd number, which is
// symmetric under negation and biases no metric. A digit counts as `step` in the sum.
CFMA_INLINE I8 llr_given_zero(I8 a, I8 b) { return adds(b | 1, a); }
CFMA_INLINE I8 llr_given_sum(I8 a, I8 b, I8 sum, I8 step = splat<I8>(1)) {
  return llr_given_zero(invert_where(a, sum, step), b);
}

// What a frozen position with this LLR costs, as an unsigned byte.
CFMA_INLINE I8 frozen_price(I8 v) { return (v < 0) & ~wrap_add(v, v); }

// What going against an LLR of this magnitude costs.
CFMA_INLINE I16 fork_price(I16 size) {
  return size == INT8_MAX ? splat<I16>(kDropped) : 2 * size + 1;
}

// The level whose step is bit `level` of the window.
class WindowLevel {
 public:
  explicit WindowLevel(int level)
      : period_mask_(splat<I8>((2 << level) - 1)),
        surest_(splat<I8>((1 << level) / 2 - 1)),
        kept_bits_(splat<I8>(0xff >> level)),
        level_(level) {}

  // How far w lies from the nearest even multiple of the step.
  CFMA_INLINE I8 offset(I8 w) const { return wrapped_magnitude(w, period_mask_); }
  CFMA_INLINE I8 llr(I8 w) const { return surest_ - offset(w); }
  // w less x steps. x86 cannot shift bytes, so this shifts pairs.
  CFMA_INLINE I8 subtract(I8 w, I8 x) const {
    return wrap_sub(w, as<I8>(as<U16>(x & kept_bits_) << level_));
  }
  // The metric with which a path that is this much further than the nearest starts the next level.
  std::int16_t next_metric(std::uint32_t behind) const {
    return static_cast<std::int16_t>(min<std::uint32_t>(behind >> (level_ + 1), kDropped));
  }

 private:
  I8 period_mask_;
  I8 surest_;
  I8 kept_bits_;
  int level_;
};

// A copy of a WindowProfile, with the range of the digits under each node of the decoding tree.
// Nodes are numbered as in a binary heap.
class DigitTree {
 public:
  explicit DigitTree(const WindowProfile& profile)
      : sent(profile.n - profile.known),
        weights_at(profile.weights_at),
        n_(profile.n),
        grid_bit_(profile.grid_bit),
        lowest_(2 * n_),
        highest_(2 * n_),
        check_(profile.check != nullptr ? n_ : 0) {
    for (std::size_t i = 0; i < n_; ++i) lowest_[n_ + i] = highest_[n_ + i] = profile.digit[i];
    for (std::size_t node = n_ - 1; node > 0; --node) {
      lowest_[node] = min(lowest_[2 * node], lowest_[2 * node + 1]);
      highest_[node] = max(highest_[2 * node], highest_[2 * node + 1]);
    }
    for (std::size_t i = 0; i < check_.size(); ++i) check_[i] = profile.check[i];
  }

  int first_level() const { return lowest_[1]; }
  bool all_frozen(std::size_t node, int level) const { return lowest_[node] > level; }
  bool all_free(std::size_t node, int level) const { return highest_[node] <= level; }
  bool has_check() const { return check_.size() != 0; }
  // As failed_checks().
  I8 test(I8* points, std::size_t lanes = kLanes) const {
    return failed_checks(points, n_, &lowest_[n_], check_.data(), lanes);
  }
  WeightedLevel weighted(int level) const { return {level, level - grid_bit_}; }

  const std::size_t sent;        // The samples before the known ones.
  const std::size_t weights_at;  // As in WindowProfile.

 private:
  std::size_t n_;
  int grid_bit_;
  Buffer<std::uint8_t> lowest_;
  Buffer<std::uint8_t> highest_;
  Buffer<std::uint16_t> check_;
};

// What a list does with a window when none of its paths passes the check.
enum class OnFailure : std::uint8_t { take_nearest, keep_window };

// The lists of up to kMaxShortList paths, and the longer ones. The caller owns the result.
ListQuantizer* new_short_list(const WindowProfile& profile, std::size_t size, OnFailure on_failure);
ListQuantizer* new_long_list(const WindowProfile& profile, std::size_t size, OnFailure on_failure);

}  // namespace cfma::CFMA_ISA
