// The channel estimator. It is told neither the scale, the noise, the delays nor the Doppler shift.
//
// 1. Each user's pilots are projected on the dimensions that its taps can reach.
// 2. What is left over is noise, and each antenna is scaled so that its noise has variance 1.
// 3. Each user's delay profile is learnt from the constant mode, and its drift from the slope.
// 4. Wiener's filter gives the taps of each mode, and the variance of their error.
//
// With many users, step 2 has too little to go on. The residue of step 4 then gives the noise, and
// steps 3 and 4 are repeated until that settles.
#include "ofdm/estimate.hpp"

#include "ofdm/profile.hpp"

namespace cfma::CFMA_ISA {
namespace dense {
namespace {

// A power of two that brings the largest pilot near 1, or 0 if any is not finite.
float pilots_scale(const SlotTables& t, const float* grid) {
  const std::size_t size = 2 * t.subcarriers;
  const std::size_t next_grid = t.grid_size() * sizeof(float);
  std::int32_t peak = 0;
  for (std::size_t a = 0; a < t.antennas; ++a) {
    for (std::size_t q = 0; q < t.pilot_symbols; ++q) {
      const float* const row = grid + (a * t.symbols + t.symbol_order[q]) * size;
      for (std::size_t i = 0; i < size; ++i) {
        peak = max(peak, std::bit_cast<std::int32_t>(row[i]) & 0x7FFFFFFF);
      }
      for (std::size_t i = 0; i < size; i += kStrip) prefetch(row + i, next_grid);
    }
  }
  const std::int32_t exponent = peak >> 23;
  return exponent == 255 ? 0 : std::bit_cast<float>(max(254 - exponent, 1) << 23);
}

std::size_t most(const SlotTables& tables, std::size_t Comb::* size) {
  std::size_t found = 0;
  for (std::size_t k = 0; k < tables.users; ++k) found = max(found, tables.combs[k].*size);
  return found;
}

class Estimator {
 public:
  explicit Estimator(const SlotTables& tables)
      : t_(tables),
        columns_(t_.columns()),
        dims_(most(t_, &Comb::dims)),
        length_(most(t_, &Comb::length)),
        fit_(t_, dims_),
        raw_(t_.pilot_symbols * length_ * columns_),
        mode_(length_ * columns_),
        folded_((length_ + 1) * columns_),
        projected_(t_.users * t_.modes * dims_ * columns_),
        white_(t_.modes * dims_ * columns_),
        energies_(columns_),
        weights_(columns_),
        errors_(t_.span),
        received_(t_.antennas),
        outside_(t_.antennas),
        residue_(t_.antennas),
        variances_(t_.antennas) {
    for (std::size_t k = 0; k < t_.users; ++k) {
      outside_dims_ += static_cast<double>((t_.combs[k].length - t_.combs[k].dims) * t_.modes);
      all_dims_ += static_cast<double>(t_.combs[k].length * t_.modes);
    }
  }

  // `out` points at this slot's results.
  void run(const float* grid, const SlotEstimates& out) {
    const float scale = pilots_scale(t_, grid);
    if (scale == 0) {
      for (std::size_t a = 0; a < t_.antennas; ++a) out.levels[a] = __builtin_nan("");
      return;
    }
    for (std::size_t a = 0; a < t_.antennas; ++a) received_[a] = outside_[a] = 0;
    for (std::size_t k = 0; k < t_.users; ++k) project(grid, scale, k);
    for (std::size_t a = 0; a < t_.antennas; ++a) outside_[a] += received_[a];
    if (outside_dims_ * static_cast<double>(t_.windows) >= kEnoughDims) {
      set_variances(outside_.data(), outside_dims_);
    } else {
      settle_variances(out);
    }
    fit_users(out, false);
    for (std::size_t a = 0; a < t_.antennas; ++a) {
      out.levels[a] = __builtin_sqrt(variances_[a]) / scale;
    }
  }

