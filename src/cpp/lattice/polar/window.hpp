// What polar quantizers share: the way from int16 samples to int8 and back. For kernel files.
#pragma once

#include "lattice/block_quantizer.hpp"

namespace cfma::CFMA_ISA {

// Only r mod 2^top matters to a polar lattice, and the top 8 bits of that, the window, resolve the
// noise to better than a tenth of its deviation. So the search runs on int8 alone: solve() turns
// the window into its residual, and the bits below it pass through unchanged.
class WindowQuantizer : public BlockQuantizer {
 public:
  WindowQuantizer(const PolarLattice& lattice, int frac_bits, const BlockLayout& layout, I8* window)
      : layout_(layout), window_(window), headroom_(16 - frac_bits - lattice.top()) {}

  void load(const Row16* r, std::size_t first) final {
    const I16 up = splat<I16>(1 << headroom_);
    I8* const window = window_ + first;
    each_row(layout_.tile,
             [=](std::size_t j) { window[j] = high_bytes(wrap_mul(r[first + j], up)); });
  }

  void residual(const Row16* r, std::size_t first, Row16* tile) override {
    widen(r + first, 0, tile, [window = window_ + first](std::size_t j) { return window[j]; });
  }

 protected:
  const BlockLayout& layout() const { return layout_; }
  I8* window() const { return window_; }

  // Joins a tile of the window's residual, which row(j) gives shifted up by `doubled` bits, to the
  // bits of r below it.
  template <class Row>
  CFMA_INLINE void widen(const Row16* r, int doubled, Row16* tile, Row row) const {
    const int shift = headroom_ + doubled;
    const I16 below = splat<I16>(0xFF >> headroom_);
    each_row(layout_.tile, [=](std::size_t j) {
      const Row16 high = from_bytes(I8{}, row(j));
      for (int h = 0; h < 2; ++h)
        tile[j].half[h] = (high.half[h] >> shift) | (r[j].half[h] & below);
    });
  }

 private:
  const BlockLayout& layout_;
  I8* window_;
  int headroom_;
};

}  // namespace cfma::CFMA_ISA
