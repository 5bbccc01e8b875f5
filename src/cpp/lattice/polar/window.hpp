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
    each_row(layout_.tile,
             [=, window = open_window()](std::size_t j) { window.put(first + j, r[first + j]); });
  }

  Window open_window() const final { return {window_, headroom_}; }

  void residual(const Row16* r, std::size_t first, Row16* tile) override {
    widen(
        r + first, layout_.tile, 0, [window = window_ + first](std::size_t j) { return window[j]; },
        [=](std::size_t j, Row16 /*r*/, Row16 /*coarse*/, Row16 residual) {
          assign(tile[j], residual);
        });
  }

 protected:
  const BlockLayout& layout() const { return layout_; }
  I8* window() const { return window_; }

  // Joins `count` rows of the window's residual, which row(j) gives shifted up by `doubled` bits,
  // to the bits of r below it, and calls put(j, r[j], the residual without those bits, the
  // residual).
  template <class Row, class Put>
  CFMA_INLINE void widen(const Row16* r, std::size_t count, int doubled, Row row, Put put) const {
    const int shift = headroom_ + doubled;
    const I16 below = splat<I16>(0xFF >> headroom_);
    each_row(count, [=](std::size_t j) {
      const Row16 high = from_bytes(I8{}, row(j));
      const Row16 own = in_register(r[j]);
      const Row16 coarse = {high.half[0] >> shift, high.half[1] >> shift};
      put(j, own, coarse,
          Row16{coarse.half[0] | (own.half[0] & below), coarse.half[1] | (own.half[1] & below)});
    });
  }

 private:
  const BlockLayout& layout_;
  I8* window_;
  int headroom_;
};

}  // namespace cfma::CFMA_ISA
