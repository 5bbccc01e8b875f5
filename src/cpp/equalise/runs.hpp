// The kernels of the wideband equaliser, which work on a vector of runs at a time.
//
// They plan in single precision, with +, -, · and / alone. No result depends on how many runs a
// vector holds, so every back end gives the same integers.
#pragma once

#include "equalise/equaliser.hpp"

namespace cfma {

// The most runs in a vector. Every row of a RunChannel has at least so many values.
inline constexpr std::size_t kRunGroup = 16;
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
  bool has_gains;  // Otherwise the matrices are covariances.
  bool has_feedback;
  // For each user, the factor that makes its gains those of a unit signal, or its covariances
  // those of a unit signal in two steps. 0 for a silent user.
  float to_unit[kMaxUsers];
  float scales[kMaxUsers];  // As in EqualiserSpec.
  float amplitude;          // Of an estimate.
  float adc_step;           // 0 for floating-point samples.
  float unit;               // Counts in a unit of the grid.
};

// What is wrong with a frame's values, if anything.
struct RunFaults {
  bool not_hermitian = false;
  bool indefinite = false;
  bool maybe_not_finite = false;  // A sample.
};

// Equalises a frame with the sums A. Without samples, it only plans.
struct RunJob {
  const ComplexMatrix* rows;
  const ComplexMatrix* inverse;
  std::size_t n;
  const float* floats;         // Inputs × n × 2, or null;
  const std::int16_t* counts;  // or these.
  float sample_scale;          // Takes `floats` to the channel's scale.
  StageInput out;
  const FilterTrace* trace;  // Its steps are on the channel's scale.
  double* noise;             // Or null: as in Forecast.
  unsigned* fed;             // Out: as for Sums::find_needs.
};

class RunPlanner {
 public:
  virtual ~RunPlanner() = default;
  // Takes a sample of the runs, a multiple of kRunGroup, and finds the covariance C of the users'
  // errors on each. Gives the lower halves of the sums of C, and of C over its trace.
  virtual void probe(const RunChannel& sample, ComplexMatrix (&sums)[2]) = 0;
  // Puts the rows of A in the order in which each stage has the least noise that is left, on that
  // sample. Returns a score of the worst stage; less is better.
  virtual std::int32_t order(const ComplexMatrix& rows, std::size_t* order) = 0;
  virtual RunFaults equalise(const RunChannel& channel, const RunJob& job) = 0;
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
