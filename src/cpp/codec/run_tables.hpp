// A wideband block's estimates, feedback and noise classes, in the order of its lattice. For kernel
// files.
//
// The tables stay as short as the runs are few, and each tile picks its values as it needs them.
#pragma once

#include "codec/complex_stages.hpp"
#include "codec/interleaver.hpp"
#include "lattice/block_quantizer.hpp"

namespace cfma::CFMA_ISA {

class RunTables {
 public:
  // The arguments must outlive it.
  RunTables(const ComplexDecoderSpec& spec, const Scratch& scratch);

  // Starts a block, and writes each stage's estimates to its rows.
  void take(const ComplexBlock& block, const Buffer<Row16>* stages);
  // A block of a stage's noise classes. It holds until the next call.
  const I8* noise(std::size_t stage);
  // Takes a tile of residuals, times a pair's feedback, from a tile of a later stage's input.
  void feed(std::size_t pair, std::size_t first, const Row16* residuals, Row16* to) const;

 private:
  // Frames that lie `stride` values apart, as a block of `rows` rows at `room`. A single frame is
  // left where it is.
  const void* as_block(const void* frames, std::size_t stride, std::size_t rows, Row16* room) const;

  const Format& format_;
  std::size_t users_;
  const Scratch& scratch_;
  const BlockLayout& layout_;
  Gathering from_samples_;
  Gathering from_runs_;
  Buffer<Row16> room_;
  Buffer<I8> noise_;
  const void* tables_[pair_count(kMaxUsers) + kMaxUsers] = {};
};

}  // namespace cfma::CFMA_ISA
