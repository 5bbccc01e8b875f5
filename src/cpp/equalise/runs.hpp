// The kernels of the wideband equaliser, which work on a vector of runs at a time.
//
// They plan in single precision, with +, -, · and / alone. No result depends on how many runs a
// vector holds, so every back end gives the same integers.
#pragma once

#include "equalise/equaliser.hpp"

namespace cfma {

// The most runs in a vector. Every row of a RunChannel has at least so many values.
inline constexpr std::size_t kRunGroup = 16;
// So many are planned and then filtered, so that their taps stay in the L1 cache.
inline constexpr std::size_t kRunChunk = 48;
inline constexpr int kFeedbackBits = 8;  // The fraction bits of a wideband link's feedback.

// One frame's channel, scaled by a power of two so that no gain is over 1.
struct RunChannel {
  const float* matrices;  // Inputs × users rows of complex values, one for each run.
  const float* noise;     // A row of variances for each input, or null.
  float even_noise;       // In their place.
  std::size_t stride;     // From one row to the next, in runs.
  std::size_t runs;
  std::size_t inputs;
  std::size_t users;
  std::size_t ahead;  // From these matrices to those to read ahead, in bytes.
  bool has_gains;     // Otherwise the matrices are covariances.
  bool has_feedback;
  // The factor that makes gains those of unit signals, or covariances in two steps.
  float to_unit;
  unsigned absent;          // As in Sums.
  float scales[kMaxUsers];  // As in EqualiserSpec.
  float amplitude;          // Of an estimate.
  float adc_step;           // 0 for floating-point samples.
  float trusted_noise;      // The residual of a stage with more is not fed back.
  float unit;               // Counts in a unit of the grid.
};

// What some of a frame's runs have shown.
struct RunFindings {
  bool not_hermitian = false;
  bool indefinite = false;
  bool maybe_not_finite = false;             // A sample.
  unsigned fed[kMaxUsers] = {};              // As for Sums::find_needs.
  std::uint32_t class_sums[kMaxUsers] = {};  // Of each stage's noise classes.
};

// Equalises a frame with the sums A. Without samples, it only plans.
struct RunJob {
  const ComplexMatrix* rows;
  const ComplexMatrix* inverse;
  std::size_t n;
  const float* floats;         // Inputs × n × 2, or null;
  const std::int16_t* counts;  // or these.
  std::size_t ahead;           // From these samples to those to read ahead, in bytes.
  float sample_scale;          // Takes `floats` to the channel's scale.
  StageInput out;
  const FilterTrace* trace;  // Its steps are on the channel's scale.
  double* noise;             // Or null: as in Forecast.
};

class RunPlanner {
 public:
  virtual ~RunPlanner() = default;
  // Takes a sample of the runs, a multiple of kRunGroup, and finds the covariance C of the users'
  // errors on each. Gives the lower half of a multiple of their mean, in which a few runs that are
  // far worse than the others count for less.
  virtual void probe(const RunChannel& sample, ComplexMatrix& mean) = 0;
  // Puts the rows of A in the order in which each stage has the least noise that is left, on that
  // sample.
  virtual void order(const ComplexMatrix& rows, std::size_t* order) = 0;
  // The runs from `first` up to `end`, which are all of them or at least kRunGroup. It writes
  // nothing of the others, and adds to `found`.
  virtual void equalise(const RunChannel& channel, const RunJob& job, std::size_t first,
                        std::size_t end, RunFindings& found) = 0;
};

// For up to `inputs` inputs, `probes` runs in a sample, and frames of n samples.
CFMA_DECLARE_KERNEL(std::unique_ptr<RunPlanner> make_run_planner(std::size_t users,
                                                                 std::size_t inputs,
                                                                 std::size_t probes, std::size_t n))

// The largest magnitude among `size` floats, at least kRunGroup. It is not finite unless all are.
CFMA_DECLARE_KERNEL(float largest_magnitude(const float* values, std::size_t size))

// to = from·scale, within 2^±60. False unless all are positive and finite.
CFMA_DECLARE_KERNEL(bool scale_variances(const float* from, std::size_t size, float scale,
                                         float* to))

}  // namespace cfma
