// What polar quantizers share: the way from int16 samples to int8 and back. For kernel files.
#pragma once

#include "lattice/block_quantizer.hpp"

namespace cfma::CFMA_ISA {

// Only r mod 2^top matters to a polar lattice, and the top 8 bits of that, the window, resolve the
// noise to better than a tenth of its deviation. So the search runs on int8 alone: solve() turns
// the window into its residual in place, and the bits below it pass through unchanged.
class WindowQuantizer : public BlockQuantizer {
 public:
  WindowQuantizer(const PolarLattice& lattice, int frac_bits, const Scratch& scratch)
      : window_(scratch.plane(0)), headroom_(16 - frac_bits - lattice.top()) {}

  void load(const Row16* r, std::size_t first) final {
    const I16 up = splat<I16>(1 << headroom_);
    I8* const window = window_;
    for (std::size_t j = first; j < first + kTile; ++j) {
      prefetch_next_tile<I8>(window + j);
      window[j] = high_bytes({wrap_mul(r[j].half[0], up), wrap_mul(r[j].half[1], up)});
    }
  }

  void residual(const Row16* r, std::size_t first, Row16* tile) final {
    const bool rounds = rounds_;
    const int shift = headroom_ + (rounds ? 1 : 0);
    const I16 below = splat<I16>(0xFF >> headroom_);
    const I8* const window = window_ + first;
    for (std::size_t j = 0; j < kTile; ++j) {
      prefetch_next_tile<I8>(window + j);
      const Row16 high = from_bytes(I8{}, rounds ? wrap_add(window[j], window[j]) : window[j]);
      for (int h = 0; h < 2; ++h) {
        tile[j].half[h] = (high.half[h] >> shift) | (r[first + j].half[h] & below);
      }
    }
  }

 protected:
  I8* window() const { return window_; }
  // Whether residual() is to round the window to the top level's step, by dropping its top bit.
  void round_top_level(bool rounds) { rounds_ = rounds; }

 private:
  I8* window_;
  int headroom_;
  bool rounds_ = false;
};

}  // namespace cfma::CFMA_ISA
