// Equalises a wideband frame: rounds each run's taps to int16, and filters its samples with them.
//
// A last vector of runs that would reach beyond the frame moves back instead, and does some work
// again.
#include "equalise/runs.hpp"

#include "equalise/run_choice.hpp"
#include "equalise/run_filter.hpp"
#include "lattice/polar/polar.hpp"

namespace cfma::CFMA_ISA {
namespace {

template <std::size_t kUsers>
class Runs final : public RunPlanner, RunAlgebra<kUsers> {
  using Base = RunAlgebra<kUsers>;
  using Base::each;
  using Base::kMost;
  using Triangle = typename Base::Triangle;

 public:
  Runs(std::size_t users, std::size_t inputs, std::size_t probes, std::size_t n)
      : taps_(users, inputs), choice_(probes), filter_(users, inputs, n) {
    for (std::size_t i = 0; i < kMaxUsers; ++i) identity_[i][i].re = 1;
  }

  void probe(const RunChannel& sample, ComplexMatrix& mean) override {
    taps_.use_sums(sample, identity_, identity_);
    choice_.probe(sample, taps_, mean);
  }

  void order(const ComplexMatrix& rows, std::size_t* order) override {
    choice_.order(rows, users(), order);
  }

  void equalise(const RunChannel& channel, const RunJob& job, std::size_t first, std::size_t end,
                RunFindings& found) override {
    const bool has_samples = job.floats != nullptr || job.counts != nullptr;
    const bool solves = job.floats != nullptr && channel.has_gains && channel.runs == job.n;
    // A trace shows the filters in any case.
    const bool filters = has_samples && (!solves || job.trace != nullptr);
    taps_.use_sums(channel, *job.rows, *job.inverse);
    each(users(), [&](std::size_t l) {
      class_sums_[l] = U32{};
      each(l, [&](std::size_t m) { fed_[pair_index(l, m)] = U32{}; });
    });
    const std::size_t last = max(end, kRunLanes) - kRunLanes;
    for (std::size_t chunk = first; chunk < end; chunk += kRunChunk) {
      const std::size_t chunk_end = min(chunk + kRunChunk, end);
      const std::size_t count = (chunk_end - chunk + kRunLanes - 1) / kRunLanes;
      std::size_t firsts[RunTaps<kUsers>::kVectors];
      for (std::size_t v = 0; v < count; ++v) firsts[v] = min(chunk + v * kRunLanes, last);
      if (filters || !solves) taps_.plan(channel, firsts, count, filters);
      if (filters) {
        for (std::size_t v = 0; v < count; ++v) {
          filter_.take(channel, job, chunk, firsts[v], taps_.inputs(v));
        }
        found.maybe_not_finite |= filter_.run(channel, job, chunk, chunk_end);
      }
      if (solves) found.maybe_not_finite |= taps_.plan_and_estimate(channel, job, firsts, count);
      for (std::size_t v = 0; v < count; ++v) {
        const U32 runs = lane_numbers() + static_cast<std::uint32_t>(firsts[v]);
        const I32 fresh = (runs >= static_cast<std::uint32_t>(chunk + v * kRunLanes)) &
                          (runs < static_cast<std::uint32_t>(end));
        write_tables(channel, job, firsts[v], as<U32>(fresh), taps_.factors(v));
      }
    }
    each(users(), [&](std::size_t l) {
      found.class_sums[l] += fold_lanes<kRunLanes / 2>(class_sums_[l]);
      each(l, [&](std::size_t m) {
        found.fed[l] |= any(as<I8>(fed_[pair_index(l, m)])) ? 1U << m : 0;
      });
    });
    taps_.report(found);
  }

 private:
  CFMA_INLINE std::size_t users() const { return taps_.users(); }

  CFMA_INLINE F32 largest_part(const Triangle& t) const {
    F32 largest{};
    each(users(), [&](std::size_t l) {
      each(l, [&](std::size_t m) {
        largest = max(largest, max(magnitude(t(l, m).re), magnitude(t(l, m).im)));
      });
    });
    return largest;
  }

  // A residual also holds the rounding to counts. Large feedback magnifies that, as does a chain of
  // smaller taps, which U⁻¹ shows. In those of these lanes where either does, the stages are
  // factored again with that noise in them.
  [[gnu::noinline]] void allow_for_rounding(Triangle& plan, I32 lanes, float rounding) const {
    constexpr float kLargeGain = 8;
    Triangle all;
    each(users(),
         [&](std::size_t l) { each(l, [&](std::size_t m) { assign(all(l, m), plan(l, m)); }); });
    Base::invert(all, users());
    lanes &= max(largest_part(plan), largest_part(all)) > kLargeGain;
    if (!any(as<I8>(lanes))) return;
    Base::multiply_out(plan, users(), all);
    each(users(), [&](std::size_t l) { all.diagonal[l] += static_cast<float>(l + 1) * rounding; });
    Base::factor_covariance(all, users());
    each(users(), [&](std::size_t l) {
      const F32 rest = all.diagonal[l] - static_cast<float>(l + 1) * rounding;
      plan.diagonal[l] = lanes ? max(rest, plan.diagonal[l]) : plan.diagonal[l];
      each(l, [&](std::size_t m) {
        assign(plan(l, m),
               {lanes ? all(l, m).re : plan(l, m).re, lanes ? all(l, m).im : plan(l, m).im});
      });
    });
  }