 private:
  static constexpr double kEnoughDims = 16;  // Of noise alone, on each antenna.

  Rows projected(std::size_t user, std::size_t mode) const {
    return {projected_.data() + (user * t_.modes + mode) * dims_ * columns_, columns_};
  }
  Rows white(std::size_t mode) const { return {white_.data() + mode * dims_ * columns_, columns_}; }

  // Adds each antenna's energy in some rows, times `weight`, to its sum.
  void add_energies(double* sums, Rows in, std::size_t rows, double weight) {
    column_energies(energies_.data(), in, rows, columns_);
    const float* pair = energies_.data();
    for (std::size_t w = 0; w < t_.windows; ++w) {
      for (std::size_t a = 0; a < t_.antennas; ++a, pair += 2) {
        sums[a] += weight * (pair[0] + pair[1]);
      }
    }
  }

  void gather(const float* grid, float scale, const Comb& comb) {
    const std::size_t size = comb.length * columns_;
    for (std::size_t q = 0; q < t_.pilot_symbols; ++q) {
      float* raw = raw_.data() + q * length_ * columns_;
      for (std::size_t w = 0; w < t_.windows; ++w) {
        for (std::size_t a = 0; a < t_.antennas; ++a) {
          const std::size_t row = a * t_.symbols + t_.symbol_order[q];
          const float* from = grid + 2 * (row * t_.subcarriers + comb.starts[w]);
          float* to = raw + 2 * (w * t_.antennas + a);
          const std::size_t step = 2 * t_.users;
          for (const float* end = to + size; to < end; to += columns_, from += step) {
            store(to, load<std::uint64_t>(from));
          }
        }
      }
      for (std::size_t at = 0; at < size; at += kFloats) {
        const F32 turn = load<F32>(comb.descrambler + q * size + at);
        store(raw + at, product(load<F32>(raw + at) * scale, turn));
      }
    }
  }

  // Multiplies `mode_` by the basis, whose rows are even and odd in turn.
  void to_basis(const Comb& comb, Rows out) {
    const std::size_t half = (comb.length + 1) / 2;
    const Rows in{mode_.data(), columns_};
    const Rows folded{folded_.data(), columns_};
    for (std::size_t i = 0; i < half; ++i) {
      const std::size_t image = comb.length - 1 - i;
      for (std::size_t at = 0; at < columns_; at += kFloats) {
        const F32 first = load<F32>(in[i] + at);
        const F32 last = load<F32>(in[image] + at);
        store(folded[i] + at, image == i ? first : first + last);
        store(folded[half + i] + at, first - last);
      }
    }
    for (std::size_t odd = 0; odd < min<std::size_t>(comb.dims, 2); ++odd) {
      multiply({out[odd], 2 * out.stride}, {comb.basis + odd * comb.length, 2 * comb.length},
               {folded[odd * half], columns_}, {(comb.dims + 1 - odd) / 2, half, columns_});
    }
  }

  void project(const float* grid, float scale, std::size_t user) {
    const Comb& comb = t_.combs[user];
    gather(grid, scale, comb);
    for (std::size_t j = 0; j < t_.modes; ++j) {
      for (std::size_t at = 0; at < comb.length * columns_; at += kFloats) {
        F32 sum{};
        for (std::size_t q = 0; q < t_.pilot_symbols; ++q) {
          const F32 pilots = load<F32>(raw_.data() + q * length_ * columns_ + at);
          sum += pilots * t_.mode_weights[j * t_.pilot_symbols + q];
        }
        store(mode_.data() + at, sum);
      }
      const Rows out = projected(user, j);
      add_energies(received_.data(), {mode_.data(), columns_}, comb.length, 1);
      to_basis(comb, out);
      for (std::size_t d = 1; d < comb.dims; d += 2) {
        for (std::size_t at = 0; at < columns_; at += kFloats) {
          store(out[d] + at, times_j(load<F32>(out[d] + at)));
        }
      }
      add_energies(outside_.data(), out, comb.dims, -1);
    }
  }

