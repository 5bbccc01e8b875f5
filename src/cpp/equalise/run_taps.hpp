// From a vector of runs' gains to their filters, feedback and noises. For kernel files.
//
// With z = A·(the users' signals on the lattice), the precision J of z's MMSE estimate is formed in
// the basis of the sums, where it is well conditioned. One factorisation then gives all three.
#pragma once

#include "equalise/checks.hpp"
#include "equalise/run_algebra.hpp"
#include "runtime/buffer.hpp"

namespace cfma::CFMA_ISA {

template <std::size_t kUsers>
class RunTaps : RunAlgebra<kUsers> {
  using Base = RunAlgebra<kUsers>;
  using Base::each;
  using Base::kMost;

 public:
  using Triangle = typename Base::Triangle;

  // One input's share of a vector of runs.
  struct Input {
    Lanes filter[kMost];  // For each stage, from counts of the input to counts of the lattice.
    F32 step;             // The amplitude of one count.
  };

  RunTaps(std::size_t users, std::size_t inputs) : users_(users), inputs_(inputs) {}

  CFMA_INLINE std::size_t users() const { return kUsers != 0 ? kUsers : users_; }
  const Input& input(std::size_t m) const { return inputs_[m]; }
  RunFaults faults() const { return {any(as<I8>(not_hermitian_)), any(as<I8>(indefinite_))}; }

  // Starts a frame.
  void use_sums(const RunChannel& channel, const ComplexMatrix& rows,
                const ComplexMatrix& inverse) {
    not_hermitian_ = indefinite_ = I32{};
    for (std::size_t i = 0; i < users(); ++i) {
      const float scale = channel.scales[i];
      for (std::size_t j = 0; j < users(); ++j) {
        mix_[i][j] = channel.has_gains ? Factor(inverse[i][j], 1 / scale)
                                       : Factor(rows[i][j], channel.scales[j]);
      }
    }
    for (std::size_t i = 0; i < users() && channel.has_gains; ++i) {
      for (std::size_t j = 0; j <= i; ++j) {
        Factor& sum = prior_[i][j] = {};
        for (std::size_t k = 0; k < users(); ++k) {
          sum.re += mix_[k][j].re * mix_[k][i].re + mix_[k][j].im * mix_[k][i].im;
          sum.im += mix_[k][j].im * mix_[k][i].re - mix_[k][j].re * mix_[k][i].im;
        }
      }
    }
  }

  // U and N of the runs from `first` on. With `filters`, each input() too.
  void plan(const RunChannel& channel, std::size_t first, bool filters, Triangle& out) {
    channel.has_gains ? from_gains(channel, first, filters, out)
                      : from_covariance(channel, first, out);
  }

 private:
  static constexpr float kRoot2 = 1.41421356F;

  // A power of two at which int16 holds 8 to 16 deviations of I or Q, at this complex power.
  CFMA_INLINE static F32 least_step(F32 power) {
    return as<F32>(((as<U32>(power) >> 23) + 104) >> 1 << 23);
  }

