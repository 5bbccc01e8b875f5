// Reduction mod Λ of a block of frames, as the encoder and the receiver use it. For kernel files.
#pragma once

#include <memory>

#include "lattice/lattice.hpp"
#include "runtime/buffer.hpp"
#include "runtime/read_ahead.hpp"
#include "simd/rows.hpp"

namespace cfma::CFMA_ISA {

// The layout of the block in hand, and working rows that all the steps of one thread share, which
// keeps a block in the L2 cache.
class Scratch {
 public:
  static constexpr std::size_t kPlanes = 3;
  // It starts with the layout of `frames` frames, which is the widest that it can take.
  Scratch(std::size_t n, std::size_t frames)
      : n_(n), layout_(n, frames), rows_(layout_.rows), memory_(kPlanes * rows_ + 1) {}

  void use_frames(std::size_t frames) { layout_ = BlockLayout(n_, frames); }
  // The reference follows use_frames.
  const BlockLayout& layout() const { return layout_; }

  // A block of int8. Two planes in a row hold a block of int16. A spare row follows the last.
  I8* plane(std::size_t index) const { return memory_.data() + index * rows_; }
  std::size_t plane_rows() const { return rows_; }

  ReadAhead& ahead() const { return ahead_; }

 private:
  std::size_t n_;
  BlockLayout layout_;
  std::size_t rows_;
  Buffer<I8> memory_;
  mutable ReadAhead ahead_;
};

// Where a polar quantizer wants its input: the bits of r just below the `headroom` highest, as
// bytes. Whoever makes r fills it in the same pass. Its rows are null if the quantizer reads r.
struct Window {
  CFMA_INLINE void put(std::size_t row, Row16 r) const {
    rows[row] = high_bytes(wrap_mul(r, splat<I16>(1 << headroom)));
  }

  // `count` rows of the block r, from row `first` on.
  void fill(const Row16* r, std::size_t first, std::size_t count) const {
    if (rows == nullptr) return;
    each_row(count, [=, window = *this](std::size_t j) { window.put(first + j, r[first + j]); });
  }

  I8* rows = nullptr;
  int headroom = 0;
};

// One block to reduce.
struct Request {
  const Row16* r;
  std::size_t lanes;  // Only so many codewords are in use, so slow work may skip the others.
  // Not 0 in the first lane of each codeword that keeps the plain decision if it fails the check.
  I8 skip_lists{};
  // For a weighted lattice: each sample's noise class (lattice/polar/polar.hpp), as a block.
  const I8* noise = nullptr;
};

// r mod Λ, in the form in which the quantizer found it. The last steps are left to `each`, so that
// they share a pass with whatever the caller does next.
struct Residuals {
  // Calls put(j, r, coarse, residual) for each row j of the tile that starts at row `first`.
  // `coarse` is the residual without the bits below a window. The tile of r may be overwritten.
  template <class Put>
  CFMA_INLINE void each(const BlockLayout& layout, const Row16* r, std::size_t first,
                        Put put) const {
    const std::size_t tile = layout.tile;
    r += first;
    if (whole != nullptr) {
      each_row(tile, [=, w = whole + first](std::size_t j) { put(j, r[j], w[j], w[j]); });
      return;
    }
    const I8* const w = window.rows + first;
    if (signs == nullptr) {
      const I8 again = splat<I8>(rounds ? -1 : 0);
      widen(r, tile, [=](std::size_t j) { return wrap_add(w[j], w[j] & again); }, put);
      return;
    }
    const std::size_t half = layout.rows / 2;
    const I8* const x = signs + (first & (half - 1));
    for (std::size_t at = 0; at < tile; at += half) {  // A short block is a single tile.
      widen(
          r + at, min(tile, half), [=](std::size_t j) { return w[at + j] ^ (x[j] & INT8_MIN); },
          [=](std::size_t j, auto... rows) { put(at + j, rows...); });
    }
  }

  // That tile of the residual alone.
  void write(const BlockLayout& layout, const Row16* r, std::size_t first, Row16* tile) const {
    each(layout, r, first, [=](std::size_t j, Row16, Row16, Row16 w) { assign(tile[j], w); });
  }

  // The same, and that tile of the lattice point, which may lie in r.
  void split(const BlockLayout& layout, const Row16* r, std::size_t first, Row16* tile,
             Row16* point) const {
    each(layout, r, first, [=](std::size_t j, Row16 own, Row16 /*coarse*/, Row16 residual) {
      assign(tile[j], residual);
      point[j] = wrap_sub(own, residual);
    });
  }

  // Not 0 in the first lane of each codeword whose point fails the lattice's check.
  I8 failed{};
  const Row16* whole = nullptr;  // The residuals themselves, or else:
  Window window{};               // their high bits, while those below are r's own.
  const I8* signs = nullptr;     // Sign bits still to be flipped, the same in both halves.
  bool rounds = false;           // The top bit of the window is still to be rounded away.

 private:
  template <class Row, class Put>
  CFMA_INLINE void widen(const Row16* r, std::size_t count, Row row, Put put) const {
    const int shift = window.headroom + (rounds ? 1 : 0);
    const I16 below = splat<I16>(0xFF >> window.headroom);
    each_row(count, [=](std::size_t j) {
      const Row16 high = from_bytes(I8{}, row(j));
      const Row16 own = in_register(r[j]);
      const Row16 coarse = {high.half[0] >> shift, high.half[1] >> shift};
      put(j, own, coarse,
          Row16{coarse.half[0] | (own.half[0] & below), coarse.half[1] | (own.half[1] & below)});
    });
  }
};

// Quantizers share the Scratch. A tile of one's residuals must be read before the same tile of the
// next one's window is filled, and all of them before that one solves.
class BlockQuantizer {
 public:
  virtual ~BlockQuantizer() = default;
  virtual Window window() const { return {}; }
  virtual Residuals solve(const Request& request) = 0;
};

struct QuantizerSettings {
  int frac_bits;
  int llr_bits = kLlrBits;
  bool near_points = false;  // A hint that r is a lattice point plus little noise.
  bool weighted = false;     // Each request has noise classes.
};

// The lattice and the scratch must outlive the quantizer.
std::unique_ptr<BlockQuantizer> make_quantizer(const PolarLattice& lattice,
                                               QuantizerSettings settings, const Scratch& scratch);
std::unique_ptr<BlockQuantizer> make_quantizer(const SclLattice& lattice,
                                               QuantizerSettings settings, const Scratch& scratch);
std::unique_ptr<BlockQuantizer> make_quantizer(const ClassicalLattice& lattice,
                                               QuantizerSettings settings, const Scratch& scratch);

// What the first of those gives for weights, or for a shortened lattice.
std::unique_ptr<BlockQuantizer> make_weighted_quantizer(const PolarLattice& lattice,
                                                        QuantizerSettings settings,
                                                        const Scratch& scratch);

inline std::unique_ptr<BlockQuantizer> make_any_quantizer(const Lattice& lattice,
                                                          QuantizerSettings settings,
                                                          const Scratch& scratch) {
  return std::visit([&](const auto& each) { return make_quantizer(each, settings, scratch); },
                    lattice);
}

}  // namespace cfma::CFMA_ISA
