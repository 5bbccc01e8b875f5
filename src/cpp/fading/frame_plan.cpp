#include "fading/frame_plan.hpp"

#include <algorithm>
#include <cmath>
#include <stdexcept>

namespace cfma {
namespace {

// One count over the root mean square of a complex sample: int16 holds 8 deviations of I or Q.
constexpr double kStep = 8 * 0.7071067811865476 / 32768;
constexpr double kRoot2 = 1.4142135623730951;
constexpr int kMaxShift = 16;

// The lower triangular R with R·Rᴴ = matrix, from its lower half. False if there is none.
bool cholesky(const ComplexMatrix& matrix, std::size_t size, ComplexMatrix& root) {
  for (std::size_t j = 0; j < size; ++j) {
    double pivot = matrix[j][j].re;
    for (std::size_t k = 0; k < j; ++k) pivot -= norm(root[j][k]);
    if (!(pivot > 0)) return false;
    root[j][j] = {std::sqrt(pivot), 0};
    const double reciprocal = 1 / root[j][j].re;
    for (std::size_t i = j + 1; i < size; ++i) {
      Complex sum = matrix[i][j];
      for (std::size_t k = 0; k < j; ++k) sum = sum - root[i][k] * conj(root[j][k]);
      root[i][j] = sum * reciprocal;
      root[j][i] = {};
    }
  }
  return true;
}

// R⁻¹ with R·Rᴴ = I + Gᴴ·G. Givens rotations take the rows of G into Rᴴ one by one, since forming
// Gᴴ·G would square the condition number.
void whitener_of(const ComplexRow* white, std::size_t antennas, std::size_t users,
                 ComplexMatrix& out) {
  ComplexMatrix upper;
  std::array<double, kMaxUsers> pivots{};  // Rᴴ = diag(√pivots)·upper, which has a unit diagonal.
  for (std::size_t i = 0; i < users; ++i) {
    pivots[i] = 1;
    std::fill_n(upper[i].begin(), users, Complex{});
  }
  for (std::size_t m = 0; m < antennas; ++m) {
    ComplexRow row;
    std::copy_n(white[m].begin(), users, row.begin());
    double weight = 1;
    for (std::size_t i = 0; i < users; ++i) {
      const double pivot = pivots[i] + weight * norm(row[i]);
      const double reciprocal = 1 / pivot;
      const double kept = pivots[i] * reciprocal;
      const Complex taken = conj(row[i]) * (weight * reciprocal);
      for (std::size_t j = i + 1; j < users; ++j) {
        const Complex entry = row[j];
        row[j] = entry - row[i] * upper[i][j];
        upper[i][j] = upper[i][j] * kept + taken * entry;
      }
      pivots[i] = pivot;
      weight *= kept;
    }
  }
  for (std::size_t i = 0; i < users; ++i) {
    for (std::size_t j = 0; j < users; ++j) {
      Complex sum{i == j ? 1.0 : 0.0, 0};
      for (std::size_t k = j; k < i; ++k) sum = sum - conj(upper[k][i]) * out[k][j];
      out[i][j] = sum;
    }
  }
  for (std::size_t i = 0; i < users; ++i) {
    const double scale = 1 / std::sqrt(pivots[i]);
    for (std::size_t j = 0; j <= i; ++j) out[i][j] = out[i][j] * scale;
  }
}

// The errors of the MMSE estimates have the covariance S·(I + Gᴴ·G)⁻¹·S, whose root is S·R⁻ᴴ.
void reduce_estimates(const ComplexMatrix& whitener, const std::vector<double>& scales,
                      Freedom freedom, Reduction& out) {
  ComplexMatrix root;
  for (std::size_t k = 0; k < scales.size(); ++k) {
    for (std::size_t j = 0; j < scales.size(); ++j) root[k][j] = conj(whitener[j][k]) * scales[k];
  }
  reduce(root, scales.size(), freedom, out);
}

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
Complex16 wrapped(Complex a) { return {cfma::wrapped(a.re), cfma::wrapped(a.im)}; }

Complex16 saturated(Complex a) {
  return wrapped({std::clamp(a.re, -32767.0, 32767.0), std::clamp(a.im, -32767.0, 32767.0)});
}

}  // namespace

void validate(const PlanSpec& spec) {
  const auto is_sane = [](double value) { return value > 1e-30 && value < 1e30; };
  if (spec.inputs < 1 || spec.inputs > kMaxAntennas || spec.scales.empty() ||
      spec.scales.size() > kMaxUsers || spec.phases.size() != spec.scales.size()) {
    throw std::invalid_argument("a complex link has 1 to 8 users and 1 to 64 antennas");
  }
  if (!std::ranges::all_of(spec.scales, is_sane) || !is_sane(spec.amplitude) ||
      spec.frac_bits < 0 || spec.frac_bits > 8) {
    throw std::invalid_argument("a complex link's scales, power or frac_bits are out of range");
  }
}

void FramePlanner::whiten(const Complex* gains, double noise_var, double adc_step,
                          FramePlan& plan) {
  const double deviation = std::sqrt(noise_var);
  plan.absent = (1U << users_) - 1;
  input_power_ = 0;
  for (std::size_t m = 0; m < spec_.inputs; ++m) {
    // Everything is over the antenna's largest amplitude, so that no square leaves the range.
    ComplexRow& row = white_[m];
    double largest = std::max(deviation, adc_step);
    for (std::size_t k = 0; k < users_; ++k) {
      const bool silent = (spec_.silent >> k & 1) != 0;
      row[k] = silent ? Complex{} : gains[m * users_ + k] * spec_.phases[k] * spec_.amplitude;
      largest = std::max(largest, largest_part(row[k]));
      if (!is_zero(row[k])) plan.absent &= ~(1U << k);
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
    plan.steps[m] = adc_step > 0 ? adc_step : step * largest;
    count_[m] = step * up;
    input_power_ += power / (rounded * rounded);
  }
}

void FramePlanner::from_gains(const Complex* gains, double noise_var, double adc_step,
                              FramePlan& plan) {
  whiten(gains, noise_var, adc_step, plan);
  whitener_of(white_.data(), spec_.inputs, users_, whitener_);
  reduce_estimates(whitener_, spec_.scales, spec_.freedom, reduction_);
  for (std::size_t l = 0; l < users_; ++l) {
    // The MMSE filter of A·v is √2·A·S·(I + Gᴴ·G)⁻¹·Gᴴ.
    const ComplexRow weights = times_lower(reduction_.basis[l], whitener_, users_);
    Complex filter[kMaxAntennas];
    for (std::size_t m = 0; m < spec_.inputs; ++m) {
      Complex sum{};
      for (std::size_t k = 0; k < users_; ++k) sum = sum + weights[k] * conj(white_[m][k]);
      filter[m] = sum * (kRoot2 * count_[m]);
    }
    round_taps(l, filter, plan);
  }
  round_matrices(plan);
}

void FramePlanner::from_covariance(const Complex* covariance, double adc_step, FramePlan& plan) {
  plan.absent = spec_.silent;
  input_power_ = static_cast<double>(users_) / (kStep * kStep);
  ComplexMatrix errors;
  const double down = 1 / spec_.amplitude;
  for (std::size_t i = 0; i < users_; ++i) {
    for (std::size_t j = 0; j <= i; ++j) {
      const Complex turned = covariance[i * users_ + j] * conj(spec_.phases[i]) * spec_.phases[j];
      const bool silent = ((spec_.silent >> i | spec_.silent >> j) & 1) != 0;
      errors[i][j] = silent ? Complex{i == j ? 1.0 : 0.0, 0} : turned * down * down;
    }
    // An estimate is no larger than the signal plus its error.
    const double least_step = kStep * (1 + std::sqrt(std::abs(errors[i][i].re)));
    count_[i] = adc_step > 0 ? adc_step * down : least_step;
    plan.steps[i] = count_[i] * spec_.amplitude;
    errors[i][i].re += count_[i] * count_[i] / 6;
  }
  // A singular covariance from single precision can be a little indefinite.
  ComplexMatrix root;
  for (double loading = 1e-7; !cholesky(errors, users_, root); loading *= 8) {
    if (loading > 1e-4) throw std::invalid_argument("covariance is not positive semidefinite");
    for (std::size_t i = 0; i < users_; ++i) errors[i][i].re *= 1 + loading;
  }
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
    round_taps(l, filter, plan);
  }
  round_matrices(plan);
}

// `filter` takes counts of the inputs to units of the grid.
void FramePlanner::round_taps(std::size_t stage, const Complex* filter, FramePlan& plan) const {
  const double unit = 1 << spec_.frac_bits;
  double largest = 0;
  for (std::size_t m = 0; m < spec_.inputs; ++m) {
    largest = std::max(largest, largest_part(filter[m]));
  }
  int shift = kMaxShift;
  while (shift > 0 && largest * unit * (1 << shift) > 32767) --shift;
  const double one = 1 << shift;
  for (std::size_t m = 0; m < spec_.inputs; ++m) {
    plan.taps[stage][m] = saturated(filter[m] * (unit * one));
  }
  plan.shifts[stage] = shift;
  // The taps are rounded, then their sum, then two products for each earlier stage.
  const double roundings = input_power_ / (one * one) + 1 + 2 * static_cast<double>(stage);
  plan.noise[stage] = reduction_.noise[stage] + roundings / (12 * unit * unit);
}

void FramePlanner::round_matrices(FramePlan& plan) const {
  unsigned reached[kMaxUsers];  // For each stage, those whose errors can reach it.
  for (std::size_t l = 0; l < users_; ++l) {
    reached[l] = 1U << l;
    for (std::size_t m = 0; m < users_; ++m) {
      const bool absent = (plan.absent >> m & 1) != 0;
      plan.dither_weights[l][m] = absent ? Complex16{} : wrapped(reduction_.rows[l][m]);
      plan.inverse[l][m] = wrapped(reduction_.inverse[l][m]);
      const Complex16 tap = m < l ? saturated(reduction_.unit[l][m] * 32768.0) : Complex16{};
      plan.feedback[l][m] = tap;
      if (tap.re != 0 || tap.im != 0) reached[l] |= reached[m];
    }
  }
  for (std::size_t k = 0; k < users_; ++k) {
    plan.needs[k] = 0;
    for (std::size_t l = 0; l < users_; ++l) {
      if (!is_zero(reduction_.inverse[k][l])) plan.needs[k] |= reached[l];
    }
  }
}

double FramePlanner::purity(std::size_t stage, const FramePlan& plan) const {
  // The error's weights on the users' unit signals.
  const ComplexRow weights = times_lower(reduction_.errors[stage], whitener_, users_);
  double sum = 0;
  for (std::size_t k = 0; k < users_; ++k) {
    const double on_i = weights[k].re * weights[k].re;
    const double on_q = weights[k].im * weights[k].im;
    sum += on_i * on_i + on_q * on_q;
  }
  return sum / (plan.noise[stage] * plan.noise[stage]);
}

void successive_noise(const Complex* gains, std::size_t antennas, const std::vector<double>& scales,
                      Freedom freedom, double* noise, Complex* coefficients) {
  const std::size_t users = scales.size();
  ComplexRow white[kMaxAntennas];
  white[0] = {};
  for (std::size_t m = 0; m < antennas; ++m) {
    std::copy_n(gains + m * users, users, white[m].begin());
  }
  ComplexMatrix whitener;
  whitener_of(white, antennas, users, whitener);
  Reduction reduction;
  reduce_estimates(whitener, scales, freedom, reduction);
  std::copy_n(reduction.noise.begin(), users, noise);
  for (std::size_t l = 0; l < users; ++l) {
    std::copy_n(reduction.chosen[l].begin(), users, coefficients + l * users);
  }
}

}  // namespace cfma
