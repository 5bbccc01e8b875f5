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

// What a polar quantizer takes from r: its bits just below the `headroom` highest, as bytes.
struct Window {
  CFMA_INLINE void put(std::size_t row, Row16 r) const {
    rows[row] = high_bytes(wrap_mul(r, splat<I16>(1 << headroom)));
  }

  I8* rows = nullptr;
  int headroom = 0;
};

// A stage whose input loses the residual of the stage before, times a tap.
struct NextStage {
  Tap tap;
  Row16* r;
  Window window;
};

// The work has three parts, so that the caller can fuse the first and the last with its own
// passes. `r` is always the whole block. One quantizer's residual of a tile is read before the next
// quantizer loads that tile, so both may keep a tile's data in the same place in the Scratch.
class BlockQuantizer {
 public:
  virtual ~BlockQuantizer() = default;
  // The tile of r that starts at row `first` is ready.
  virtual void load(const Row16* r, std::size_t first) = 0;
  // Unless its rows are null, the caller may fill this in place of `load`.
  virtual Window open_window() const { return {}; }
  // All rows are ready.
  virtual void solve(const Row16* r) = 0;
  // Writes that tile of r mod Λ to `tile`.
  virtual void residual(const Row16* r, std::size_t first, Row16* tile) = 0;
  // The same, and that tile of the lattice point, r - residual, to `point`. That may lie in r.
  virtual void split(const Row16* r, std::size_t first, std::size_t rows, Row16* tile,
                     Row16* point) {
    residual(r, first, tile);
    each_row(rows, [=](std::size_t j) { point[j] = wrap_sub(r[first + j], tile[j]); });
  }
  // The same with the point's high bytes, for a point that has no others. They too may lie in r,
  // from the tile's start on. Unless `keep_residual`, `tile` is only working space.
  virtual void split_high(const Row16* r, std::size_t first, std::size_t rows, Row16* tile,
                          bool /*keep_residual*/, I8* point) {
    residual(r, first, tile);
    each_row(rows, [=](std::size_t j) { point[j] = high_bytes(wrap_sub(r[first + j], tile[j])); });
  }
  // split_high in one pass with the next stage's tile, its window included. False, with nothing
  // done, where the quantizer has no such pass.
  virtual bool split_into(const Row16* /*r*/, std::size_t /*first*/, I8* /*point*/,
                          const NextStage& /*next*/) {
    return false;
  }
  // Only the first `count` frames are in use, so slow work on the others may be skipped.
  virtual void use_lanes(std::size_t /*count*/) {}
  // From now on, the frames whose first lane is not 0 keep the plain decision, even where it fails
  // the check.
  virtual void skip_lists(I8 /*lanes*/) {}
  // After solve: not 0 in the first lane of each frame whose point fails the lattice's check.
  virtual I8 failed() const { return I8{}; }
};

struct QuantizerSettings {
  int frac_bits;
  int llr_bits = kLlrBits;
  bool near_points = false;  // A hint that r is a lattice point plus little noise.
};

// The lattice and the scratch must outlive the quantizer.
std::unique_ptr<BlockQuantizer> make_quantizer(const PolarLattice& lattice,
                                               QuantizerSettings settings, const Scratch& scratch);
std::unique_ptr<BlockQuantizer> make_quantizer(const SclLattice& lattice,
                                               QuantizerSettings settings, const Scratch& scratch);
std::unique_ptr<BlockQuantizer> make_quantizer(const ClassicalLattice& lattice,
                                               QuantizerSettings settings, const Scratch& scratch);

inline std::unique_ptr<BlockQuantizer> make_any_quantizer(const Lattice& lattice,
                                                          QuantizerSettings settings,
                                                          const Scratch& scratch) {
  return std::visit([&](const auto& each) { return make_quantizer(each, settings, scratch); },
                    lattice);
}

}  // namespace cfma::CFMA_ISA