  [[gnu::noinline]] void from_gains(const RunChannel& channel, std::size_t first, bool filters,
                                    Triangle& out) {
    const std::size_t count = users();
    Triangle t;
    each(count, [&](std::size_t i) {
      t.diagonal[i] = splat<F32>(prior_[i][i].re);
      each(i, [&](std::size_t j) {
        t(i, j) = {splat<F32>(prior_[i][j].re), splat<F32>(prior_[i][j].im)};
      });
    });
    for (std::size_t m = 0; m < channel.inputs; ++m) {
      const F32 noise = channel.noise != nullptr
                            ? load<F32>(channel.noise + m * channel.stride + first)
                            : splat<F32>(channel.even_noise);
      F32 power = noise;
      Lanes mixed[kMost];  // The gains of z.
      each(count, [&](std::size_t l) { mixed[l] = Lanes{}; });
      each(count, [&](std::size_t k) {
        const Lanes gain =
            load_lanes(channel.matrices + 2 * ((m * count + k) * channel.stride + first)) *
            splat<F32>(channel.to_unit[k]);
        power += dot(gain, gain);
        each(count, [&](std::size_t l) { mix_[k][l].add_times(gain, mixed[l]); });
      });
      Input& input = inputs_[m];
      input.step = channel.adc_step > 0 ? splat<F32>(channel.adc_step) : least_step(power);
      // The rounding of the samples is noise, and so is that of single precision.
      const F32 weight = 1.0F / (noise + input.step * input.step * (1.0F / 6) + power * 0x1p-24F);
      each(count, [&](std::size_t i) {
        const Lanes weighted = input.filter[i] = mixed[i] * weight;
        t.diagonal[i] += dot(mixed[i], weighted);
        each(i, [&](std::size_t j) { t(i, j) = t(i, j) + times_conj(mixed[j], weighted); });
      });
    }
    Base::factor_precision(t, count);
    for (std::size_t m = 0; m < channel.inputs && filters; ++m) {
      Input& input = inputs_[m];
      const F32 to_counts = input.step * (kRoot2 * channel.unit);
      Lanes v[kMost];
      each(count, [&](std::size_t l) {
        v[l] = {input.filter[l].re * to_counts, input.filter[l].im * -to_counts};
      });
      Base::solve(t, count, v);
      each(count, [&](std::size_t l) { input.filter[l] = v[l]; });
    }
    Base::invert(t, count);
    out = t;
  }

  // The tolerances are those of equalise/checks.cpp.
  [[gnu::noinline]] void from_covariance(const RunChannel& channel, std::size_t first,
                                         Triangle& out) {
    const std::size_t count = users();
    const auto entry = [&](std::size_t i, std::size_t j) CFMA_HOT {
      const Lanes given =
          load_lanes(channel.matrices + 2 * ((i * count + j) * channel.stride + first));
      return within(given * splat<F32>(channel.to_unit[i]) * splat<F32>(channel.to_unit[j]), 1e12F);
    };
    const auto check_symmetry = [&](Lanes apart, F32 size) CFMA_HOT {
      not_hermitian_ |= dot(apart, apart) >
                        magnitude(size) * (kEntrySlack * kEntrySlack) + kSignalSlack * kSignalSlack;
    };
    Triangle c;
    each(count, [&](std::size_t i) {
      const Lanes own = entry(i, i);
      check_symmetry(own - conj(own), own.re * own.re);
      c.diagonal[i] = channel.to_unit[i] != 0 ? own.re : splat<F32>(1);
      each(i, [&](std::size_t j) {
        const Lanes below = entry(i, j);
        const Lanes above = conj(entry(j, i));
        check_symmetry(below - above, c.diagonal[i] * c.diagonal[j]);
        c(i, j) = (below + above) * splat<F32>(0.5F);
      });
    });
    Triangle loaded = c;
    each(count, [&](std::size_t k) {
      loaded.diagonal[k] = c.diagonal[k] * (1 + kEntrySlack) + kSignalSlack;
      // An estimate is no larger than the signal plus its error.
      const F32 error = magnitude(c.diagonal[k]);
      Input& input = inputs_[k];
      input.step =
          channel.adc_step > 0 ? splat<F32>(channel.adc_step) : least_step(2.0F + 2.0F * error);
      const F32 count_size = input.step * (1 / channel.amplitude);
      c.diagonal[k] = error * (1 + 0x1p-16F) + count_size * count_size * (1.0F / 6);
      const F32 to_counts = count_size * (channel.to_unit[k] != 0 ? kRoot2 * channel.unit : 0);
      each(count, [&](std::size_t l) {
        input.filter[l] = {to_counts * mix_[l][k].re, to_counts * mix_[l][k].im};
      });
    });
    indefinite_ |= Base::factor_covariance(loaded, count) <= 0;
    Base::transform(mix_, c, count, out);
    Base::factor_covariance(out, count);
  }

  static constexpr auto kEntrySlack = static_cast<float>(kEntryRounding);
  static constexpr auto kSignalSlack = static_cast<float>(kSignalRounding);

  I32 not_hermitian_{};
  I32 indefinite_{};
  std::size_t users_;
  Buffer<Input> inputs_;
  Factor mix_[kMost][kMost];    // From z to the users' unit signals; for covariances, the reverse.
  Factor prior_[kMost][kMost];  // The precision of z before any sample is seen.
};

}  // namespace cfma::CFMA_ISA
