// The second half of a complex link's receiver, for one block of frames: the lattice stages.
//
// Frame f is two real codewords of the block: 2f on I, and 2f + 1 on Q.
#pragma once

#include <limits>

#include "codec/kernels.hpp"
#include "equalise/equaliser.hpp"

namespace cfma {

// All users share one fine lattice, so every Gaussian-integer sum has the same quantizer.
struct ComplexDecoderSpec {
  Format format;
  Lattice lattice;
  std::vector<Output> outputs;  // For each user: one codeword's labeling, and the mix {1}.
  EqualiserSpec equaliser;
  int llr_bits = kLlrBits;
  // A stage whose planned noise is above this keeps the plain decision, and tries no list.
  double hopeless_noise = std::numeric_limits<double>::infinity();
};

// Throws std::invalid_argument unless the kernels can run the numbers safely.
void validate(const ComplexDecoderSpec& spec);

// The estimates of a block's frames lie this far apart. A power of two would put a tile's cache
// lines into the same few sets.
constexpr std::size_t estimate_stride(std::size_t n) { return 2 * n + 32; }

// A trace is a row of planes, each a block of frames: each user's dither, then for each stage
// its input, its residual and its sum.
constexpr std::size_t complex_trace_planes(std::size_t users) { return 4 * users; }

struct ComplexBlock {
  BlockSize size;                  // In complex frames.
  const std::uint64_t* codewords;  // Their numbers, as for Dither::start.
  const Sums* sums;                // For each frame.
  std::int16_t* estimates;         // For each stage, a block of frames. They may be overwritten.
  const Complex16* tables;         // For each table of a StageInput, a block of frames.
  std::size_t table_stride;        // From one frame to the next.
  std::size_t runs;
  const Upcoming* upcoming;       // For ReadAhead.
  std::uint8_t* const* messages;  // Out: one block of codewords for each user.
  std::uint8_t* failed;           // Out, for each codeword. Bit l: stage l failed its check.
  std::int16_t* trace;            // Out, or null.
  double* seconds;                // Added to for each step, or null.
};

class ComplexStages {
 public:
  virtual ~ComplexStages() = default;
  virtual void decode(const ComplexBlock& block) = 0;
};

// The spec has been validated, and outlives the result. No block may have over `frames` frames.
CFMA_DECLARE_KERNEL(std::unique_ptr<ComplexStages> make_complex_stages(
    const ComplexDecoderSpec& spec, std::size_t frames))

}  // namespace cfma
