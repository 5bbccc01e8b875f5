#include "equalise/flat.hpp"

#include <algorithm>
#include <cmath>

#include "equalise/checks.hpp"
#include "equalise/whitener.hpp"
#include "runtime/frames.hpp"
#include "simd/convert.hpp"
#include "simd/width.hpp"

namespace cfma {
namespace {

// One count over the root mean square of a complex sample: int16 holds 8 deviations of I or Q.
constexpr double kStep = 8 * 0.7071067811865476 / 32768;
constexpr double kRoot2 = 1.4142135623730951;
constexpr int kMaxShift = 16;

// row·R⁻¹.
ComplexRow times_lower(const ComplexRow& row, const ComplexMatrix& lower, std::size_t size) {
  ComplexRow out;
  for (std::size_t k = 0; k < size; ++k) {
    Complex sum{};
    for (std::size_t j = k; j < size; ++j) sum = sum + row[j] * lower[j][k];
    out[k] = sum;
  }
  return out;
}

double largest_part(Complex a) { return std::max(std::abs(a.re), std::abs(a.im)); }

}  // namespace

void FlatEqualiser::plan(const ChannelState& channel, std::size_t frame, Sums& sums) {
  inputs_ = channel.inputs(spec_);
  const Complex* const given = matrix(*channel.matrices, frame);
  if (channel.has_gains()) {
    const double noise_var = channel.noise_var->first_value(frame);
    check_noise(noise_var);
    sums.absent = whiten(given, noise_var, channel.adc_step);
    plan_from_gains();
  } else {
    sums.absent = spec_.silent;
    plan_from_covariance(given, channel.adc_step);
  }
  sums.round(reduction_.rows, reduction_.inverse, users_);
  std::copy_n(noise_, users_, sums.noise);
  round_feedback(sums);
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

// Returns the absent users.
unsigned FlatEqualiser::whiten(const Complex* gains, double noise_var, double adc_step) {
  const double deviation = std::sqrt(noise_var);
  unsigned absent = (1U << users_) - 1;
  input_power_ = 0;
  for (std::size_t m = 0; m < inputs_; ++m) {
    // Everything is over the antenna's largest amplitude, so that no square leaves the range.
    ComplexRow& row = white_[m];
    double largest = std::max(deviation, adc_step);
    for (std::size_t k = 0; k < users_; ++k) {
      const bool silent = (spec_.silent >> k & 1) != 0;
      row[k] = silent ? Complex{} : gains[m * users_ + k] * spec_.phases[k] * spec_.amplitude;
      largest = std::max(largest, largest_part(row[k]));
      if (!is_zero(row[k])) absent &= ~(1U << k);
    }
    const double down = 1 / largest;
    const double noise = (deviation * down) * (deviation * down);
    double power = noise;
    for (std::size_t k = 0; k < users_; ++k) power += norm(row[k] * down);
    const double least_step = kStep * std::sqrt(power);
    const double step = adc_step > 0 ? adc_step * down : least_step;
    const double rounded = std::max(step, least_step);
    const double up = 1 / std::sqrt(noise + rounded * rounded / 6);
    for (std::size_t k = 0; k < users_; ++k) row[k] = row[k] * (down * up);
    steps_[m] = adc_step > 0 ? adc_step : step * largest;
    count_[m] = step * up;
    input_power_ += power / (rounded * rounded);
  }
  return absent;
}

void FlatEqualiser::plan_from_gains() {
  whitener_of(white_.data(), inputs_, users_, whitener_);
  reduce_estimates(whitener_, spec_.scales, spec_.freedom, reduction_);
  for (std::size_t l = 0; l < users_; ++l) {
    // The MMSE filter of A·v is √2·A·S·(I + Gᴴ·G)⁻¹·Gᴴ.
    const ComplexRow weights = times_lower(reduction_.basis[l], whitener_, users_);
    Complex filter[kMaxAntennas];
    for (std::size_t m = 0; m < inputs_; ++m) {
      Complex sum{};
      for (std::size_t k = 0; k < users_; ++k) sum = sum + weights[k] * conj(white_[m][k]);
      filter[m] = sum * (kRoot2 * count_[m]);
    }
    round_filter(l, filter);
  }
}

void FlatEqualiser::plan_from_covariance(const Complex* covariance, double adc_step) {
  input_power_ = static_cast<double>(users_) / (kStep * kStep);
  ComplexMatrix errors;
  const double down = 1 / spec_.amplitude;
  for (std::size_t i = 0; i < users_; ++i) {
    for (std::size_t j = 0; j < users_; ++j) {
      const Complex turned = covariance[i * users_ + j] * conj(spec_.phases[i]) * spec_.phases[j];
      const bool silent = ((spec_.silent >> i | spec_.silent >> j) & 1) != 0;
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
    Complex filter[kMaxUsers];
    for (std::size_t k = 0; k < users_; ++k) {
      const double weight = (spec_.silent >> k & 1) != 0 ? 0 : kRoot2 * spec_.scales[k] * count_[k];
      filter[k] = reduction_.rows[l][k] * conj(spec_.phases[k]) * weight;
    }
    round_filter(l, filter);
  }
}

// `filter` takes counts of the inputs to units of the grid.
void FlatEqualiser::round_filter(std::size_t stage, const Complex* filter) {
  const double unit = 1 << spec_.frac_bits;
  double largest = 0;
  for (std::size_t m = 0; m < inputs_; ++m) {
    largest = std::max(largest, largest_part(filter[m]));
  }
  int shift = kMaxShift;
  while (shift > 0 && largest * unit * (1 << shift) > 32767) --shift;
  const double one = 1 << shift;
  for (std::size_t m = 0; m < inputs_; ++m) {
    filters_[stage].taps[m] = saturated(filter[m] * (unit * one));
  }
  filters_[stage].shift = shift;
  // The taps are rounded, then their sum, then two products for each earlier stage.
  const double roundings = input_power_ / (one * one) + 1 + 2 * static_cast<double>(stage);
  noise_[stage] = reduction_.noise[stage] + roundings / (12 * unit * unit);
}

void FlatEqualiser::round_feedback(Sums& sums) {
  unsigned fed[kMaxUsers] = {};
  for (std::size_t l = 1; l < users_; ++l) {
    for (std::size_t m = 0; m < l; ++m) {
      const Complex16 tap = feedback_[pair_index(l, m)] =
          saturated(reduction_.unit[l][m] * 32768.0);
      fed[l] |= is_zero(tap) ? 0 : 1U << m;
    }
  }
  sums.find_needs(fed, users_);
}

void FlatEqualiser::forecast(const ChannelState& /*channel*/, Sums& /*sums*/, const Forecast& out) {
  for (std::size_t l = 0; l < users_; ++l) {
    // The error's weights on the users' unit signals.
    const ComplexRow weights = times_lower(reduction_.errors[l], whitener_, users_);
    double sum = 0;
    for (std::size_t k = 0; k < users_; ++k) {
      const double on_i = weights[k].re * weights[k].re;
      const double on_q = weights[k].im * weights[k].im;
      sum += on_i * on_i + on_q * on_q;
    }
    out.purity[l] = sum / (noise_[l] * noise_[l]);
    out.noise[l] = noise_[l];
    std::copy_n(reduction_.chosen[l].begin(), users_, out.coefficients + l * users_);
  }
}

void FlatEqualiser::filter(const ChannelState& channel, const FrameArray& samples,
                           std::size_t frame, Sums& /*sums*/, const StageInput& out,
                           const FilterTrace* trace) {
  const bool finite = room_.read(samples, channel.adc_step > 0, frame, 1, [&](const auto* own) {
    return filter_samples(own, out, trace != nullptr ? trace->counts : nullptr);
  });
  if (!finite) samples.check_finite(frame);
  for (std::size_t pair = 0; pair < pair_count(users_); ++pair) {
    out.tables[pair * out.table_stride] = feedback_[pair];
  }
  if (trace == nullptr) return;
  std::copy_n(steps_.begin(), inputs_, trace->steps);
  for (std::size_t l = 0; l < users_; ++l) {
    std::copy_n(filters_[l].taps, inputs_, trace->taps + l * inputs_);
    trace->shifts[l] = static_cast<std::int16_t>(filters_[l].shift);
  }
}

// False if a sample is not finite.
template <class Sample>
bool FlatEqualiser::filter_samples(const Sample* frame, const StageInput& out,
                                   std::int16_t* traced) {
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
        if (!to_counts(frame + 2 * (m * n_ + j), 2 * size, 1 / steps_[m], counts_ + m * 2 * step)) {
          return false;
        }
      }
    }
    if (traced != nullptr) {
      copy_frames(stretch.samples, stretch.input_stride, traced + 2 * j, 2 * n_, inputs_, 2 * size);
    }
    CFMA_KERNEL(backend_, filter_stretch)(filters_, stretch);
  }
  return true;
}

bool FlatEqualiser::to_counts(const float* from, std::size_t size, double gain,
                              std::int16_t* to) const {
  if (gain > 1e-37 && gain < 1e38) {
    return CFMA_KERNEL(backend_, floats_to_counts)(from, size, static_cast<float>(gain), to);
  }
  const std::vector<double> wide(from, from + size);  // A float cannot hold this gain.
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
