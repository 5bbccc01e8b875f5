// The equaliser for gains that hold for a whole frame. It plans in double precision, and saved
// links depend on every rounding.
#pragma once

#include "equalise/equaliser.hpp"

namespace cfma {

// One stage's estimate is (Σ taps[m]·y_m + half) >> shift.
struct FlatFilter {
  Complex16 taps[kMaxAntennas];
  int shift;  // 0 to 16.
};

// A stretch of one frame's samples, as counts of I and Q in turn, and where its estimates go.
struct FilterStretch {
  const std::int16_t* samples;
  std::size_t input_stride;  // In int16 values.
  std::size_t inputs;
  std::size_t size;  // In samples: a multiple of 32.
  std::size_t stages;
  std::int16_t* estimates;  // Out: the first stage's, with I and Q in turn.
  std::size_t stage_stride;
};

CFMA_DECLARE_KERNEL(void filter_stretch(const FlatFilter* filters, const FilterStretch& stretch))

class FlatEqualiser final : public Equaliser {
 public:
  FlatEqualiser(const EqualiserSpec& spec, std::size_t n, Backend backend)
      : spec_(spec), users_(spec.users()), n_(n), backend_(backend) {}

  void plan(const ChannelState& channel, std::size_t frame, Sums& sums) override;
  void filter(const ChannelState& channel, const FrameArray& samples, std::size_t frame, Sums& sums,
              const StageInput& out, const FilterTrace* trace) override;
  void forecast(const ChannelState& channel, Sums& sums, const Forecast& out) override;

 private:
  const Complex* matrix(const FrameArray& matrices, std::size_t frame);
  unsigned whiten(const Complex* gains, double noise_var, double adc_step);
  void plan_from_gains();
  void plan_from_covariance(const Complex* covariance, double adc_step);
  void round_filter(std::size_t stage, const Complex* filter);
  void round_feedback(Sums& sums);
  template <class Sample>
  bool filter_samples(const Sample* frame, const StageInput& out, std::int16_t* traced);
  bool to_counts(const float* from, std::size_t size, double gain, std::int16_t* to) const;
  bool to_counts(const double* from, std::size_t size, double gain, std::int16_t* to) const;
  static bool to_counts(const std::int16_t* from, std::size_t size, double gain, std::int16_t* to);

  // The samples of all inputs that are filtered at a time, so that they stay in the L1 cache.
  static constexpr std::size_t kStretch = 4096;

  alignas(64) std::int16_t counts_[2 * kStretch];
  const EqualiserSpec& spec_;
  std::size_t users_;
  std::size_t n_;
  Backend backend_;
  SampleRoom room_;
  std::vector<double> wide_;  // The matrix, where it must be converted.

  // The latest plan.
  std::size_t inputs_ = 0;
  Reduction reduction_{};
  ComplexMatrix whitener_{};
  std::array<ComplexRow, kMaxAntennas> white_{};  // The gains of unit signals in unit noise.
  std::array<double, kMaxAntennas> count_{};      // One count, in deviations of that noise.
  std::array<double, kMaxAntennas> steps_{};      // One count, on the scale of the samples.
  double input_power_ = 0;                        // Σ E|y_m|², in counts.
  FlatFilter filters_[kMaxUsers];
  Complex16 feedback_[pair_count(kMaxUsers)];  // Q15.
  double noise_[kMaxUsers];
};

}  // namespace cfma
