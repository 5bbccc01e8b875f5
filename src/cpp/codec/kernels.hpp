// The encoder and the receiver of one block of frames, which each back end builds.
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

struct ReceiverBlock {
  BlockSize size;
  const std::uint64_t* numbers;   // Of its frames.
  Samples samples;                // As the caller has them: size.count frames, n apart.
  double gain;                    // Counts for each unit of a floating-point sample.
  const Upcoming* upcoming;       // For ReadAhead.
  std::uint8_t* const* messages;  // Out: one block for each output.
  std::int16_t* trace;            // Out, or null.
  double* seconds;                // Added to for each step, or null.
  bool* passed;                   // Out, or null: whether every stage of a frame passed its check.
};

class BlockReceiver {
 public:
  virtual ~BlockReceiver() = default;
  // False, with no output, if a sample is not finite.
  virtual bool decode(const ReceiverBlock& block) = 0;
};

// The spec has been validated, and outlives the result. No block may have over `frames` frames.
CFMA_DECLARE_KERNEL(std::unique_ptr<BlockEncoder> make_encoder(const EncoderSpec& spec,
                                                               std::size_t frames))
CFMA_DECLARE_KERNEL(std::unique_ptr<BlockReceiver> make_receiver(const ReceiverSpec& spec,
                                                                 std::size_t frames))

// out = in·gain, rounded to even and saturated. False if a sample is not finite.
CFMA_DECLARE_KERNEL(bool floats_to_counts(const float* in, std::size_t size, float gain,
                                          std::int16_t* out))
CFMA_DECLARE_KERNEL(bool doubles_to_counts(const double* in, std::size_t size, double gain,
                                           std::int16_t* out))
CFMA_DECLARE_KERNEL(void counts_to_floats(const std::int16_t* in, std::size_t size, float step,
                                          float* out))

// Multiplies `size` complex samples by re + j·im. `size` is a multiple of 16.
CFMA_DECLARE_KERNEL(void turn_samples(float* samples, std::size_t size, float re, float im))

// `count` bits, eight a byte with the first in the highest place, to one a byte.
CFMA_DECLARE_KERNEL(void unpack_bits(const std::uint8_t* packed, std::size_t count,
                                     std::uint8_t* bits))

}  // namespace cfma
