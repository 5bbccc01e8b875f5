// Min-sum successive cancellation on one level of a polar lattice. For kernel files.
//
// Every vector is a row: one position of kLanes frames. A stored LLR v stands for v + ½, positive
// for an even digit. So negation is ~v, the int8 range is symmetric, and no LLR is ever zero. With
// no ties the decoder commutes exactly with lattice shifts, which has a useful consequence: a node
// whose positions are all free may return its hard decisions as they are, since any integer vector
// of that parity leads to the same final residual.
//
// Partial sums are integers mod 256 in the window's units, so a digit counts as `step`.
#pragma once

#include "lattice/polar/polar.hpp"
#include "simd/rows.hpp"

namespace cfma::CFMA_ISA {

// The LLR of the sum of two digits.
CFMA_INLINE I8 check_node(I8 a, I8 b) { return max(min(a, b), ~max(a, b)); }

// The LLR of the second digit, given `a` for the same digit. Adding two half-integers gives a whole
// number, so b first moves by ½ towards zero, which treats both signs alike.
CFMA_INLINE I8 bit_node(I8 a, I8 b) { return adds(a, raise_negative(b)); }

// Turns a window of the samples into the LLRs of one level, from -32 to 31.
template <bool kTopLevel>
class ChannelLlr {
 public:
  // The level's step is 2^step_bit counts of the window.
  ChannelLlr(const I8* window, int step_bit, int llr_bits) : window_(window) {
    const int shift = kTopLevel ? 0 : 6 - step_bit;
    const int lost = max(shift, kLlrBits - llr_bits);
    scale_ = splat<U16>(1 << shift);
    keep_ = splat<I8>(127 >> lost << lost);
    half_ = splat<I8>(1 << lost >> 1);
  }

  // There are no byte shifts on x86; the mask drops what a word shift moves between bytes.
  CFMA_INLINE I8 operator[](std::size_t j) const {
    prefetch_next_tile<I8>(window_ + j);
    const U16 words = as<U16>(window_[j]);
    const I8 phase = (as<I8>(kTopLevel ? words >> 1 : words * scale_) & keep_) | half_;
    return max(phase - 96, 31 - phase);
  }

 private:
  const I8* window_;
  U16 scale_;
  I8 keep_;
  I8 half_;
};

class LevelDecoder {
 public:
  LevelDecoder(const PolarCode& code, int step_bit)
      : step_(splat<I8>(1 << step_bit)),
        kind_(code.kind.data()),
        pattern_(code.pattern.data()),
        leaves_(code.pattern.size()) {}

  // Decodes the two halves of the root into x. The caller does the last addition, x[j] += x[j +
  // half]. The LLRs of each other node of size s go to stack[s, 2s).
  template <class Llr>
  CFMA_INLINE void root(std::size_t half, const Llr llr, I8* stack, I8* x) const {
    const I8 step = step_;
    child(2, half, stack, x, [&](std::size_t j) { return check_node(llr[j], llr[j + half]); });
    child(3, half, stack, x + half,
          [&](std::size_t j) { return bit_node(invert_where(llr[j], x[j], step), llr[j + half]); });
  }

 private:
  static constexpr std::size_t kLeaf = PolarCode::kLeaf;

  template <class Body>
  CFMA_INLINE static void rows(std::size_t count, Body body) {
    for (std::size_t j = 0; j < count; j += 2) {
      body(j);
      body(j + 1);
    }
  }

