// The numbers that define an encoder and a receiver. docs/arithmetic.md says what they compute.
#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

#include "base/limits.hpp"
#include "labeling/labeling.hpp"
#include "lattice/lattice.hpp"

namespace cfma {

// What the two ends of a link share.
struct Format {
  std::size_t samples() const { return n - known; }

  std::size_t n = 0;       // The positions of a codeword.
  int frac_bits = 0;       // A unit of the lattice grid is 2^frac_bits counts.
  std::uint64_t seed = 0;  // Of the dither.
  // For each user, the side in counts of the cube that its dither fills; 0 stands for 2^16.
  std::vector<std::uint16_t> dither_periods;
  std::size_t known = 0;  // The last positions of a shortened lattice, which are 0 and not sent.
  // On a wideband link, the sample that each of the other positions is sent as.
  std::vector<std::uint32_t> order{};
};

// The order of every wideband link of n samples. Saved links depend on it.
std::vector<std::uint32_t> interleaved_order(std::size_t n);

// One output of SplitMix64 from the state z.
[[gnu::always_inline]] constexpr std::uint64_t split_mix(std::uint64_t z) {
  z += 0x9E3779B97F4A7C15;
  z = (z ^ (z >> 30)) * 0xBF58476D1CE4E5B9;
  z = (z ^ (z >> 27)) * 0x94D049BB133111EB;
  return z ^ (z >> 31);
}

struct EncoderSpec {
  Format format;
  std::size_t user = 0;
  Labeling labeling;
  Lattice shaping;
  // Frame f is then two codewords: 2f on I, with the first half of the bits, and 2f + 1 on Q.
  bool is_complex = false;
};

// One decoded sum. Taps are in Q15.
struct Stage {
  Lattice lattice;
  // Stage l has l + 1 taps: for the samples, and for the dithered sum of each earlier stage.
  std::vector<std::int32_t> taps;
  std::vector<std::int16_t> dither_weights;  // For each user: its row of A.
};

// One message, read from an integer combination of the stages' sums.
struct Output {
  Labeling labeling;
  std::vector<std::int16_t> mix;  // For each stage.
};

struct RealDecoderSpec {
  Format format;
  std::vector<Stage> stages;
  std::vector<Output> outputs;
  int llr_bits = kLlrBits;
};

// These throw std::invalid_argument unless the kernels can run the numbers safely.
void validate(const EncoderSpec& spec);
void validate(const RealDecoderSpec& spec);

}  // namespace cfma
