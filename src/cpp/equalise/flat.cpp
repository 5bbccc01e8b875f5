#include "equalise/flat.hpp"

#include <algorithm>
#include <cmath>

#include "equalise/checks.hpp"
#include "equalise/flat_planner.hpp"
#include "runtime/frames.hpp"
#include "simd/convert.hpp"
#include "simd/width.hpp"

namespace cfma {

class FlatEqualiser::SinglePlanner final : public PlannerOf<OneFrame> {
 public:
  using PlannerOf::PlannerOf;

  void plan_from_covariance(const Complex* covariance, double adc_step) {
    inputs_ = users_;
    for (std::size_t k = 0; k < users_; ++k) strongest_[k] = is_silent(k) ? 0 : 1;
    input_power_ = static_cast<double>(users_) / (kStep * kStep);
    ComplexMatrix errors;
    const double down = 1 / spec_.amplitude;
    for (std::size_t i = 0; i < users_; ++i) {
      for (std::size_t j = 0; j < users_; ++j) {
        const Complex turned = covariance[i * users_ + j] * conj(spec_.phases[i]) * spec_.phases[j];
        const bool silent = is_silent(i) || is_silent(j);
        errors[i][j] = silent ? Complex{i == j ? 1.0 : 0.0, 0} : turned * down * down;
      }
    }
    take_hermitian_part(errors, users_);
    for (std::size_t i = 0; i < users_; ++i) {
      // An estimate is no larger than the signal plus its error.
      const double least_step = kStep * (1 + std::sqrt(std::abs(errors[i][i].re)));
      count_[i] = adc_step > 0 ? adc_step * down : least_step;
      steps_[i] = count_[i] * spec_.amplitude;
      errors[i][i].re += count_[i] * count_[i] / 6;
    }
    ComplexMatrix root;
    loaded_cholesky(errors, users_, root);
    for (std::size_t i = 0; i < users_; ++i) {
      for (std::size_t j = 0; j < users_; ++j) root[i][j] = root[i][j] * spec_.scales[i];
    }
    reduce(root, users_, spec_.freedom, reduction_);
    for (std::size_t l = 0; l < users_; ++l) {
      for (std::size_t k = 0; k < users_; ++k) {
        const double weight = is_silent(k) ? 0 : kRoot2 * spec_.scales[k] * count_[k];
        taps_[l][k] = reduction_.rows[l][k] * conj(spec_.phases[k]) * weight;
      }
      scale_taps(l);
    }
  }
};

FlatEqualiser::FlatEqualiser(const EqualiserSpec& spec, std::size_t n, Backend backend)
    : spec_(spec),
      users_(spec.users()),
      n_(n),
      backend_(backend),
      single_(std::make_unique<SinglePlanner>(spec)) {}

FlatEqualiser::~FlatEqualiser() = default;

void FlatEqualiser::expect(std::size_t first, std::size_t count) {
  group_ = {};
  expected_ = {first, count};
}

void FlatEqualiser::plan(const ChannelState& channel, std::size_t frame, Sums& sums) {
  inputs_ = channel.inputs(spec_);
  if (!group_.holds(frame)) plan_group(channel, frame);
  lane_ = frame - group_.first;
  planner_->take(lane_, sums, plan_);
}

// Plans this frame, and as many of those that are expected after it as fit a vector.
void FlatEqualiser::plan_group(const ChannelState& channel, std::size_t frame) {
  group_ = {frame, 0};
  planner_ = single_.get();
  if (!channel.has_gains()) {
    return single_->plan_from_covariance(matrix(*channel.matrices, frame), channel.adc_step);
  }
  const std::size_t ahead = expected_.holds(frame) ? expected_.first + expected_.count - frame : 1;
  if (ahead >= kLeastGroup && !channel.is_constant()) {
    if (!many_) many_ = CFMA_KERNEL(backend_, make_flat_planner)(spec_);
    if (many_) planner_ = many_.get();
  }
  const std::size_t lanes = planner_->lanes();
  for (std::size_t lane = 0; lane < lanes; ++lane) {
    const std::size_t own = frame + std::min(lane, ahead - 1);
    const Complex* const gains = matrix(*channel.matrices, own);
    const double noise_var = channel.noise_var->first_value(own);
    check_noise(noise_var);
    planner_->set_gains(lane, gains, noise_var);
  }
  planner_->plan_from_gains(channel.adc_step);
  if (lanes > 1) group_.count = std::min(lanes, ahead);
}

const Complex* FlatEqualiser::matrix(const FrameArray& matrices, std::size_t frame) {
  const std::size_t size = matrices.frame_size();
  const double* parts = nullptr;
  if (const auto* const single = matrices.in_place<float>(frame)) {
    wide_.assign(single, single + size);
    parts = wide_.data();
  } else {
    parts = matrices.read(frame, 1, wide_);
  }
  bool sane = true;
  for (std::size_t i = 0; i < size; ++i) sane &= std::abs(parts[i]) <= kMaxGain;
  if (!sane) refuse_matrices(matrices, frame);
  return reinterpret_cast<const Complex*>(parts);
}

void FlatEqualiser::forecast(const ChannelState& /*channel*/, Sums& /*sums*/, const Forecast& out) {
  planner_->forecast(lane_, out);
}

void FlatEqualiser::filter(const ChannelState& channel, const FrameArray& samples,
                           std::size_t frame, Sums& /*sums*/, const StageInput& out,
                           const FilterTrace* trace) {
  const bool finite = room_.read(samples, channel.adc_step > 0, frame, 1, [&](const auto* own) {
    return filter_samples(own, out, trace != nullptr ? trace->counts : nullptr);
  });
  if (!finite) samples.check_finite(frame);
  for (std::size_t pair = 0; pair < pair_count(users_); ++pair) {
    out.tables[pair * out.table_stride] = plan_.feedback[pair];
  }
  if (trace == nullptr) return;
  std::copy_n(plan_.steps, inputs_, trace->steps);
  for (std::size_t l = 0; l < users_; ++l) {
    std::copy_n(plan_.filters[l].taps, inputs_, trace->taps + l * inputs_);
    trace->shifts[l] = static_cast<std::int16_t>(plan_.filters[l].shift);
  }
}

// False if a sample is not finite.
template <class Sample>
bool FlatEqualiser::filter_samples(const Sample* frame, const StageInput& out,
                                   std::int16_t* traced) {
  if constexpr (std::is_same_v<Sample, float>) {
    if (traced == nullptr && filter_floats(frame, out)) return true;
  }
  const std::size_t step = std::bit_floor(kStretch / inputs_);
  for (std::size_t j = 0; j < n_; j += step) {
    const std::size_t size = std::min(step, n_ - j);
    FilterStretch stretch{counts_,
                          2 * step,
                          inputs_,
                          padded_length(size),
                          users_,
                          out.estimates + 2 * j,
                          out.estimate_stride};
    if (std::is_integral_v<Sample> && size == stretch.size) {
      stretch.samples = reinterpret_cast<const std::int16_t*>(frame) + 2 * j;
      stretch.input_stride = 2 * n_;
    } else {
      for (std::size_t m = 0; m < inputs_; ++m) {
        if (!to_counts(frame + 2 * (m * n_ + j), 2 * size, 1 / plan_.steps[m],
                       counts_ + m * 2 * step)) {
          return false;
        }
      }
    }
    if (traced != nullptr) {
      copy_frames(stretch.samples, stretch.input_stride, traced + 2 * j, 2 * n_, inputs_, 2 * size);
    }
    CFMA_KERNEL(backend_, filter_stretch)(plan_.filters, stretch);
  }
  return true;
}

// The usual case in one pass. False if this is not it.
bool FlatEqualiser::filter_floats(const float* frame, const StageInput& out) const {
  if (n_ != padded_length(n_)) return false;
  float gains[kMaxAntennas];
  for (std::size_t m = 0; m < inputs_; ++m) {
    const double gain = 1 / plan_.steps[m];
    if (!fits_float(gain)) return false;
    gains[m] = static_cast<float>(gain);
  }
  return CFMA_KERNEL(backend_, filter_frame)(
      plan_.filters, {nullptr, 2 * n_, inputs_, n_, users_, out.estimates, out.estimate_stride},
      frame, gains);
}

bool FlatEqualiser::to_counts(const float* from, std::size_t size, double gain,
                              std::int16_t* to) const {
  if (fits_float(gain)) {
    return CFMA_KERNEL(backend_, floats_to_counts)(from, size, static_cast<float>(gain), to);
  }
  const std::vector<double> wide(from, from + size);
  return to_counts(wide.data(), size, gain, to);
}

bool FlatEqualiser::to_counts(const double* from, std::size_t size, double gain,
                              std::int16_t* to) const {
  return CFMA_KERNEL(backend_, doubles_to_counts)(from, size, gain, to);
}

bool FlatEqualiser::to_counts(const std::int16_t* from, std::size_t size, double /*gain*/,
                              std::int16_t* to) {
  std::copy_n(from, size, to);
  return true;
}

}  // namespace cfma