  // Feedback that its format cannot hold, that the scheme forbids, or that comes from a stage which
  // is not trusted or from any later one, stays in the noise.
  [[gnu::noinline]] void limit_feedback(Triangle& plan, float most, float trusted_noise) const {
    F32 added[kMost];
    F32 limits[kMost];
    F32 limit = splat<F32>(most);
    each(users(), [&](std::size_t l) {
      F32 more{};
      each(l, [&](std::size_t m) {
        const Lanes kept = {min(max(plan(l, m).re, -limits[m]), limits[m]),
                            min(max(plan(l, m).im, -limits[m]), limits[m])};
        const Lanes lost = plan(l, m) - kept;
        more += dot(lost, lost) * plan.diagonal[m] + dot(kept, kept) * added[m];
        assign(plan(l, m), kept);
      });
      added[l] = more;
      limits[l] = limit = plan.diagonal[l] + more > trusted_noise ? F32{} : limit;
    });
    each(users(), [&](std::size_t l) { plan.diagonal[l] += added[l]; });
  }

  // `fresh` is set in the lanes whose runs no vector has had yet.
  void write_tables(const RunChannel& channel, const RunJob& job, std::size_t first, U32 fresh,
                    Triangle& plan) {
    constexpr float kOne = 1 << kFeedbackBits;
    const float limit = channel.has_feedback ? INT16_MAX / kOne : 0;
    const float rounding = 1 / (12 * channel.unit * channel.unit);
    // Taps under this cannot multiply up to much.
    const float small = !channel.has_feedback ? __FLT_MAX__ : users() > 4 ? 1 : 2;
    F32 largest = largest_part(plan);
    if (const I32 large = largest > small; any(as<I8>(large))) {
      allow_for_rounding(plan, large, rounding);
      largest = largest_part(plan);
    }
    F32 noisiest{};
    each(users() - 1, [&](std::size_t l) { noisiest = max(noisiest, plan.diagonal[l]); });
    if (any(as<I8>((largest > limit) | (noisiest > channel.trusted_noise)))) {
      limit_feedback(plan, limit, channel.trusted_noise);
    }
    Complex16* const tables = job.out.tables + first;
    const std::size_t stride = job.out.table_stride;
    U32 classes{};
    each(users(), [&](std::size_t l) {
      each(l, [&](std::size_t m) {
        const U32 tap = rounded_pairs(plan(l, m), splat<F32>(kFloatRounder / kOne));
        fed_[pair_index(l, m)] |= tap;
        store(tables + pair_index(l, m) * stride, tap);
      });
      // The estimate is rounded to a count, and so is each product of the feedback.
      const F32 noise = plan.diagonal[l] += static_cast<float>(l + 1) * rounding;
      const I32 steps = as<I32>(as<U32>(noise) >> 21) - kFirstNoiseClass;
      const U32 own = as<U32>(min(max(steps, I32{}), splat<I32>(INT8_MAX)));
      class_sums_[l] += own & fresh;
      classes |= own << 8 * (l % kClassesInTable);
      if ((l + 1) % kClassesInTable != 0 && l + 1 != users()) return;
      store(tables + (pair_count(users()) + l / kClassesInTable) * stride, classes);
      classes = U32{};
    });
    for (std::size_t l = 0; l < users() && job.noise != nullptr; ++l) {
      for (std::size_t i = 0; i < min(kRunLanes, channel.runs); ++i) {
        job.noise[l * channel.runs + first + i] = plan.diagonal[l][i];
      }
    }
  }

  U32 fed_[pair_count(kMost)] = {};
  U32 class_sums_[kMost] = {};
  RunTaps<kUsers> taps_;
  RunChoice<kUsers> choice_;
  RunFilter<kUsers> filter_;
  ComplexMatrix identity_{};
};

}  // namespace

std::unique_ptr<RunPlanner> make_run_planner(std::size_t users, std::size_t inputs,
                                             std::size_t probes, std::size_t n) {
  if (users == 2) return std::make_unique<Runs<2>>(users, inputs, probes, n);
  if (users == 4) return std::make_unique<Runs<4>>(users, inputs, probes, n);
  return std::make_unique<Runs<0>>(users, inputs, probes, n);
}

float largest_magnitude(const float* values, std::size_t size) {
  const auto at = [=](std::size_t i) { return as<I32>(magnitude(load<F32>(values + i))); };
  I32 largest = at(size - kRunLanes);
  I32 other{};  // A second chain hides the latency of the first.
  std::size_t i = 0;
  for (; i + 2 * kRunLanes < size; i += 2 * kRunLanes) {
    largest = max(largest, at(i));
    other = max(other, at(i + kRunLanes));
  }
  if (i + kRunLanes < size) other = max(other, at(i));
  const std::int32_t all =
      fold_lanes<kRunLanes / 2>(max(largest, other), [](I32 a, I32 b) { return max(a, b); });
  return std::bit_cast<float>(all);
}

bool scale_variances(const float* from, std::size_t size, float scale, float* to) {
  I32 sane = ~I32{};
  for (std::size_t next = 0; next < size; next += kRunLanes) {
    const std::size_t i = min(next, size - kRunLanes);
    const F32 variance = load<F32>(from + i);
    sane &= (variance > 0.0F) & (variance <= __FLT_MAX__);
    store(to + i, min(max(variance * scale, splat<F32>(0x1p-60F)), splat<F32>(0x1p60F)));
  }
  return !any(as<I8>(~sane));
}

}  // namespace cfma::CFMA_ISA
