// Wiener's estimate of one user's taps, and the delay profile that it rests on. For kernel files.
//
// The model is u = A·x + z for each window and antenna: A is the comb's steering matrix, the taps x
// are independent with the powers p, and z has variance 1. With C = A·diag(p)·Aᵀ + I = L·Lᵀ, one
// elimination gives B = L⁻¹·A and L⁻¹·u, and the rest follows from those.
#pragma once

#include "ofdm/dense.hpp"
#include "runtime/buffer.hpp"

namespace cfma::CFMA_ISA::dense {

class TapFit {
 public:
  TapFit(const SlotTables& tables, std::size_t max_dims)
      : tables_(tables),
        delays_(tables.delays),
        columns_(tables.columns()),
        used_(2 * tables.windows * tables.antennas),
        left_(whole_strips(max_dims)),
        width_(left_ + delays_ + columns_),
        system_(max_dims * width_),
        covariance_(max_dims * left_),
        weighted_(left_ * delays_),
        matched_(used_ * delays_),
        scratch_(left_ * max(used_, kStrip)),
        powers_(delays_),
        seen_(delays_),
        expected_(delays_) {}

  float power() const { return total(powers_.data(), delays_); }

  // Learns p from pilots that hold about `energy` of signal in each window and antenna.
  //
  // Each step compares what a tap's filter sees with what the model expects of it. That is the
  // fixed point of sparse Bayesian learning, taken to the power 1.5 to come near it in two steps.
  // Many more would only fit the noise.
  void learn(const Comb& comb, Rows pilots, float energy, int steps) {
    constexpr float kFloor = 0.03F;  // No delay is ruled out for good.
    const auto snapshots = static_cast<float>(used_) / 2;
    scale_strips(powers_.data(), tables_.prior, delays_, energy);
    scale_strips(covariance_.data(), comb.prior_covariance, comb.dims * whole_strips(comb.dims),
                 energy);
    for (int step = 0; step < steps; ++step) {
      solve(comb, pilots);
      column_energies(seen_.data(), {matched_.data(), delays_}, used_, delays_);
      column_energies(expected_.data(), whitened(), comb.dims, delays_);
      for (std::size_t g = 0; g < delays_; ++g) {
        const float ratio = seen_[g] / (snapshots * expected_[g]);
        const float floor = kFloor * static_cast<float>(delays_) * tables_.prior[g];
        powers_[g] = min(powers_[g] * ratio * __builtin_sqrtf(ratio), 4 * energy) + floor;
      }
      apply_profile(comb);
    }
  }

  // The power of `slope`, over that of the profile. It is 0 unless it stands
  // out from the noise, since a slope that is only noise would spoil the far symbols.
  float drift(const Comb& comb, Rows slope) {
    const ConstRows steering{comb.steering, delays_};
    multiply({matched_.data(), delays_}, {slope.data, 1, slope.stride}, steering,
             {used_, comb.dims, delays_});
    column_energies(seen_.data(), {matched_.data(), delays_}, used_, delays_);
    for (std::size_t g = 0; g < delays_; ++g) seen_[g] *= powers_[g];
    const auto snapshots = static_cast<float>(used_) / 2;
    const std::size_t stride = whole_strips(comb.dims);
    column_energies(scratch_.data(), {covariance_.data(), stride}, comb.dims, stride);
    const float square = total(scratch_.data(), stride);
    const float found = (total(seen_.data(), delays_) / snapshots - trace(comb)) / square;
    const float variance = 2 / (snapshots * square);
    if (found <= 0 || found * found <= variance) return 0;
    return min(found - variance / found, tables_.max_drift);
  }

  void scale_profile(float factor) {
    scale_strips(powers_.data(), powers_.data(), delays_, factor);
    scale_strips(covariance_.data(), covariance_.data(), covariance_.size(), factor);
  }

  // Writes the taps, times `factor`, as [windows][antennas][I and Q][delays]. They are folded,
  // which halves the work of the synthesis: x₊ + x₋ goes with a cosine, and −j·(x₊ − x₋) with a
  // sine.
  void estimate(const Comb& comb, Rows pilots, float factor, float* taps) {
    solve(comb, pilots);
    scale_strips(seen_.data(), powers_.data(), delays_, factor);
    weigh_columns({taps, delays_}, {matched_.data(), delays_}, seen_.data(), used_, delays_);
    const std::size_t half = delays_ / 2;
    for (float* re = taps; re < taps + used_ * delays_; re += 2 * delays_) {
      float* im = re + delays_;
      for (std::size_t g = 0; g < half; g += kFloats) {
        const F32 x[4] = {load<F32>(re + g), load<F32>(re + half + g), load<F32>(im + g),
                          load<F32>(im + half + g)};
        store(re + g, x[0] + x[1]);
        store(im + g, x[2] + x[3]);
        store(re + half + g, x[2] - x[3]);
        store(im + half + g, x[1] - x[0]);
      }
    }
  }

