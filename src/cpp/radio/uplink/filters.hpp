// The work on every sample of version 2 of the signal: combining and matched filters.
#pragma once

#include <cstddef>
#include <cstdint>

#include "radio/samples.hpp"
#include "simd/backend.hpp"

namespace cfma::radio {

// A matched filter spans so many symbols, and a job reads so many more than it writes.
inline constexpr std::size_t kSpan = 8;
inline constexpr std::size_t kHalo = 16;
inline constexpr std::size_t kMaxSps = 16;
inline constexpr std::size_t kMaxBeams = 8;
inline constexpr std::size_t kMaxInputs = 16;  // Antennas.

// A job writes a multiple of kGroup outputs. Its planes of floats lie kRows apart.
inline constexpr std::size_t kMostOutputs = 528;
inline constexpr std::size_t kRows = kMostOutputs + kHalo;
// A count of the matched filter's output is so many bits finer than one of its input, which needs
// room for what lies outside the band.
inline constexpr int kHeadroomBits = 2;

// A factor for each symbol of a job.
struct alignas(64) Turns {
  float re[kRows];
  float im[kRows];
  std::int16_t re_pairs[2 * kRows];  // In Q15, each twice.
  std::int16_t im_pairs[2 * kRows];
};

// The samples of a job.
struct FilterJob {
  SampleType type;
  const void* samples;  // (outputs + kHalo + 1)·sps, each with I and Q for every antenna.
  std::size_t antennas;
  std::size_t sps;
  std::size_t outputs;
  const float* dc;  // Complex, for each antenna.
  float* scratch;   // Of filter_scratch floats, best on a cache line.
};

constexpr std::size_t filter_scratch(std::size_t antennas, std::size_t sps) {
  return 2 * sps * (antennas + 1) * kRows;
}

// The antennas are weighted, added and turned, then rounded to 16 bits, which wrap, and filtered.
struct Beam {
  const float* weights;  // Complex, for each sample of a symbol and then each antenna.
  const Turns* turns;
  std::size_t offset;        // The sample under the first tap, at most (kHalo − kSpan)·sps.
  const std::int16_t* taps;  // kSpan·sps of them in Q15, with sps + 1 zeros on either side.
  std::int16_t* out;         // I and Q for each symbol, saturated.
};

// Each antenna alone is turned and filtered. Floats keep pilots of any level.
inline constexpr std::size_t kPilotOutputs = 48;

struct PilotFilter {
  const float* weights;  // Complex, for each sample of a symbol.
  const Turns* turns;
  const float* taps;  // kSpan·sps of them.
  float* out;         // For each antenna, kPilotOutputs of I and then as many of Q.
  std::size_t ahead;  // The next block lies so many bytes on, and is fetched.
};

// A filter over several beams' outputs, which gives as many. Output m lies under its middle tap.
inline constexpr std::size_t kJointTaps = 9;

struct JointFilter {
  const std::int16_t* in;  // For each beam, kMostOutputs of I and Q.
  std::size_t beams;
  std::size_t outputs;       // A multiple of 64.
  const std::int16_t* taps;  // For each beam and tap: re, −im, im and re. The sums may wrap.
  float scale;               // From a sum to counts, which wrap too.
  const Turns* turns;
  std::int16_t* out;
};

}  // namespace cfma::radio

namespace cfma {

// Writes the first `rows` factors, a multiple of kGroup.
CFMA_DECLARE_KERNEL(void unroll_spin(const radio::Spin& spin, std::size_t rows, radio::Turns& out))

// `level` is the rms of the antennas together. The samples `ahead` bytes on are fetched meanwhile.
CFMA_DECLARE_KERNEL(void filter_beams(const radio::FilterJob& job, const radio::Beam* beams,
                                      std::size_t count, float level, std::size_t ahead))
CFMA_DECLARE_KERNEL(void filter_pilots(const radio::FilterJob& job,
                                       const radio::PilotFilter& filter))
CFMA_DECLARE_KERNEL(void filter_jointly(const radio::JointFilter& filter))

}  // namespace cfma
