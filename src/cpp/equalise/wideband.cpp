#include "equalise/wideband.hpp"

#include <algorithm>
#include <cmath>
#include <cstring>

#include "equalise/checks.hpp"
#include "lattice/polar/polar.hpp"
#include "simd/width.hpp"

namespace cfma {
namespace {

// A float can carry a scale up to this itself. Beyond it, values are scaled in double precision.
constexpr double kFloatScale = 0x1p30;

bool suits_floats(double scale) { return scale < kFloatScale && scale > 1 / kFloatScale; }

float scaled_variance(double variance, double down) {
  return static_cast<float>(std::clamp(variance * down * down, 0x1p-60, 0x1p60));
}

// A stage whose noise wraps around 2^top still gives the right messages, but a wrong residual. So a
// residual is fed back only where the wrap lies this many deviations away.
constexpr double kTrustedDeviations = 4;

// Less of a frame than this is done before another thread has woken.
constexpr std::size_t kLeastShare = 2048;

// The next frame is read ahead, on the guess that it follows this one, if the cache can hold it.
// Otherwise this one is.
std::size_t lookahead(std::size_t frame_bytes) {
  return frame_bytes <= 1 << 18 ? frame_bytes : 1024;
}

ComplexMatrix identity() {
  ComplexMatrix matrix{};
  for (std::size_t i = 0; i < kMaxUsers; ++i) matrix[i][i].re = 1;
  return matrix;
}

}  // namespace

// The sums are chosen on 16 runs for every 2048 samples, and on 128 at the most.
WidebandEqualiser::WidebandEqualiser(const EqualiserSpec& spec, std::size_t n, Backend backend)
    : spec_(spec),
      users_(spec.users()),
      n_(n),
      probes_(kRunGroup * std::min<std::size_t>((n + 2047) / 2048, 8)),
      backend_(backend) {
  planners_.push_back(new_planner());
  channel_.users = users_;
  channel_.has_feedback = spec.freedom != Freedom::none;
  channel_.unit = static_cast<float>(1 << spec.frac_bits);
  const auto deviation = static_cast<float>(std::ldexp(0.5, spec.top) / kTrustedDeviations);
  channel_.trusted_noise = deviation * deviation;
  std::ranges::transform(spec.scales, channel_.scales,
                         [](double s) { return static_cast<float>(s); });
}

std::unique_ptr<RunPlanner> WidebandEqualiser::new_planner() const {
  return CFMA_KERNEL(backend_, make_run_planner)(users_, std::max(spec_.antennas, users_), probes_,
                                                 n_);
}

void WidebandEqualiser::plan(const ChannelState& channel, std::size_t frame, Sums& sums) {
  channel_.runs = channel.runs;
  channel_.stride = std::max(channel.runs, kRunGroup);
  channel_.inputs = channel.inputs(spec_);
  channel_.has_gains = channel.has_gains();
  channel_.ahead = lookahead(channel.matrices->frame_size() * sizeof(float));
  take_matrices(channel, frame);
  sums.absent = channel_.absent;
  channel_.noise = nullptr;
  if (channel.has_gains()) take_noise(*channel.noise_var, frame);
  channel_.adc_step =
      channel.adc_step > 0
          ? static_cast<float>(std::clamp(channel.adc_step * down_, 0x1p-40, 0x1p30))
          : 0;
  choose_sums();
  sums.round(rows_, inverse_, users_);
}

// Rows of `parts` values for each run, at the channel's stride. Spare runs repeat the last.
template <class T>
void WidebandEqualiser::fill_rows(const T* from, std::size_t rows, std::size_t parts, double scale,
                                  std::vector<float>& to) const {
  const std::size_t size = parts * channel_.runs;
  to.resize(rows * parts * channel_.stride);
  for (float* row = to.data(); rows > 0; --rows, from += size, row += parts * channel_.stride) {
    for (std::size_t i = 0; i < size; ++i) {
      row[i] = static_cast<float>(std::clamp(from[i] * scale, -1e38, 1e38));
    }
    for (std::size_t i = size; i < parts * channel_.stride; ++i) row[i] = row[i - parts];
  }
}

void WidebandEqualiser::take_matrices(const ChannelState& channel, std::size_t frame) {
  const FrameArray& given = *channel.matrices;
  const std::size_t rows = channel_.inputs * users_;
  const std::size_t size = 2 * channel.runs;
  double largest[kMaxUsers] = {};
  const auto note = [&](std::size_t row, double value) {
    if (!(value <= kMaxGain)) refuse_matrices(given, frame);
    largest[row % users_] = std::max(largest[row % users_], value);
  };
  if (given.holds_floats() && channel.runs >= kRunGroup) {
    channel_.matrices = given.read(frame, 1, matrices_);
    for (std::size_t row = 0; row < rows; ++row) {
      note(row, CFMA_KERNEL(backend_, largest_magnitude)(channel_.matrices + row * size, size));
    }
    set_scale(largest);
    if (suits_floats(spec_.amplitude * down_) && suits_floats(spec_.amplitude)) return;
  }
  const double* const wide = given.read(frame, 1, room_.doubles);
  for (std::size_t row = 0; row < rows; ++row) {
    for (std::size_t i = 0; i < size; ++i) note(row, std::abs(wide[row * size + i]));
  }
  set_scale(largest);
  // The power of two in the factor moves into the values.
  int exponent = 0;
  channel_.to_unit = static_cast<float>(std::frexp(unit_factor(), &exponent));
  fill_rows(wide, rows, 2, std::ldexp(1.0, channel_.has_gains ? exponent : 2 * exponent),
            matrices_);
  channel_.matrices = matrices_.data();
}

// From the largest part among each user's gains.
void WidebandEqualiser::set_scale(const double* largest) {
  unsigned absent = spec_.silent;
  double loudest = channel_.has_gains ? 1e-150 : 1;
  for (std::size_t k = 0; k < users_ && channel_.has_gains; ++k) {
    if (largest[k] == 0) absent |= 1U << k;
    if ((absent >> k & 1) == 0) loudest = std::max(loudest, largest[k]);
  }
  down_ = std::ldexp(0.5, -std::ilogb(loudest * spec_.amplitude));
  channel_.amplitude = static_cast<float>(channel_.has_gains ? 1 : spec_.amplitude * down_);
  channel_.to_unit = static_cast<float>(std::min(unit_factor(), 1e38));
  channel_.absent = absent;
}

double WidebandEqualiser::unit_factor() const {
  return channel_.has_gains ? spec_.amplitude * down_ : 1 / spec_.amplitude;
}

void WidebandEqualiser::take_noise(const FrameArray& noise_var, std::size_t frame) {
  if (noise_var.is_uniform()) {
    const double variance = noise_var.first_value(frame);
    check_noise(variance);
    channel_.even_noise = scaled_variance(variance, down_);
    return;
  }
  const std::size_t size = noise_var.frame_size();
  noise_.resize(channel_.inputs * channel_.stride);
  channel_.noise = noise_.data();
  if (noise_var.holds_floats() && channel_.runs >= kRunGroup && suits_floats(down_) &&
      CFMA_KERNEL(backend_, scale_variances)(noise_var.read(frame, 1, room_.floats), size,
                                             static_cast<float>(down_ * down_), noise_.data())) {
    return;
  }
  const double* const wide = noise_var.read(frame, 1, room_.doubles);
  room_.floats.resize(size);
  for (std::size_t i = 0; i < size; ++i) {
    check_noise(wide[i]);
    room_.floats[i] = scaled_variance(wide[i], down_);
  }
  fill_rows(room_.floats.data(), channel_.inputs, 1, 1, noise_);
}

// The runs of evenly spaced samples, so that it does not matter how finely the gains are given.
RunChannel WidebandEqualiser::sample_runs() {
  RunChannel sample = channel_;
  sample.runs = sample.stride = probes_;
  sample.ahead = 0;
  sampled_matrices_.resize(channel_.inputs * users_ * 2 * probes_);
  sampled_noise_.resize(channel_.inputs * probes_);
  float* const matrices = sampled_matrices_.data();
  for (std::size_t s = 0; s < probes_; ++s) {
    const std::size_t run = static_cast<std::uint32_t>((2 * s + 1) * channel_.runs) /
                            static_cast<std::uint32_t>(2 * probes_);
    const float* const from = channel_.matrices + 2 * run;
    for (std::size_t row = 0, rows = channel_.inputs * users_, stride = channel_.stride,
                     probes = probes_;
         row < rows; ++row) {
      std::memcpy(matrices + 2 * (row * probes + s), from + 2 * row * stride, 2 * sizeof(float));
    }
    for (std::size_t m = 0; m < channel_.inputs && channel_.noise != nullptr; ++m) {
      sampled_noise_[m * probes_ + s] = channel_.noise[m * channel_.stride + run];
    }
  }
  sample.matrices = matrices;
  if (channel_.noise != nullptr) sample.noise = sampled_noise_.data();
  return sample;
}

// A is the reduction of the runs' mean covariance. Its rows are then ordered anew, since a decoder
// that weighs its samples pays for about the geometric mean of their noise.
void WidebandEqualiser::choose_sums() {
  static const ComplexMatrix unit = identity();
  if (spec_.freedom == Freedom::none || users_ == 1) {
    rows_ = inverse_ = unit;
    return;
  }
  ComplexMatrix mean;
  planners_[0]->probe(sample_runs(), mean);
  for (std::size_t k = 0; k < users_; ++k) mean[k][k].re *= 1 + 0x1p-20;  // Its own rounding.
  ComplexMatrix root;
  Reduction reduction;
  const bool reduces = spec_.freedom == Freedom::unimodular && cholesky(mean, users_, root);
  if (reduces) reduce(root, users_, Freedom::unimodular, reduction);
  const ComplexMatrix& rows = reduces ? reduction.rows : unit;
  const ComplexMatrix& inverse = reduces ? reduction.inverse : unit;
  std::size_t order[kMaxUsers];
  planners_[0]->order(rows, order);
  for (std::size_t l = 0; l < users_; ++l) {
    for (std::size_t k = 0; k < users_; ++k) {
      rows_[l][k] = rows[order[l]][k];
      inverse_[k][l] = inverse[k][order[l]];
    }
  }
}

RunFindings WidebandEqualiser::run(RunJob job, Sums& sums) {
  job.rows = &rows_;
  job.inverse = &inverse_;
  job.n = n_;
  RunFindings found;
  const std::size_t threads = std::min({threads_, n_ / kLeastShare, channel_.runs / kRunChunk});
  if (threads > 1) {
    found = share_runs(job, threads);
  } else {
    planners_[0]->equalise(channel_, job, 0, channel_.runs, found);
  }
  if (found.not_hermitian) refuse_asymmetry();
  if (found.indefinite) refuse_indefiniteness();
  sums.find_needs(found.fed, users_);
  return found;
}

// The pieces are small, so that a helper that comes late holds nobody up.
RunFindings WidebandEqualiser::share_runs(const RunJob& job, std::size_t threads) {
  while (planners_.size() < threads) planners_.push_back(new_planner());
  const std::size_t chunks = channel_.runs / kRunChunk;
  const std::size_t pieces = std::min(chunks, 8 * threads);
  const auto start = [&](std::size_t piece) {
    return piece == pieces ? channel_.runs : piece * chunks / pieces * kRunChunk;
  };
  std::vector<RunFindings> each(threads);
  std::atomic<std::size_t> helpers = 0;
  std::atomic<std::size_t> next = 0;
  run_with_helpers(threads - 1, [&](bool is_caller) {
    const std::size_t own = is_caller ? 0 : ++helpers;
    for (std::size_t piece = next++; piece < pieces; piece = next++) {
      planners_[own]->equalise(channel_, job, start(piece), start(piece + 1), each[own]);
    }
  });
  RunFindings all;
  for (const RunFindings& found : each) {
    all.not_hermitian |= found.not_hermitian;
    all.indefinite |= found.indefinite;
    all.maybe_not_finite |= found.maybe_not_finite;
    for (std::size_t l = 0; l < users_; ++l) {
      all.fed[l] |= found.fed[l];
      all.class_sums[l] += found.class_sums[l];
    }
  }
  return all;
}

void WidebandEqualiser::forecast(const ChannelState& channel, Sums& sums, const Forecast& out) {
  const std::size_t stride = padded_length(channel.runs);
  tables_.reserve(table_count(spec_) * stride);
  RunJob job{};
  job.out = {nullptr, 0, tables_.data(), stride};
  job.noise = out.noise;
  run(job, sums);
  for (std::size_t l = 0; l < users_; ++l) {
    std::copy_n(rows_[l].begin(), users_, out.coefficients + l * users_);
    out.purity[l] = 0;
  }
}

void WidebandEqualiser::filter(const ChannelState& channel, const FrameArray& samples,
                               std::size_t frame, Sums& sums, const StageInput& out,
                               const FilterTrace* trace) {
  RunJob job{};
  job.out = out;
  job.trace = trace;
  job.sample_scale = 1;
  job.ahead = lookahead(samples.frame_size() * (channel.adc_step > 0 ? 2 : sizeof(float)));
  if (channel.adc_step > 0) {
    job.counts = samples.read(frame, 1, room_.counts);
  } else if (samples.holds_floats() && suits_floats(down_)) {
    job.floats = samples.read(frame, 1, room_.floats);
    job.sample_scale = static_cast<float>(down_);
  } else {
    const double* const wide = samples.read(frame, 1, room_.doubles);
    room_.floats.resize(samples.frame_size());
    std::transform(
        wide, wide + samples.frame_size(), room_.floats.begin(), [down = down_](double y) {
          return static_cast<float>(std::isfinite(y) ? std::clamp(y * down, -1e38, 1e38) : y);
        });
    job.floats = room_.floats.data();
  }
  const RunFindings found = run(job, sums);
  if (found.maybe_not_finite) samples.check_finite(frame);
  for (std::size_t l = 0; l < users_; ++l) {  // A class is close to the logarithm of its noise.
    const std::uint64_t mean = (std::uint64_t{found.class_sums[l]} << 21) / channel.runs;
    sums.noise[l] =
        std::bit_cast<float>(static_cast<std::uint32_t>(mean) + (kFirstNoiseClass << 21));
  }
  for (std::size_t i = 0; trace != nullptr && i < channel_.inputs * channel.runs; ++i) {
    trace->steps[i] = channel.adc_step > 0 ? channel.adc_step : trace->steps[i] / down_;
  }
}

}  // namespace cfma
