// The plan of a flat frame, from its gains to its sums and taps, for one frame or a vector of them.
#pragma once

#include "equalise/flat.hpp"
#include "equalise/whitener.hpp"

namespace cfma {

template <class Frames>
class PlannerOf : public FlatPlanner {
  using Lanes = FrameLanes<Frames>;
  using Real = typename Lanes::Real;
  using Number = typename Lanes::Number;
  using Row = typename Lanes::Row;

 public:
  explicit PlannerOf(const EqualiserSpec& spec) : spec_(spec), users_(spec.users()) {}

  std::size_t lanes() const override { return Lanes::kCount; }

  void set_gains(std::size_t lane, const Complex* gains, double noise_var) override {
    Lanes::set_lane(noise_var_, lane, noise_var);
    for (std::size_t m = 0; m < spec_.antennas; ++m) {
      for (std::size_t k = 0; k < users_; ++k, ++gains) {
        Lanes::set_lane(white_[m][k].re, lane, gains->re);
        Lanes::set_lane(white_[m][k].im, lane, gains->im);
      }
    }
  }

  void plan_from_gains(double adc_step) override {
    inputs_ = spec_.antennas;
    whiten(adc_step);
    whitener_of<Frames>(white_, inputs_, users_, whitener_);
    reduce_estimates(whitener_, spec_.scales, spec_.freedom, reduction_);
    for (std::size_t l = 0; l < users_; ++l) {
      // The MMSE filter of A·v is √2·A·S·(I + Gᴴ·G)⁻¹·Gᴴ.
      Row weights;
      times_whitener(reduction_.basis[l], weights);
      for (std::size_t m = 0; m < inputs_; ++m) {
        Number sum{};
        for (std::size_t k = 0; k < users_; ++k) sum = sum + weights[k] * conj(white_[m][k]);
        taps_[l][m] = sum * (kRoot2 * count_[m]);
      }
      scale_taps(l);
    }
  }

  void take(std::size_t lane, Sums& sums, FlatPlan& plan) const override {
    const std::size_t users = users_;
    const std::size_t inputs = inputs_;
    const auto rounded = [=](const Number& value) { return wrapped(Lanes::lane(value, lane)); };
    sums.absent = 0;
    for (std::size_t k = 0; k < users; ++k) {
      if (Lanes::lane(strongest_[k], lane) == 0) sums.absent |= 1U << k;
    }
    unsigned fed[kMaxUsers] = {};
    for (std::size_t l = 0; l < users; ++l) {
      for (std::size_t k = 0; k < users; ++k) {
        const bool is_absent = (sums.absent >> k & 1) != 0;
        sums.coefficients[l][k] = is_absent ? Complex16{} : rounded(reduction_.rows[l][k]);
        sums.inverse[l][k] = rounded(reduction_.inverse[l][k]);
      }
      sums.noise[l] = Lanes::lane(noise_[l], lane);
      for (std::size_t m = 0; m < inputs; ++m) plan.filters[l].taps[m] = rounded(taps_[l][m]);
      plan.filters[l].shift = __builtin_ctz(static_cast<unsigned>(Lanes::lane(ones_[l], lane)));
      for (std::size_t m = 0; m < l; ++m) {
        const Complex16 tap = rounded(feedback_[pair_index(l, m)]);
        plan.feedback[pair_index(l, m)] = tap;
        fed[l] |= is_zero(tap) ? 0 : 1U << m;
      }
    }
    for (std::size_t m = 0; m < inputs; ++m) plan.steps[m] = Lanes::lane(steps_[m], lane);
    sums.find_needs(fed, users);
  }

  void forecast(std::size_t lane, const Forecast& out) const override {
    for (std::size_t l = 0; l < users_; ++l) {
      Row weights;  // Of the error, on the users' unit signals.
      times_whitener(reduction_.errors[l], weights);
      Real sum{};
      for (std::size_t k = 0; k < users_; ++k) {
        const Real on_i = weights[k].re * weights[k].re;
        const Real on_q = weights[k].im * weights[k].im;
        sum += on_i * on_i + on_q * on_q;
        out.coefficients[l * users_ + k] = Lanes::lane(reduction_.chosen[l][k], lane);
      }
      out.noise[l] = Lanes::lane(noise_[l], lane);
      out.purity[l] = Lanes::lane(sum, lane) / (out.noise[l] * out.noise[l]);
    }
  }

 protected:
  // One count over the root mean square of a complex sample: int16 holds 8 deviations of I or Q.
  static constexpr double kStep = 8 * 0.7071067811865476 / 32768;
  static constexpr double kRoot2 = 1.4142135623730951;

