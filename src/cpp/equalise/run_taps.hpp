// From a vector of runs' gains to their filters, feedback and noises. For kernel files.
//
// With z = A·(the users' signals on the lattice), the precision J of z's MMSE estimate is formed in
// the basis of the sums, where it is well conditioned. One factorisation then gives all three.
//
// Each step is a pass over a chunk's vectors, since the steps of one vector wait for each other.
#pragma once

#include "equalise/checks.hpp"
#include "equalise/precise_run.hpp"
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
    Lanes sample;         // Where a run is one sample: that, scaled for counts of the lattice.
    F32 power;            // Of the samples.
    F32 weight;           // One over the noise.
  };

  RunTaps(std::size_t users, std::size_t inputs)
      : users_(users),
        room_((inputs + kWays - 1) / kWays * kWays),
        inputs_((kVectors + 1) * room_) {}

  CFMA_INLINE std::size_t users() const { return kUsers != 0 ? kUsers : users_; }
  Triangle& factors(std::size_t v) { return factors_[v]; }
  const Input* inputs(std::size_t v) const { return &inputs_[v * room_]; }

  void report(RunFindings& found) const {
    found.not_hermitian |= any(as<I8>(not_hermitian_));
    found.indefinite |= any(as<I8>(indefinite_));
  }

  // Starts a frame.
  void use_sums(const RunChannel& channel, const ComplexMatrix& rows,
                const ComplexMatrix& inverse) {
    not_hermitian_ = indefinite_ = I32{};
    float squares = 0;
    for (std::size_t i = 0; i < users(); ++i) {
      const float scale = channel.scales[i];
      for (std::size_t j = 0; j < users(); ++j) {
        mix_[i][j] = channel.has_gains ? Factor(inverse[i][j], 1 / scale)
                                       : Factor(rows[i][j], channel.scales[j]);
        const Factor entry(rows[i][j], 1);
        squares += entry.re * entry.re + entry.im * entry.im;
      }
    }
    // The rounding of J reaches the estimates in proportion to the size of A.
    blur_gain_ = 256 * max(squares, 4.0F);
    for (std::size_t i = 0; i < users() && channel.has_gains; ++i) {
      list_terms(channel, i);
      for (std::size_t j = 0; j <= i; ++j) {
        Factor& sum = prior_[i][j] = {};
        for (std::size_t k = 0; k < users(); ++k) {
          sum.re += mix_[k][j].re * mix_[k][i].re + mix_[k][j].im * mix_[k][i].im;
          sum.im += mix_[k][j].im * mix_[k][i].re - mix_[k][j].re * mix_[k][i].im;
        }
      }
    }
  }

  // For v up to `count`, factors(v) becomes U and N of the vector of runs from firsts[v] on. With
  // `filters`, inputs(v) is found too.
  void plan(const RunChannel& channel, const std::size_t* firsts, std::size_t count, bool filters) {
    if (!channel.has_gains) {
      for (std::size_t v = 0; v < count; ++v) from_covariance(channel, firsts[v], v);
      return;
    }
    factor<false>(channel, nullptr, firsts, count);
    for (std::size_t v = 0; v < count && filters; ++v) find_filters(channel, v);
    for (std::size_t v = 0; v < count; ++v) Base::invert(factors_[v], users());
    for (std::size_t v = 0; v < count; ++v) {
      if (any(as<I8>(blurred(v)))) plan_precisely(channel, nullptr, firsts[v], v);
    }
  }

  // The same for floating-point samples that each have gains of their own. A filter would serve
  // only once, so this solves for the estimates instead, and writes them. Returns whether a sample
  // may not be finite.
  bool plan_and_estimate(const RunChannel& channel, const RunJob& job, const std::size_t* firsts,
                         std::size_t count) {
    factor<true>(channel, &job, firsts, count);
    U32 doubts{};
    for (std::size_t v = 0; v < count; ++v) doubts |= write_estimates(job.out, firsts[v], v);
    for (std::size_t v = 0; v < count; ++v) Base::invert(factors_[v], users());
    for (std::size_t v = 0; v < count; ++v) {
      if (any(as<I8>(blurred(v)))) plan_precisely(channel, &job, firsts[v], v);
    }
    return any(as<I8>(doubts));
  }

  static constexpr std::size_t kVectors = kRunChunk / kRunLanes;

 private:
  static constexpr float kRoot2 = 1.41421356F;
  static constexpr std::size_t kWays = kUsers == 2 ? 2 : 4;  // Inputs that are mixed at a time.

  // Most entries of A⁻¹ are 0 or real, so a column is a short list of these: a real or an imaginary
  // factor of one user's gain. Part 2k is the real part of user k's, and part 2k + 1 the other.
  struct Term {
    std::size_t part;  // The one that goes to the real part of the sum.
    float to_re, to_im;
  };

  void list_terms(const RunChannel& channel, std::size_t l) {
    Term* const terms = terms_[l];
    std::size_t count = 0;
    terms[0] = {};
    for (std::size_t k = 0; k < users(); ++k) {
      if ((channel.absent >> k & 1) != 0) continue;
      const Factor factor = mix_[k][l];
      terms[count] = {2 * k, factor.re * channel.to_unit, factor.re * channel.to_unit};
      count += factor.re != 0 ? 1 : 0;
      terms[count] = {2 * k + 1, -factor.im * channel.to_unit, factor.im * channel.to_unit};
      count += factor.im != 0 ? 1 : 0;
    }
    term_counts_[l] = count;
  }

  // A power of two at which int16 holds 8 to 16 deviations of I or Q, at this complex power.
  CFMA_INLINE static F32 least_step(F32 power) {
    return as<F32>(((as<U32>(power) >> 23) + 104) >> 1 << 23);
  }

  template <bool kMatches>
  void factor(const RunChannel& channel, const RunJob* job, const std::size_t* firsts,
              std::size_t count) {
    for (std::size_t v = 0; v < count; ++v) {
      mix_gains(channel, job, firsts[v], 0x1p-24F, &inputs_[v * room_]);
    }
    for (std::size_t v = 0; v < count; ++v) find_precision<kMatches>(channel, firsts[v], v);
    Base::factor_precisions(factors_, count, users(), blur_);
  }

  // Set in the lanes where too much of J is rounding.
  CFMA_INLINE I32 blurred(std::size_t v) const { return blur_[v] * blur_[v] * blur_gain_ > 1.0F; }

  // Does the work of those lanes again. With a job, it writes their estimates.
  [[gnu::noinline]] void plan_precisely(const RunChannel& channel, const RunJob* job,
                                        std::size_t first, std::size_t v) {
    Input* const mixed = &inputs_[kVectors * room_];
    mix_gains(channel, job, first, 0x1p-32F, mixed);
    PreciseRun run;
    run.users = users();
    run.inputs = channel.inputs;
    for (std::size_t k = 0; k < run.users; ++k) {
      run.weights[run.inputs + k] = 1;
      for (std::size_t l = 0; l < run.users; ++l) {
        run.rows[run.inputs + k][l] = {mix_[k][l].re, mix_[k][l].im};
      }
    }
    const I32 wanted = blurred(v);
    for (std::size_t i = 0; i < kRunLanes; ++i) {
      if (wanted[i] == 0) continue;
      run.counts_power = 0;
      for (std::size_t m = 0; m < run.inputs; ++m) {
        run.weights[m] = mixed[m].weight[i];
        run.steps[m] = mixed[m].step[i];
        run.counts_power += min(mixed[m].power[i] / (run.steps[m] * run.steps[m]), 0x1p31);
        run.samples[m] = lane(mixed[m].sample, i);
        for (std::size_t l = 0; l < run.users; ++l) run.rows[m][l] = lane(mixed[m].filter[l], i);
      }
      run.solve();
      for (std::size_t l = 0; l < run.users; ++l) {
        factors_[v].diagonal[l][i] = static_cast<float>(run.noise[l]);
        for (std::size_t j = 0; j < l; ++j) set_lane(factors_[v](l, j), i, run.unit[l][j], 1);
        for (std::size_t m = 0; m < run.inputs; ++m) {
          Input& input = inputs_[v * room_ + m];
          set_lane(input.filter[l], i, run.rows[m][l], input.step[i] * (kRoot2 * channel.unit));
        }
        if (job == nullptr) continue;
        Lanes estimate{};
        set_lane(estimate, i, run.estimates[l], 1);
        store<std::uint32_t>(job->out.estimates + l * job->out.estimate_stride + 2 * (first + i),
                             rounded_pairs(estimate)[i]);
      }
    }
  }

  // The result is not 0 where they are not finite.
  [[gnu::noinline, gnu::flatten]] U32 write_estimates(const StageInput& out, std::size_t first,
                                                      std::size_t v) const {
    Lanes z[kMost];
    each(users(), [&](std::size_t l) { assign(z[l], matched_[v][l]); });
    const F32 both = matched_[v][0].re + matched_[v][0].im;
    Base::solve(factors_[v], users(), z);
    each(users(), [&](std::size_t l) {
      store(out.estimates + l * out.estimate_stride + 2 * first, rounded_pairs(z[l]));
    });
    return as<U32>(both - both);  // NOLINT(misc-redundant-expression)
  }

  // The next frame's gains are read ahead in their order, half by each of the next two passes. This
  // is the offset of the first half that goes with these runs.
  CFMA_INLINE std::size_t upcoming(const RunChannel& channel, std::size_t first) const {
    return channel.ahead + 2 * sizeof(float) * first * channel.inputs * users();
  }

  // Leaves the gains of z in each input's `filter`. With a job, it takes the samples too.
  [[gnu::noinline, gnu::flatten]] void mix_gains(const RunChannel& channel, const RunJob* job,
                                                 std::size_t first, float rounding,
                                                 Input* inputs) const {
    const std::size_t ahead = upcoming(channel, first);
    for (std::size_t m = 0; m < channel.inputs; m += kWays, inputs += kWays) {
      F32 parts[2 * kMost][kWays];
      unrolled<kWays>([&](std::size_t i) {
        const std::size_t own = min(m + i, channel.inputs - 1);
        const float* gains = channel.matrices + 2 * (own * users() * channel.stride + first);
        if (job != nullptr) {
          const float* const samples = job->floats + 2 * (own * job->n + first);
          prefetch_lanes(samples, job->ahead);
          assign(inputs[i].sample,
                 load_lanes(samples) * splat<F32>(job->sample_scale * (kRoot2 * channel.unit)));
        }
        F32 heard{};
        each(users(), [&](std::size_t k) {
          const Lanes gain = load_lanes(gains);
          prefetch(channel.matrices, ahead + kBytes * (own * users() + k));
          parts[2 * k][i] = gain.re;
          parts[2 * k + 1][i] = gain.im;
          if ((channel.absent >> k & 1) == 0) heard += dot(gain, gain);
          gains += 2 * channel.stride;
        });
        const F32 noise = channel.noise != nullptr
                              ? load<F32>(channel.noise + own * channel.stride + first)
                              : splat<F32>(channel.even_noise);
        const F32 power = noise + heard * (channel.to_unit * channel.to_unit);
        const F32 step = channel.adc_step > 0 ? splat<F32>(channel.adc_step) : least_step(power);
        inputs[i].power = power;
        inputs[i].step = step;
        // The rounding of the samples is noise, and so is that of single precision.
        inputs[i].weight = 1.0F / (noise + step * step * (1.0F / 6) + power * rounding);
      });
      for (std::size_t l = 0; l < users(); ++l) {
        F32 re[kWays];
        F32 im[kWays];
        const Term* term = terms_[l];
        unrolled<kWays>([&](std::size_t i) {
          re[i] = parts[term->part][i] * term->to_re;
          im[i] = parts[term->part ^ 1][i] * term->to_im;
        });
        for (const Term* const end = term++ + term_counts_[l]; term < end; ++term) {
          unrolled<kWays>([&](std::size_t i) {
            re[i] += parts[term->part][i] * term->to_re;
            im[i] += parts[term->part ^ 1][i] * term->to_im;
          });
        }
        unrolled<kWays>([&](std::size_t i) { assign(inputs[i].filter[l], {re[i], im[i]}); });
      }
    }
  }

  // J, a row at a time, which the registers can hold. With kMatches, the matched filter's output
  // too, which is J times the estimates.
  template <bool kMatches>
  [[gnu::noinline, gnu::flatten]] void find_precision(const RunChannel& channel, std::size_t first,
                                                      std::size_t v) {
    const Input* const begin = inputs(v);
    const Input* const end = begin + channel.inputs;
    const float* const matrices = channel.matrices;
    std::size_t ahead = upcoming(channel, first) + kBytes * channel.inputs * users();
    each(users(), [&](std::size_t i) CFMA_HOT {
      F32 diagonal = splat<F32>(prior_[i][i].re);
      Lanes row[kMost];
      each(i, [&](std::size_t j) {
        assign(row[j], {splat<F32>(prior_[i][j].re), splat<F32>(prior_[i][j].im)});
      });
      Lanes matched{};
      for (const Input* input = begin; input < end; ++input, ahead += kBytes) {
        prefetch(matrices, ahead);
        const Lanes weighted = input->filter[i] * input->weight;
        if constexpr (kMatches) assign(matched, matched + times_conj(input->sample, weighted));
        diagonal += dot(input->filter[i], weighted);
        each(i, [&](std::size_t j) {
          assign(row[j], row[j] + times_conj(input->filter[j], weighted));
        });
      }
      if constexpr (kMatches) assign(matched_[v][i], matched);
      factors_[v].diagonal[i] = diagonal;
      each(i, [&](std::size_t j) { assign(factors_[v](i, j), row[j]); });
    });
  }

  [[gnu::noinline, gnu::flatten]] void find_filters(const RunChannel& channel, std::size_t v) {
    Input* input = &inputs_[v * room_];
    for (const Input* const end = input + channel.inputs; input < end; ++input) {
      const F32 to_counts = input->weight * input->step * (kRoot2 * channel.unit);
      Lanes column[kMost];
      each(users(), [&](std::size_t l) {
        assign(column[l], {input->filter[l].re * to_counts, input->filter[l].im * -to_counts});
      });
      Base::solve(factors_[v], users(), column);
      each(users(), [&](std::size_t l) { assign(input->filter[l], column[l]); });
    }
  }

  // The tolerances are those of equalise/checks.cpp.
  [[gnu::noinline]] void from_covariance(const RunChannel& channel, std::size_t first,
                                         std::size_t v) {
    const std::size_t count = users();
    const auto is_present = [&](std::size_t k) { return (channel.absent >> k & 1) == 0; };
    const auto entry = [&](std::size_t i, std::size_t j) CFMA_HOT {
      const Lanes given =
          load_lanes(channel.matrices + 2 * ((i * count + j) * channel.stride + first));
      const F32 to_unit = splat<F32>(is_present(i) && is_present(j) ? channel.to_unit : 0);
      return within(given * to_unit * to_unit, 1e12F);
    };
    const auto check_symmetry = [&](Lanes apart, F32 size) CFMA_HOT {
      not_hermitian_ |= dot(apart, apart) >
                        magnitude(size) * (kEntrySlack * kEntrySlack) + kSignalSlack * kSignalSlack;
    };
    Triangle c;
    each(count, [&](std::size_t i) {
      const Lanes own = entry(i, i);
      check_symmetry(own - conj(own), own.re * own.re);
      c.diagonal[i] = is_present(i) ? own.re : splat<F32>(1);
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
      Input& input = inputs_[v * room_ + k];
      input.step =
          channel.adc_step > 0 ? splat<F32>(channel.adc_step) : least_step(2.0F + 2.0F * error);
      const F32 count_size = input.step * (1 / channel.amplitude);
      c.diagonal[k] = error * (1 + 0x1p-16F) + count_size * count_size * (1.0F / 6);
      const F32 to_counts = count_size * (is_present(k) ? kRoot2 * channel.unit : 0);
      each(count, [&](std::size_t l) {
        input.filter[l] = {to_counts * mix_[l][k].re, to_counts * mix_[l][k].im};
      });
    });
    indefinite_ |= Base::factor_covariance(loaded, count) <= 0;
    Base::transform(mix_, c, count, factors_[v]);
    Base::factor_covariance(factors_[v], count);
  }

  static constexpr auto kEntrySlack = static_cast<float>(kEntryRounding);
  static constexpr auto kSignalSlack = static_cast<float>(kSignalRounding);

  I32 not_hermitian_{};
  I32 indefinite_{};
  Triangle factors_[kVectors];
  F32 blur_[kVectors];
  Lanes matched_[kVectors][kMost];
  float blur_gain_ = 0;  // One over the square of the most blur that a run may have.
  std::size_t users_;
  std::size_t room_;            // For the inputs of one vector.
  Buffer<Input> inputs_;        // For each vector, and for one more.
  Factor mix_[kMost][kMost];    // From z to the users' unit signals; for covariances, the reverse.
  Factor prior_[kMost][kMost];  // The precision of z before any sample is seen.
  Term terms_[kMost][2 * kMost + 1];
  std::size_t term_counts_[kMost] = {};
};

}  // namespace cfma::CFMA_ISA
