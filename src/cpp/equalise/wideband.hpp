// The equaliser for gains that change within a frame. It brings a caller's values into the range of
// single precision, and chooses the frame's sums; the kernels of runs.hpp do the rest.
#pragma once

#include "equalise/runs.hpp"
#include "runtime/frames.hpp"

namespace cfma {

class WidebandEqualiser final : public Equaliser {
 public:
  WidebandEqualiser(const EqualiserSpec& spec, std::size_t n, Backend backend);

  void allow_threads(std::size_t threads) override { threads_ = threads; }
  void plan(const ChannelState& channel, std::size_t frame, Sums& sums) override;
  void filter(const ChannelState& channel, const FrameArray& samples, std::size_t frame, Sums& sums,
              const StageInput& out, const FilterTrace* trace) override;
  void forecast(const ChannelState& channel, Sums& sums, const Forecast& out) override;

 private:
  void take_matrices(const ChannelState& channel, std::size_t frame);
  void set_scale(const double* largest);
  double unit_factor() const;
  void take_noise(const FrameArray& noise_var, std::size_t frame);
  template <class T>
  void fill_rows(const T* from, std::size_t rows, std::size_t parts, double scale,
                 std::vector<float>& to) const;
  RunChannel sample_runs();
  void choose_sums();
  RunFindings run(RunJob job, Sums& sums);
  RunFindings share_runs(const RunJob& job, std::size_t threads);
  std::unique_ptr<RunPlanner> new_planner() const;

  const EqualiserSpec& spec_;
  std::size_t users_;
  std::size_t n_;
  std::size_t probes_;
  Backend backend_;
  std::size_t threads_ = 1;
  std::vector<std::unique_ptr<RunPlanner>> planners_;  // For each thread.

  // The latest frame.
  RunChannel channel_{};
  double down_ = 1;  // The power of two that scales its amplitudes.
  ComplexMatrix rows_{};
  ComplexMatrix inverse_{};

  SampleRoom room_;
  std::vector<float> matrices_, noise_, sampled_matrices_, sampled_noise_;
  AlignedArray<Complex16> tables_;  // For a forecast.
};

}  // namespace cfma
