// The front end's work on every sample. Samples are interleaved I and Q, as int16 or float.
#pragma once

#include <cstddef>
#include <cstdint>

#include "simd/backend.hpp"

namespace cfma::radio {

// A recording is a run of segments: pilots and then a body. Lengths count complex samples.
inline constexpr std::size_t kPilots = 16;
inline constexpr std::size_t kBody = 512;
inline constexpr std::size_t kSegment = kPilots + kBody;

// The first body repeats after kLag samples. The search looks for that a block at a time.
inline constexpr std::size_t kLag = kBody / 2;
inline constexpr std::size_t kBlock = 64;

// Every back end works on groups of this many samples, in one or more vectors, and so rounds
// the same products and sums.
inline constexpr std::size_t kGroup = 16;

enum class SampleType : std::uint8_t { int16, float32 };

// The turn that undoes the frequency offset: for each sample of a body's first group, and from
// one group to the next.
struct Spin {
  float re[kGroup];
  float im[kGroup];
  float step_re;
  float step_im;
};

// One body's DC offset, and the factor that undoes its gain and phase.
struct Correction {
  float dc_re;
  float dc_im;
  float scale_re;
  float scale_im;
};

// The highest and the lowest value so far, and how often each came.
struct Extremes {
  float top = 0;
  float bottom = 0;
  std::uint64_t at_top = 0;
  std::uint64_t at_bottom = 0;
};

}  // namespace cfma::radio

namespace cfma {

// Writes (sample − dc)·scale·spin for one body, rounded and saturated. NaN saturates too.
CFMA_DECLARE_KERNEL(void correct_body(radio::SampleType type, const void* body,
                                      const radio::Correction& correction, const radio::Spin& spin,
                                      std::int16_t* out))

// Adds one segment to `extremes`.
CFMA_DECLARE_KERNEL(void note_extremes(radio::SampleType type, const void* segment,
                                       radio::Extremes& extremes))

// Writes three floats for each block a, less its mean: Σ |a|², and the real and imaginary parts
// of Σ a·conj(b), where b lies kLag samples on. It reads blocks·kBlock + kLag samples.
CFMA_DECLARE_KERNEL(void correlate_blocks(radio::SampleType type, const void* samples,
                                          std::size_t blocks, float* out))

}  // namespace cfma
