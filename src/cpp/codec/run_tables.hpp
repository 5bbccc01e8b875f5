// A wideband block's estimates, feedback and noise classes, in the order of its lattice. For kernel
// files.
//
// The tables stay as short as the runs are few, and each tile picks its values as it needs them.
// Those of a single frame are spread over its positions at the start.
#pragma once

#include "codec/complex_stages.hpp"
#include "codec/interleaver.hpp"
#include "lattice/block_quantizer.hpp"

namespace cfma::CFMA_ISA {

class RunTables {
 public:
  // The arguments must outlive it.
  RunTables(const ComplexDecoderSpec& spec, const Scratch& scratch);

  // Starts a block, and turns each stage's estimates into its rows, in place.
  void take(const ComplexBlock& block, Row16* const* stages);
  // A block of a stage's noise classes. It holds until the next call.
  const I8* noise(std::size_t stage);
  // Takes a tile of residuals, times a pair's feedback, from a tile of a later stage's input.
  void feed(std::size_t pair, std::size_t first, const Row16* residuals, Row16* to) const;

 private:
  std::size_t sample(std::size_t position) const {
    return position < format_.samples() ? format_.order[position] : 0;
  }
  void take_frame(const ComplexBlock& block, Row16* const* stages);
  // Frames that lie `stride` values apart, as a block of `rows` rows.
  void transpose(const void* frames, std::size_t stride, std::size_t rows, Row16* to) const;
  // Calls use(j, row) for each row of one tile of a table, by position.
  template <class Use>
  void each_of_tile(std::size_t table, std::size_t first, Use use) const;

  const Format& format_;
  std::size_t users_;
  std::size_t tables_in_use_;
  const Scratch& scratch_;
  const BlockLayout& layout_;
  Gathering from_samples_;
  Gathering from_runs_;
  FrameGathering frame_from_samples_;
  FrameGathering frame_from_runs_;
  Buffer<Row16> room_;
  Buffer<I8> noise_;
  Row16* tables_[pair_count(kMaxUsers) + kMaxUsers] = {};
};

}  // namespace cfma::CFMA_ISA
