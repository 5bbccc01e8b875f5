// Reduction mod Λ of a block of frames, as the encoder and the receiver use it. For kernel files.
#pragma once

#include <memory>

#include "lattice/lattice.hpp"
#include "runtime/buffer.hpp"
#include "simd/rows.hpp"

namespace cfma::CFMA_ISA {

constexpr std::size_t whole_tiles(std::size_t rows) { return (rows + kTile - 1) / kTile * kTile; }

// Working rows that all the steps of one thread share, which keeps a block in the L2 cache.
class Scratch {
 public:
  static constexpr std::size_t kPlanes = 3;
  explicit Scratch(std::size_t n) : rows_(whole_tiles(n)), memory_(kPlanes * rows_) {}

  // n rows of int8, rounded up to whole tiles. Two planes in a row hold n rows of int16.
  I8* plane(std::size_t index) const { return memory_.data() + index * rows_; }

 private:
  std::size_t rows_;
  Buffer<I8> memory_;
};

// The work has three parts, so that the caller can fuse the first and the last with its own
// passes. `r` is always the whole block. One quantizer's residual of a tile is read before the next
// quantizer loads that tile, so both may keep a tile's data in the same place in the Scratch.
class BlockQuantizer {
 public:
  virtual ~BlockQuantizer() = default;
  // Rows [first, first + kTile) of r are ready.
  virtual void load(const Row16* r, std::size_t first) = 0;
  // All rows are ready.
  virtual void solve(const Row16* r) = 0;
  // Writes rows [first, first + kTile) of r mod Λ to `tile`.
  virtual void residual(const Row16* r, std::size_t first, Row16* tile) = 0;
  // Only the first `count` lanes hold frames, so slow work on the others may be skipped.
  virtual void use_lanes(std::size_t /*count*/) {}
  // From now on, the lanes that are not 0 keep the plain decision, even where it fails the check.
  virtual void skip_lists(I8 /*lanes*/) {}
  // After solve: not 0 in the lanes where the point found fails the lattice's check.
  virtual I8 failed() const { return I8{}; }
};

struct QuantizerSettings {
  int frac_bits;
  int llr_bits = kLlrBits;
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