  // After `estimate`: the variance of its error at the comb's probes.
  void errors(const Comb& comb, float (&out)[kProbes]) {
    const std::size_t half = delays_ / 2;
    const Rows folded{weighted_.data(), delays_};
    for (std::size_t d = 0; d < comb.dims; ++d) {
      for (std::size_t g = 0; g < half; g += kFloats) {
        const F32 later = load<F32>(whitened()[d] + g) * load<F32>(&powers_[g]);
        const F32 image = load<F32>(whitened()[d] + half + g) * load<F32>(&powers_[half + g]);
        F32 pairs[2];
        pair_up(later + image, later - image, pairs);
        store(folded[d] + 2 * g, pairs[0]);
        store(folded[d] + 2 * g + kFloats, pairs[1]);
      }
    }
    float explained[kStrip];
    const Rows probed{scratch_.data(), kStrip};
    for (std::size_t at = 0; at < kStrip; at += kFloats) {
      multiply_columns<1, std::uint64_t>(probed, {folded.data, delays_, 2}, {comb.probes, kStrip},
                                         {comb.dims, half, kStrip}, at);
    }
    column_energies(explained, probed, comb.dims, kStrip);
    // Where the loading exceeds the noise, only about a tenth of that excess turns into error.
    const float share = 0.1F + 0.9F / loading_;
    const float all = power();
    for (std::size_t i = 0; i < kProbes; ++i) {
      out[i] = share * max(all - explained[2 * i] - explained[2 * i + 1], 0.0F);
    }
  }

  // After `estimate`: takes the fit out of the pilots, and gives the dimensions that it used up.
  float subtract(const Comb& comb, Rows pilots) {
    const std::size_t stride = whole_strips(comb.dims);
    const Rows fit{scratch_.data(), stride};
    weigh_columns({matched_.data(), delays_}, {matched_.data(), delays_}, powers_.data(), used_,
                  delays_);
    multiply(fit, {matched_.data(), delays_}, {comb.transposed, stride}, {used_, delays_, stride});
    for (std::size_t d = 0; d < comb.dims; ++d) {
      for (std::size_t column = 0; column < used_; ++column) pilots[d][column] -= fit[column][d];
    }
    column_energies(expected_.data(), whitened(), comb.dims, delays_);
    for (std::size_t g = 0; g < delays_; ++g) expected_[g] *= powers_[g];
    return total(expected_.data(), delays_);
  }

 private:
  Rows whitened() const { return {system_.data() + left_, width_}; }

  // Sets `covariance_` to A·diag(p)·Aᵀ. A's rows are even and odd in turn, about the middle delay.
  void apply_profile(const Comb& comb) {
    const std::size_t stride = whole_strips(comb.dims);
    const std::size_t half = delays_ / 2;
    const Rows folded{weighted_.data(), stride};
    for (std::size_t g = 0; g < half; ++g) {
      for (std::size_t at = 0; at < stride; at += kFloats) {
        const F32 later = load<F32>(comb.transposed + g * stride + at) * powers_[g];
        const F32 image = load<F32>(comb.transposed + (half + g) * stride + at) * powers_[half + g];
        store(folded[g] + at, later + image);
        store(folded[half + g] + at, later - image);
      }
    }
    for (std::size_t odd = 0; odd < min<std::size_t>(comb.dims, 2); ++odd) {
      multiply({covariance_.data() + odd * stride, 2 * stride},
               {comb.steering + odd * delays_, 2 * delays_}, {folded[odd * half], stride},
               {(comb.dims + 1 - odd) / 2, half, stride});
    }
  }

  float trace(const Comb& comb) const {
    float sum = 0;
    for (std::size_t d = 0; d < comb.dims; ++d)
      sum += covariance_[d * (whole_strips(comb.dims) + 1)];
    return sum;
  }

  // Leaves B in `system_`, and Aᵀ·C⁻¹·u in `matched_`.
  void solve(const Comb& comb, Rows pilots) {
    // Single precision cannot factor C unless its noise is at least about this share of its signal.
    constexpr float kLeastNoise = 5e-7F;
    const std::size_t dims = comb.dims;
    const std::size_t stride = whole_strips(dims);
    const Rows system{system_.data(), width_};
    for (std::size_t d = 0; d < dims; ++d) {
      for (std::size_t at = 0; at < left_; at += kFloats) {
        store(system[d] + at,
              at < stride ? load<F32>(covariance_.data() + d * stride + at) : F32{});
      }
      for (std::size_t at = 0; at < delays_; at += kFloats) {
        store(system[d] + left_ + at, load<F32>(comb.steering + d * delays_ + at));
      }
      for (std::size_t at = 0; at < columns_; at += kFloats) {
        store(system[d] + left_ + delays_ + at, load<F32>(pilots[d] + at));
      }
    }
    loading_ = max(1.0F, kLeastNoise * trace(comb));
    eliminate(system, dims, left_, width_, loading_, scratch_.data());
    multiply({matched_.data(), delays_}, {system.data + left_ + delays_, 1, width_},
             {whitened().data, width_}, {used_, dims, delays_});
  }

  const SlotTables& tables_;
  std::size_t delays_, columns_, used_, left_, width_;
  float loading_ = 1;     // The noise that the latest elimination assumed.
  Buffer<float> system_;  // [C | A | u], and the same after the elimination.
  Buffer<float> covariance_, weighted_, matched_, scratch_, powers_, seen_, expected_;
};

}  // namespace cfma::CFMA_ISA::dense
