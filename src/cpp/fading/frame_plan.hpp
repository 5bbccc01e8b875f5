// One frame's plan on a complex link: from its gains to the integers that the kernels run.
// docs/arithmetic.md states the method.
#pragma once

#include <vector>

#include "fading/reduction.hpp"

namespace cfma {

inline constexpr std::size_t kMaxAntennas = 64;

// What a plan needs to know of the link.
struct PlanSpec {
  std::size_t inputs = 0;       // Antennas, or users where the input is an equaliser's estimates.
  std::vector<double> scales;   // For each user, the deviation of its I or Q on the lattice grid.
  std::vector<Complex> phases;  // For each user, the unit factor that its transmitter applies.
  double amplitude = 1;         // √P.
  int frac_bits = 0;
  Freedom freedom = Freedom::unimodular;
  unsigned silent = 0;  // Bit k: user k sends nothing.
};

// Throws std::invalid_argument for a size or a value that no plan can be made with.
void validate(const PlanSpec& spec);

struct Complex16 {
  std::int16_t re, im;
};

// Stage l's input is ((Σ taps[l][m]·y_m + half) >> shifts[l]) - Σ dither_weights[l][k]·d_k
// - Σ feedback[l][m]·w_m, and user k's point is Σ inverse[k][l]·(stage l's sum).
struct FramePlan {
  double steps[kMaxAntennas];  // For each input, the amplitude of one count.
  Complex16 taps[kMaxUsers][kMaxAntennas];
  int shifts[kMaxUsers];  // 0 to 16.
  Complex16 dither_weights[kMaxUsers][kMaxUsers];
  Complex16 feedback[kMaxUsers][kMaxUsers];  // Q15.
  Complex16 inverse[kMaxUsers][kMaxUsers];
  double noise[kMaxUsers];    // Each stage's, on I or on Q, on the grid, with all rounding.
  unsigned needs[kMaxUsers];  // For each user, bit l: an error at stage l can reach it.
  unsigned absent;            // Bit k: user k is silent, or reaches no antenna.
};

class FramePlanner {
 public:
  // The spec has been validated, and outlives the planner.
  explicit FramePlanner(const PlanSpec& spec) : spec_(spec), users_(spec.scales.size()) {}

  // `gains` is inputs × users. `adc_step` is the amplitude of one count of int16 samples, or 0
  // where the plan is to choose the steps. Every value must be finite, and noise_var above 0.
  void from_gains(const Complex* gains, double noise_var, double adc_step, FramePlan& plan);
  // `covariance` is users × users: that of the errors of an equaliser's estimates of x. Throws
  // std::invalid_argument unless it is positive semidefinite.
  void from_covariance(const Complex* covariance, double adc_step, FramePlan& plan);

  std::size_t matrix_size() const { return spec_.inputs * users_; }
  // Of the last plan.
  const Reduction& reduction() const { return reduction_; }
  // After from_gains: Σ share² over the users' I and Q signals, of a stage's noise on I.
  double purity(std::size_t stage, const FramePlan& plan) const;

 private:
  void whiten(const Complex* gains, double noise_var, double adc_step, FramePlan& plan);
  void round_taps(std::size_t stage, const Complex* filter, FramePlan& plan) const;
  void round_matrices(FramePlan& plan) const;

  const PlanSpec& spec_;
  std::size_t users_;
  Reduction reduction_{};
  ComplexMatrix whitener_{};                      // R⁻¹, where R·Rᴴ = I + Gᴴ·G.
  std::array<ComplexRow, kMaxAntennas> white_{};  // G: the gains of unit signals in unit noise.
  std::array<double, kMaxAntennas> count_{};      // One count, in deviations of that noise.
  double input_power_ = 0;                        // Σ E|y_m|², in counts.
};

// A, and each stage's noise with no rounding, where y = gains·x + z, and x and z have unit power.
// User k's signal on the lattice has the deviation scales[k].
void successive_noise(const Complex* gains, std::size_t antennas, const std::vector<double>& scales,
                      Freedom freedom, double* noise, Complex* coefficients);

}  // namespace cfma