  bool is_silent(std::size_t user) const { return (spec_.silent >> user & 1) != 0; }

  // Puts a stage's taps, which take counts of the inputs to units of the grid, and its feedback on
  // the scale of int16.
  void scale_taps(std::size_t stage) {
    const double unit = 1 << spec_.frac_bits;
    Number* const taps = taps_[stage];
    Real largest{};
    for (std::size_t m = 0; m < inputs_; ++m) {
      largest = Lanes::greater(largest, Lanes::largest_part(taps[m]));
    }
    Real one = Lanes::all(1 << kMaxShift);
    for (int shift = kMaxShift; shift > 0; --shift) {
      const auto too_large = largest * (unit * (1 << shift)) > 32767;
      if (!Lanes::any(too_large)) break;
      one = too_large ? Lanes::all(1 << (shift - 1)) : one;
    }
    ones_[stage] = one;
    for (std::size_t m = 0; m < inputs_; ++m) taps[m] = limited(taps[m] * (unit * one));
    for (std::size_t m = 0; m < stage; ++m) {
      feedback_[pair_index(stage, m)] = limited(reduction_.unit[stage][m] * Lanes::all(32768));
    }
    // The taps are rounded, then their sum, then two products for each earlier stage.
    const Real roundings = input_power_ / (one * one) + 1 + 2 * static_cast<double>(stage);
    noise_[stage] = reduction_.noise[stage] + roundings / (12 * unit * unit);
  }

  ReductionOf<Frames> reduction_;
  Number taps_[kMaxUsers][kMaxAntennas];
  Real count_[kMaxAntennas];   // One count, in deviations of an input's noise.
  Real steps_[kMaxAntennas];   // One count, on the scale of the samples.
  Real strongest_[kMaxUsers];  // 0 for an absent user.
  Real input_power_;           // Σ E|y_m|², in counts.
  const EqualiserSpec& spec_;
  std::size_t users_;
  std::size_t inputs_ = 0;

 private:
  static constexpr int kMaxShift = 16;

  static Number limited(Number a) {
    const auto limit = [most = Lanes::all(32767)](Real v) {
      return Lanes::greater(most < v ? most : v, -most);
    };
    return {limit(a.re), limit(a.im)};
  }

  void times_whitener(const Row& row, Row& out) const {
    for (std::size_t k = 0; k < users_; ++k) {
      Number sum{};
      for (std::size_t j = k; j < users_; ++j) sum = sum + row[j] * whitener_[j][k];
      out[k] = sum;
    }
  }

  void whiten(double adc_step) {
    const Real deviation = Lanes::sqrt(noise_var_);
    for (std::size_t k = 0; k < users_; ++k) strongest_[k] = Real{};
    input_power_ = Real{};
    for (std::size_t m = 0; m < inputs_; ++m) {
      // Everything is over the antenna's largest amplitude, so that no square leaves the range.
      Row& row = white_[m];
      Real largest = Lanes::greater(deviation, Lanes::all(adc_step));
      for (std::size_t k = 0; k < users_; ++k) {
        row[k] = is_silent(k) ? Number{}
                              : row[k] * Lanes::all(spec_.phases[k]) * Lanes::all(spec_.amplitude);
        const Real part = Lanes::largest_part(row[k]);
        largest = Lanes::greater(largest, part);
        strongest_[k] = Lanes::greater(strongest_[k], part);
      }
      const Real down = 1 / largest;
      const Real noise = (deviation * down) * (deviation * down);
      Real power = noise;
      for (std::size_t k = 0; k < users_; ++k) power += norm(row[k] * down);
      const Real least_step = kStep * Lanes::sqrt(power);
      const Real step = adc_step > 0 ? adc_step * down : least_step;
      const Real rounded = Lanes::greater(step, least_step);
      const Real up = 1 / Lanes::sqrt(noise + rounded * rounded / 6);
      for (std::size_t k = 0; k < users_; ++k) row[k] = row[k] * (down * up);
      steps_[m] = adc_step > 0 ? Lanes::all(adc_step) : step * largest;
      count_[m] = step * up;
      input_power_ += power / (rounded * rounded);
    }
  }

  Row white_[kMaxAntennas];  // The gains, and then those of unit signals in unit noise.
  typename Lanes::Matrix whitener_;
  Number feedback_[pair_count(kMaxUsers)];
  Real noise_var_;
  Real ones_[kMaxUsers];  // 2^shift, for each stage's taps.
  Real noise_[kMaxUsers];
};

}  // namespace cfma