  // Takes each antenna's noise from its energy in `dims` dimensions of each window.
  //
  // Antennas are often equally noisy, so their logarithms are drawn together by as much as chance
  // explains their spread, after James and Stein.
  void set_variances(const double* energies, double dims) {
    constexpr double kRounding = 1e-6;  // Of the antenna's own pilots.
    constexpr double kSilence = 1e-20;  // Of the pilots' peak.
    const auto windows = static_cast<double>(t_.windows);
    const auto antennas = static_cast<double>(t_.antennas);
    noise_dims_ = dims * windows * antennas;
    double mean = 0;
    for (std::size_t a = 0; a < t_.antennas; ++a) {
      const double least = kRounding * received_[a] / all_dims_;
      variances_[a] = __builtin_log(max(energies[a] / dims, least) / windows + kSilence);
      mean += variances_[a] / antennas;
    }
    double spread = 1e-30;
    for (std::size_t a = 0; a < t_.antennas; ++a) {
      spread += (variances_[a] - mean) * (variances_[a] - mean);
    }
    const double chance = 1 / max(dims * windows, 1.0);
    const double pull = min(1.5 * (antennas - 1) * chance / spread, 1.0);
    for (std::size_t a = 0; a < t_.antennas; ++a) {
      variances_[a] = __builtin_exp(variances_[a] + pull * (mean + chance / 2 - variances_[a]));
      const auto weight = static_cast<float>(1 / __builtin_sqrt(variances_[a]));
      for (std::size_t w = 0; w < t_.windows; ++w) {
        float* pair = weights_.data() + 2 * (w * t_.antennas + a);
        pair[0] = pair[1] = weight;
      }
    }
  }

  void settle_variances(const SlotEstimates& out) {
    constexpr int kMaxPasses = 6;
    // The start is the last mode's far dimensions, which hold the least signal.
    double dims = outside_dims_;
    for (std::size_t a = 0; a < t_.antennas; ++a) residue_[a] = outside_[a];
    for (std::size_t k = 0; k < t_.users; ++k) {
      const std::size_t near = t_.combs[k].dims * 2 / 3;
      const std::size_t far = t_.combs[k].dims - near;
      add_energies(residue_.data(), {projected(k, t_.modes - 1)[near], columns_}, far, 1);
      dims += static_cast<double>(far);
    }
    set_variances(residue_.data(), dims);
    for (int pass = 0; pass < kMaxPasses; ++pass) {
      for (std::size_t a = 0; a < t_.antennas; ++a) residue_[a] = 0;
      dims = max(all_dims_ - fit_users(out, true), 0.25);
      double mean = 0;
      for (std::size_t a = 0; a < t_.antennas; ++a) {
        residue_[a] = residue_[a] * variances_[a] + outside_[a];
        mean += residue_[a] / variances_[a];
      }
      set_variances(residue_.data(), dims);
      mean /= noise_dims_;
      if (mean > 0.8 && mean < 1.25) break;
    }
  }

  // A trial adds what the fits leave to `residue_`, and gives the dimensions that they used up.
  // Otherwise the errors are written.
  double fit_users(const SlotEstimates& out, bool is_trial) {
    const std::size_t terms = (t_.modes + 1) * t_.subcarriers;
    for (std::size_t s = 0; s < terms; ++s) out.noise[s] = s < t_.subcarriers ? 1 : 0;
    *out.motion = 0;
    double used = 0;
    for (std::size_t k = 0; k < t_.users; ++k) used += fit_user(k, out, is_trial);
    return used;
  }

