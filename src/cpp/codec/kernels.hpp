// The encoder and a real-valued link's stages, for one block of frames. Each back end builds them.
//
// A block has size.frames frames. Their samples lie padded_length(n) apart and their
// packed messages message_stride(bits) apart; the padding is read but has no effect.
#pragma once

#include <memory>
#include <variant>

#include "codec/spec.hpp"
#include "runtime/blocks.hpp"
#include "simd/width.hpp"

namespace cfma {

constexpr std::size_t message_stride(std::size_t bits) { return (bits + 127) / 128 * 16; }

// From one codeword's samples to the next in an EncoderBlock. A power of two would put a tile's
// cache lines into the same few sets.
constexpr std::size_t encoder_stride(std::size_t n) { return padded_length(n) + 32; }

struct EncoderBlock {
  BlockSize size;                // In codewords.
  const std::uint64_t* numbers;  // Of its frames.
  const std::uint8_t* message;
  const std::int16_t* offset;  // γ·s in counts, or null.
  std::int16_t* samples;       // Out: β·x in counts, with I and Q in turn if complex.
  std::int16_t* points;        // Out, or null: the lattice point sent, β·x + γ·s - d.
};

class BlockEncoder {
 public:
  virtual ~BlockEncoder() = default;
  virtual void encode(const EncoderBlock& block) = 0;
};

// A trace is a row of planes, each a block of samples: the input, then each user's dither, then for
// each stage its input, its residual and its sum.
constexpr std::size_t trace_planes(std::size_t users, std::size_t stages) {
  return 1 + users + 3 * stages;
}

// The steps that a profile times: the front pass, each stage, and reading the messages.
constexpr std::size_t profile_steps(std::size_t stages) { return stages + 2; }

using Samples = std::variant<const std::int16_t*, const float*, const double*>;

struct RealBlock {
  BlockSize size;
  const std::uint64_t* numbers;   // As for Dither::start.
  Samples samples;                // As the caller has them: size.count frames, n apart.
  double gain;                    // Counts for each unit of a floating-point sample.
  const Upcoming* upcoming;       // For ReadAhead.
  std::uint8_t* const* messages;  // Out: one block for each output.
  std::int16_t* trace;            // Out, or null.
  double* seconds;                // Added to for each step, or null.
  bool* passed;                   // Out, or null: whether every stage of a frame passed its check.
};

class RealStages {
 public:
  virtual ~RealStages() = default;
  // False, with no output, if a sample is not finite.
  virtual bool decode(const RealBlock& block) = 0;
};

// The spec has been validated, and outlives the result. No block may have over `frames` frames.
CFMA_DECLARE_KERNEL(std::unique_ptr<BlockEncoder> make_encoder(const EncoderSpec& spec,
                                                               std::size_t frames))
CFMA_DECLARE_KERNEL(std::unique_ptr<RealStages> make_real_stages(const RealDecoderSpec& spec,
                                                                 std::size_t frames))

}  // namespace cfma
