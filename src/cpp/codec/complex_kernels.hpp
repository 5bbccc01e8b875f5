// The receiver of a complex link, for one block of frames, which each back end builds.
//
// Frame f is two real codewords of the block: 2f on I, and 2f + 1 on Q.
#pragma once

#include <limits>

#include "codec/kernels.hpp"
#include "fading/frame_plan.hpp"

namespace cfma {

// All users share one fine lattice, so every Gaussian-integer sum has the same quantizer.
struct ComplexReceiverSpec {
  Format format;
  Lattice lattice;
  std::vector<Output> outputs;  // For each user: one codeword's labeling, and the mix {1}.
  PlanSpec plan;
  int llr_bits = kLlrBits;
  // A stage whose planned noise is above this keeps the plain decision, and tries no list.
  double hopeless_noise = std::numeric_limits<double>::infinity();
};

// Throws std::invalid_argument unless the kernels can run the numbers safely.
void validate(const ComplexReceiverSpec& spec);

// The estimates of a block's frames lie this far apart. A power of two would put a tile's cache
// lines into the same few sets.
constexpr std::size_t estimate_stride(std::size_t n) { return 2 * n + 32; }

// A trace is a row of planes, each a block of frames: each user's dither, then for each stage
// its estimate, its input, its residual and its sum.
constexpr std::size_t complex_trace_planes(std::size_t users) { return 5 * users; }

struct ComplexBlock {
  BlockSize size;                  // In complex frames.
  const std::uint64_t* codewords;  // Their numbers, which select the dither.
  const FramePlan* const* plans;   // For each frame.
  const std::int16_t* estimates;   // For each stage a block of frames, from filter_frame.
  const Upcoming* upcoming;        // For ReadAhead.
  std::uint8_t* const* messages;   // Out: one block of codewords for each user.
  std::uint8_t* failed;            // Out, for each codeword. Bit l: stage l failed its check.
  std::int16_t* trace;             // Out, or null.
  double* seconds;                 // Added to for each step, or null.
};

class ComplexBlockReceiver {
 public:
  virtual ~ComplexBlockReceiver() = default;
  virtual void decode(const ComplexBlock& block) = 0;
};

// A run of one frame's samples, as counts of I and Q in turn, and where its estimates go.
struct FilterRun {
  const std::int16_t* samples;
  std::size_t input_stride;  // In int16 values.
  std::size_t inputs;
  std::size_t size;  // In samples: a multiple of 32.
  std::size_t stages;
  std::int16_t* estimates;  // Out: the first stage's, with I and Q in turn.
  std::size_t stage_stride;
};

// The spec has been validated, and outlives the result. No block may have over `frames` frames.
CFMA_DECLARE_KERNEL(std::unique_ptr<ComplexBlockReceiver> make_complex_receiver(
    const ComplexReceiverSpec& spec, std::size_t frames))
// Every stage's estimate from the samples alone.
CFMA_DECLARE_KERNEL(void filter_frame(const FramePlan& plan, const FilterRun& run))

}  // namespace cfma