  double fit_user(std::size_t user, const SlotEstimates& out, bool is_trial) {
    const Comb& comb = t_.combs[user];
    for (std::size_t j = 0; j < t_.modes; ++j) {
      weigh_columns(white(j), {projected(user, j).data, columns_}, weights_.data(), comb.dims,
                    columns_);
    }
    column_energies(energies_.data(), white(0), comb.dims, columns_);
    const auto snapshots = static_cast<double>(t_.windows * t_.antennas);
    const double dims = snapshots * static_cast<double>(comb.dims);
    const double excess = total(energies_.data(), columns_) - dims;
    // Noise alone seldom passes 4 deviations, when the doubt about its level is counted too. During
    // the trials that level may still be far too high.
    const double deviation = __builtin_sqrt(dims + dims * dims / noise_dims_);
    const bool is_heard = excess > (is_trial ? 0 : 4) * deviation;
    out.present[user] = is_heard;
    float* taps = out.taps + user * t_.modes * t_.taps_size();
    for (std::size_t i = 0; i < t_.modes * t_.taps_size(); i += kStrip) prefetch(taps + i, 0);
    std::size_t j = 0;
    double used = 0;
    if (is_heard) {
      const auto energy = static_cast<float>(max(excess / snapshots, 1.0));
      fit_.learn(comb, white(0), energy, is_trial ? 4 : 2);
      float drift = 0;
      float unmodelled = fit_.power() * comb.amplitude * comb.amplitude;
      for (; j < t_.modes && (j == 0 || drift > 0); ++j) {
        if (j > 0) fit_.scale_profile(min(drift * t_.mode_shares[j] / t_.mode_shares[j - 1], 1.0F));
        fit_.estimate(comb, white(j), comb.amplitude, taps + j * t_.taps_size());
        if (is_trial) used += fit_.subtract(comb, white(j));
        if (!is_trial) add_errors(comb, out.noise + j * t_.subcarriers);
        if (j == 0 && t_.modes > 1) drift = fit_.drift(comb, white(1));
        unmodelled *= drift;
        if (j == 0) *out.motion += unmodelled;
      }
      float* last = out.noise + t_.modes * t_.subcarriers;
      for (std::size_t s = 0; s < t_.subcarriers; ++s) last[s] += unmodelled;
    }
    std::memset(taps + j * t_.taps_size(), 0, (t_.modes - j) * t_.taps_size() * sizeof *taps);
    for (j = 0; is_trial && j < t_.modes; ++j) {
      add_energies(residue_.data(), white(j), comb.dims, 1);
    }
    return used;
  }

  void add_errors(const Comb& comb, float* noise) {
    float probed[kProbes];
    fit_.errors(comb, probed);
    for (float& error : probed) error *= comb.amplitude * comb.amplitude;
    multiply({errors_.data(), 0}, {probed, 0}, {comb.interpolator, t_.span}, {1, kProbes, t_.span});
    for (std::size_t w = 0; w < t_.windows; ++w) {
      const std::size_t begin = t_.bounds[w];
      const float* errors = errors_.data() + (begin + t_.users - comb.starts[w]);
      for (std::size_t s = 0; s < t_.bounds[w + 1] - begin; ++s) noise[begin + s] += errors[s];
    }
  }

  const SlotTables& t_;
  std::size_t columns_, dims_, length_;
  TapFit fit_;
  Buffer<float> raw_, mode_, folded_, projected_, white_, energies_, weights_, errors_;
  // For each antenna: the energy of its pilots, of their part that no tap reaches, and of their
  // part that the fit leaves; and its noise.
  Buffer<double> received_, outside_, residue_, variances_;
  double outside_dims_ = 0, all_dims_ = 0;  // In one window of one antenna.
  double noise_dims_ = 0;                   // All those that the variances rest on.
};

}  // namespace
}  // namespace dense

void estimate_slots(const SlotTables& tables, const float* grids, std::size_t first,
                    std::size_t count, const SlotEstimates& out) {
  dense::Estimator estimator(tables);
  for (std::size_t slot = first; slot < first + count; ++slot) {
    estimator.run(grids + slot * tables.grid_size(), out.of_slot(tables, slot));
  }
}

}  // namespace cfma::CFMA_ISA
