// The encoder and the receiver of one block of frames, which each back end builds.
//
// A block always has block_frames() frames. Their samples lie padded_length(n) apart and their
// packed messages message_stride(bits) apart; the padding is read but has no effect.
#pragma once

#include <memory>

#include "codec/spec.hpp"
#include "simd/backend.hpp"

namespace cfma {

constexpr std::size_t padded_length(std::size_t n) { return (n + 31) / 32 * 32; }
constexpr std::size_t message_stride(std::size_t bits) { return (bits + 127) / 128 * 16; }

struct EncoderBlock {
  const std::uint64_t* frames;  // Their numbers.
  const std::uint8_t* message;
  const std::int16_t* offset;  // γ·s in counts, or null.
  std::int16_t* samples;       // Out: β·x in counts.
  std::int16_t* points;        // Out, or null: the lattice point sent, β·x + γ·s - d.
  std::size_t count;           // The frames after these are padding.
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

struct ReceiverBlock {
  const std::uint64_t* frames;  // Their numbers.
  const std::int16_t* samples;
  std::uint8_t* const* messages;  // Out: one block for each output.
  std::int16_t* trace;            // Out, or null.
  double* seconds;                // Added to for each step, or null.
  bool* passed;                   // Out, or null: whether every stage of a frame passed its check.
  std::size_t count;              // The frames after these are padding.
};

class BlockReceiver {
 public:
  virtual ~BlockReceiver() = default;
  virtual void decode(const ReceiverBlock& block) = 0;
};

// The spec has been validated, and outlives the result.
CFMA_DECLARE_KERNEL(std::unique_ptr<BlockEncoder> make_encoder(const EncoderSpec& spec))
CFMA_DECLARE_KERNEL(std::unique_ptr<BlockReceiver> make_receiver(const ReceiverSpec& spec))

// out = in·gain, rounded to even and saturated. False if a sample is not finite.
CFMA_DECLARE_KERNEL(bool floats_to_counts(const float* in, std::size_t size, float gain,
                                          std::int16_t* out))
CFMA_DECLARE_KERNEL(bool doubles_to_counts(const double* in, std::size_t size, double gain,
                                           std::int16_t* out))
CFMA_DECLARE_KERNEL(void counts_to_floats(const std::int16_t* in, std::size_t size, float step,
                                          float* out))

}  // namespace cfma