  // Decodes a node whose LLRs are llr(0), llr(1), ... The pass that makes them also makes those of
  // the node's first child that is not frozen, which saves reading them back.
  template <class Llr>
  CFMA_INLINE void child(std::size_t node, std::size_t size, I8* stack, I8* x, Llr llr) const {
    const I8 step = step_;
    const std::size_t half = size / 2;
    if (kind_[node] == PolarCode::frozen) {
      rows(size, [&](std::size_t j) { x[j] = I8{}; });
    } else if (kind_[node] == PolarCode::free) {
      rows(size, [&](std::size_t j) { x[j] = llr(j) < 0 ? step : I8{}; });
    } else if (size == kLeaf) {
      rows(size, [&](std::size_t j) { stack[size + j] = llr(j); });
      decode(node, size, stack, x);
    } else if (kind_[2 * node] == PolarCode::frozen) {
      for (std::size_t j = 0; j < half; ++j) stack[half + j] = bit_node(llr(j), llr(j + half));
      decode(2 * node + 1, half, stack, x + half);
      rows(half, [&](std::size_t j) { x[j] = x[j + half]; });
    } else {
      for (std::size_t j = 0; j < half; ++j) {
        const I8 a = llr(j);
        const I8 b = llr(j + half);
        stack[size + j] = a;
        stack[size + half + j] = b;
        stack[half + j] = check_node(a, b);
      }
      decode(2 * node, half, stack, x);
      second_half(node, half, stack, x);
    }
  }

  // Decodes a node whose LLRs are on the stack.
  [[gnu::noinline]] void decode(std::size_t node, std::size_t size, I8* stack, I8* x) const {
    if (size == kLeaf) {
      I8 sums[kLeaf] = {};
      if (const unsigned pattern = pattern_[node - leaves_]; pattern != 0) {
        leaf<kLeaf>(pattern, stack + kLeaf, sums, step_);
      }
#pragma GCC unroll 16
      for (std::size_t j = 0; j < kLeaf; ++j) x[j] = sums[j];
      return;
    }
    const std::size_t half = size / 2;
    const I8* const llr = stack + size;
    child(2 * node, half, stack, x,
          [&](std::size_t j) { return check_node(llr[j], llr[j + half]); });
    second_half(node, half, stack, x);
  }

  // Finishes a node whose first half is decoded.
  [[gnu::noinline]] void second_half(std::size_t node, std::size_t half, I8* stack, I8* x) const {
    const I8 step = step_;
    const I8* const llr = stack + 2 * half;
    const auto second = [&](std::size_t j) {
      return bit_node(invert_where(llr[j], x[j], step), llr[j + half]);
    };
    if (kind_[2 * node + 1] == PolarCode::free) {
      rows(half, [&](std::size_t j) {
        const I8 digit = second(j) < 0 ? step : I8{};
        x[j] = wrap_add(x[j], digit);
        x[j + half] = digit;
      });
      return;
    }
    child(2 * node + 1, half, stack, x + half, second);
    rows(half, [&](std::size_t j) { x[j] = wrap_add(x[j], x[j + half]); });
  }

  // The same walk, unrolled so that it stays in registers. `pattern` is not zero.
  template <std::size_t kSize>
  CFMA_INLINE static void leaf(unsigned pattern, const I8* llr, I8* x, I8 step) {
    if (kSize == 1 || pattern == (1U << kSize) - 1) {
#pragma GCC unroll 16
      for (std::size_t j = 0; j < kSize; ++j) x[j] = llr[j] < 0 ? step : I8{};
    } else if constexpr (kSize > 1) {
      constexpr std::size_t half = kSize / 2;
      const unsigned left = pattern & ((1U << half) - 1);
      I8 next[half];
      I8 first[half] = {};
      I8 second[half] = {};
      if (left == 0) {
#pragma GCC unroll 8
        for (std::size_t j = 0; j < half; ++j) next[j] = bit_node(llr[j], llr[j + half]);
      } else {
#pragma GCC unroll 8
        for (std::size_t j = 0; j < half; ++j) next[j] = check_node(llr[j], llr[j + half]);
        leaf<half>(left, next, first, step);
#pragma GCC unroll 8
        for (std::size_t j = 0; j < half; ++j) {
          next[j] = bit_node(invert_where(llr[j], first[j], step), llr[j + half]);
        }
      }
      if (pattern >> half != 0) leaf<half>(pattern >> half, next, second, step);
#pragma GCC unroll 8
      for (std::size_t j = 0; j < half; ++j) {
        x[j] = wrap_add(first[j], second[j]);
        x[j + half] = second[j];
      }
    }
  }

  I8 step_;
  const PolarCode::Kind* kind_;
  const std::uint16_t* pattern_;
  std::size_t leaves_;
};

}  // namespace cfma::CFMA_ISA
