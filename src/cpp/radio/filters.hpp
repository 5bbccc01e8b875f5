// The work on every sample of version 2 of the signal: pulses, combining and matched filters.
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
inline constexpr std::size_t kMaxTaps = 256;

// One output of a job. The antennas are weighted and added, turned, and then filtered.
struct Beam {
  const float* weights;  // Complex, for each sample of a symbol and then each antenna.
  const Spin* spin;      // The turn from symbol to symbol.
  std::size_t offset;    // The sample under the first tap, at most (kHalo − kSpan)·sps.
  const float* taps;     // kSpan·sps of them.
  float* out;            // Complex, one for each symbol.
};

struct FilterJob {
  SampleType type;
  const void* samples;  // (outputs + kHalo)·sps of them, each with I and Q for every antenna.
  std::size_t antennas;
  std::size_t sps;
  std::size_t outputs;  // A multiple of 64.
  const float* dc;      // Complex, for each antenna.
  const Beam* beams;
  std::size_t beam_count;
  float limit;        // Outputs saturate here, and so does NaN.
  std::size_t ahead;  // The samples that lie so many bytes on are fetched meanwhile.
  float* scratch;     // Of filter_scratch floats, best on a cache line.
};

constexpr std::size_t filter_scratch(std::size_t antennas, std::size_t sps, std::size_t outputs) {
  return 2 * (sps * (antennas + 1) + 1) * (outputs + kHalo);
}

// A filter over several beams' outputs, which gives as many. Output m lies under its middle tap.
inline constexpr std::size_t kJointTaps = 9;

struct JointJob {
  const float* const* in;  // For each beam, outputs + kHalo complex values.
  std::size_t count;
  std::size_t outputs;  // A multiple of 64.
  const float* taps;    // Complex: for each output, kJointTaps for each beam.
  const Spin* spins;    // Each output's turn from symbol to symbol.
  float* const* out;
  float limit;
  float* scratch;  // As for a FilterJob of `count` antennas.
};

// A pulse, for `phases` + 1 fractions of a sample from 0 to 1. Each tap is there twice, for I and
// for Q. Tap j of the fraction 0 meets the sample that lies j + 1 − taps/2 after the output.
struct PulseTable {
  const float* rows;
  std::size_t phases;
  std::size_t taps;  // A multiple of 8, up to kMaxTaps.
};

}  // namespace cfma::radio

namespace cfma {

CFMA_DECLARE_KERNEL(void run_filters(const radio::FilterJob& job))
CFMA_DECLARE_KERNEL(void run_joint_filter(const radio::JointJob& job))

// Writes the filtered complex signal at the positions start + i·step. It is zero outside `in`.
CFMA_DECLARE_KERNEL(void resample(const float* in, std::size_t size, const radio::PulseTable& pulse,
                                  double start, double step, std::size_t count, float* out))

// Adds up each symbol's samples. `out` is complex, with `symbols` for one antenna after another.
CFMA_DECLARE_KERNEL(void sum_symbols(radio::SampleType type, const void* samples,
                                     std::size_t antennas, std::size_t sps, std::size_t symbols,
                                     float* out))

}  // namespace cfma
