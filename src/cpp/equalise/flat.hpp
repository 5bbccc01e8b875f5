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
// The same on a whole frame of floats, in place of `stretch.samples`, which `gains` turn into each
// input's counts. It gives up, and returns false, on any but the usual sizes and values.
CFMA_DECLARE_KERNEL(bool filter_frame(const FlatFilter* filters, const FilterStretch& stretch,
                                      const float* frame, const float* gains))

struct FlatPlan {
  FlatFilter filters[kMaxUsers];
  Complex16 feedback[pair_count(kMaxUsers)];  // Q15.
  double steps[kMaxAntennas];                 // One count, on the scale of the samples.
};

// Plans a frame in each of its lanes at once.
class FlatPlanner {
 public:
  virtual ~FlatPlanner() = default;
  virtual std::size_t lanes() const = 0;
  virtual void set_gains(std::size_t lane, const Complex* gains, double noise_var) = 0;
  // Once every lane is set.
  virtual void plan_from_gains(double adc_step) = 0;
  virtual void take(std::size_t lane, Sums& sums, FlatPlan& plan) const = 0;
  virtual void forecast(std::size_t lane, const Forecast& out) const = 0;
};

// Null where vectors are too short to pay. The spec outlives the result.
CFMA_DECLARE_KERNEL(std::unique_ptr<FlatPlanner> make_flat_planner(const EqualiserSpec& spec))

class FlatEqualiser final : public Equaliser {
 public:
  FlatEqualiser(const EqualiserSpec& spec, std::size_t n, Backend backend);
  ~FlatEqualiser() override;

  void expect(std::size_t first, std::size_t count) override;
  void plan(const ChannelState& channel, std::size_t frame, Sums& sums) override;
  void filter(const ChannelState& channel, const FrameArray& samples, std::size_t frame, Sums& sums,
              const StageInput& out, const FilterTrace* trace) override;
  void forecast(const ChannelState& channel, Sums& sums, const Forecast& out) override;

 private:
  class SinglePlanner;

  struct FrameRange {
    bool holds(std::size_t frame) const { return frame >= first && frame - first < count; }

    std::size_t first = 0;
    std::size_t count = 0;
  };

  void plan_group(const ChannelState& channel, std::size_t frame);
  const Complex* matrix(const FrameArray& matrices, std::size_t frame);
  bool filter_floats(const float* frame, const StageInput& out) const;
  static bool fits_float(double gain) { return gain > 1e-37 && gain < 1e38; }
  template <class Sample>
  bool filter_samples(const Sample* frame, const StageInput& out, std::int16_t* traced);
  bool to_counts(const float* from, std::size_t size, double gain, std::int16_t* to) const;
  bool to_counts(const double* from, std::size_t size, double gain, std::int16_t* to) const;
  static bool to_counts(const std::int16_t* from, std::size_t size, double gain, std::int16_t* to);

  // The samples of all inputs that are filtered at a time, so that they stay in the L1 cache.
  static constexpr std::size_t kStretch = 4096;
  // Fewer frames are quicker one by one.
  static constexpr std::size_t kLeastGroup = 3;

  alignas(64) std::int16_t counts_[2 * kStretch];
  const EqualiserSpec& spec_;
  std::size_t users_;
  std::size_t n_;
  Backend backend_;
  SampleRoom room_;
  std::vector<double> wide_;  // The matrix, where it must be converted.

  std::unique_ptr<SinglePlanner> single_;
  std::unique_ptr<FlatPlanner> many_;
  FrameRange expected_;
  FrameRange group_;  // The frames whose plans wait in `many_`.

  // The latest plan.
  FlatPlanner* planner_ = nullptr;
  std::size_t lane_ = 0;
  std::size_t inputs_ = 0;
  FlatPlan plan_;
};

}  // namespace cfma
