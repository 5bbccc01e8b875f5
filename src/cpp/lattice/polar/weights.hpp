// LLRs that weigh each sample by its own noise. For kernel files.
//
// An LLR keeps the triangular shape that it has in even noise. Its weight is the exact LLR at a
// lattice point, on that level's mod-2 channel, at the variance of the sample's noise class.
#pragma once

#include "lattice/polar/polar.hpp"
#include "simd/rows.hpp"

namespace cfma::CFMA_ISA {

// One level of a lattice, as an 8-bit window and the 8 bits below it see it.
class WeightedLevel {
 public:
  // The level's step is bit `step_bit` of the window, and 2^level units of the grid.
  WeightedLevel(int step_bit, int level, int llr_bits = kLlrBits)
      : from_window_(splat<I8>(0xFF << (7 - step_bit))),
        first_class_(splat<U8>(kClassesPerLevel * level)),
        weights_(load_chunks([](std::size_t /*chunk*/) { return kNoiseWeights; })),
        step_bit_(step_bit) {
    const int lost = llr_bits == kLlrBits ? 0 : 7 - llr_bits;
    kept_ = splat<I8>(0xFE << lost);
    middle_ = splat<I8>(1 << lost);
  }

  // An odd triangle times an odd weight is never a whole LLR, so rounding it down treats both signs
  // alike. The decoders' shortcuts rest on that.
  CFMA_INLINE I8 llr(I8 window, I8 below, I8 noise) const {
    const U8 index = min(max(as<U8>(noise), first_class_) - first_class_, splat<U8>(15));
    return scale_bytes(triangle(window, below), as<U8>(lookup(weights_, as<I8>(index))));
  }

  // With the weight 64, for even noise. There are no byte shifts on x86, so this shifts pairs.
  CFMA_INLINE I8 llr(I8 window, I8 below) const {
    const U8 raised = as<U8>(triangle(window, below)) ^ 0x80;
    return (as<I8>(as<U16>(raised) >> 2) & 63) - 32;
  }

 private:
  // From 127 at an even multiple of the step to -127 at an odd one.
  CFMA_INLINE I8 triangle(I8 window, I8 below) const {
    const I8 high = as<I8>(as<U16>(window) << (7 - step_bit_));
    const I8 low = as<I8>(as<U16>(below) >> (step_bit_ + 1));
    const I8 phase = low ^ ((high ^ low) & from_window_);
    const I8 distance = max(phase, ~phase);
    return wrap_sub(splat<I8>(INT8_MIN), (wrap_add(distance, distance) & kept_) | middle_);
  }

  I8 from_window_;
  U8 first_class_;
  I8 weights_;
  I8 kept_;
  I8 middle_;
  int step_bit_;
};

// The window of r, and the 8 bits below it.
CFMA_INLINE void split_window(Row16 r, int headroom, I8& window, I8& below) {
  const Row16 raised = wrap_mul(r, splat<I16>(1 << headroom));
  window = high_bytes(raised);
  below = high_bytes(wrap_mul(raised, splat<I16>(256)));
}

}  // namespace cfma::CFMA_ISA
