// Equalises a wideband frame: rounds each run's taps to int16, and filters its samples with them.
//
// A chunk of runs is planned and then filtered, so that its taps stay in the L1 cache. In the
// filter a lane is one sample, I and Q, and one shuffle gives each lane the tap of its run. A last
// vector that would reach beyond the frame moves back instead, and does some work again.
#include "equalise/runs.hpp"

#include "equalise/run_choice.hpp"
#include "lattice/polar/polar.hpp"
#include "simd/pairs.hpp"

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
      : taps_(users, inputs),
        choice_(probes),
        rounded_(((users + 1) * inputs + users) * kRow),
        lane_runs_(n + kRunLanes) {
    for (std::size_t i = 0; i < kMaxUsers; ++i) identity_[i][i].re = 1;
  }

  void probe(const RunChannel& sample, ComplexMatrix (&sums)[2]) override {
    taps_.use_sums(sample, identity_, identity_);
    choice_.probe(sample, taps_, sums);
  }

  std::int32_t order(const ComplexMatrix& rows, std::size_t* order) override {
    return choice_.order(rows, users(), order);
  }

  RunFaults equalise(const RunChannel& channel, const RunJob& job) override {
    const bool filters = job.floats != nullptr || job.counts != nullptr;
    const std::size_t length = job.n / channel.runs;
    if (filters && length != length_) {
      length_ = length;
      for (std::size_t j = 0; j < length + kRunLanes; ++j) lane_runs_[j] = j / length;
    }
    taps_.use_sums(channel, *job.rows, *job.inverse);
    each(users(),
         [&](std::size_t l) { each(l, [&](std::size_t m) { fed_[pair_index(l, m)] = U32{}; }); });
    unusual_ = U32{};
    const std::size_t last = max(channel.runs, kRunLanes) - kRunLanes;
    for (std::size_t chunk = 0; chunk < channel.runs; chunk += kChunk) {
      const std::size_t end = min(chunk + kChunk, channel.runs);
      std::uint32_t* const rounded = &rounded_[kRunLanes];
      for (std::size_t next = chunk; next < end; next += kRunLanes) {
        const std::size_t first = min(next, last);
        Triangle plan;
        taps_.plan(channel, first, filters, plan);
        write_tables(channel, job, first, plan);
        if (filters) round_filters(channel, job, first, rounded + first - chunk);
      }
      if (!filters) continue;
      if (job.floats != nullptr) {
        filter(channel, job, job.floats, chunk, end);
      } else {
        filter(channel, job, job.counts, chunk, end);
      }
    }
    each(users(), [&](std::size_t l) {
      job.fed[l] = 0;
      each(l,
           [&](std::size_t m) { job.fed[l] |= any(as<I8>(fed_[pair_index(l, m)])) ? 1U << m : 0; });
    });
    RunFaults faults = taps_.faults();
    faults.maybe_not_finite = any(as<I8>(unusual_));
    return faults;
  }

 private:
  static constexpr std::size_t kChunk = 96;
  // A row of a chunk's rounded values, with room for a vector before it and after it. For each
  // input there is one row for each stage and one for its gain, and then one of shifts for each
  // stage.
  static constexpr std::size_t kRow = kChunk + 2 * kRunLanes;

  CFMA_INLINE std::size_t users() const { return taps_.users(); }

  // Feedback that its format cannot hold, or that the scheme forbids, stays in the noise.
  [[gnu::noinline]] void limit_feedback(Triangle& plan, float limit) const {
    F32 added[kMost];
    each(users(), [&](std::size_t l) {
      F32 more{};
      each(l, [&](std::size_t m) {
        const Lanes kept = within(plan(l, m), limit);
        const Lanes lost = plan(l, m) - kept;
        more += dot(lost, lost) * plan.diagonal[m] + dot(kept, kept) * added[m];
        plan(l, m) = kept;
      });
      added[l] = more;
    });
    each(users(), [&](std::size_t l) { plan.diagonal[l] += added[l]; });
  }

  void write_tables(const RunChannel& channel, const RunJob& job, std::size_t first,
                    Triangle& plan) {
    constexpr float kOne = 1 << kFeedbackBits;
    const float limit = channel.has_feedback ? INT16_MAX / kOne : 0;
    F32 largest{};
    each(users(), [&](std::size_t l) {
      each(l, [&](std::size_t m) {
        largest = max(largest, max(magnitude(plan(l, m).re), magnitude(plan(l, m).im)));
      });
    });
    if (any(as<I8>(largest > limit))) limit_feedback(plan, limit);
    Complex16* const tables = job.out.tables + first;
    each(users(), [&](std::size_t l) {
      each(l, [&](std::size_t m) {
        const U32 tap = rounded_pairs(plan(l, m) * splat<F32>(kOne));
        fed_[pair_index(l, m)] |= tap;
        store(tables + pair_index(l, m) * job.out.table_stride, tap);
      });
      // The estimate is rounded to a count, and so is each product of the feedback.
      const F32 noise =
          plan.diagonal[l] + static_cast<float>(l + 1) / (12 * channel.unit * channel.unit);
      const I32 steps = as<I32>(as<U32>(noise) >> 21) - kFirstNoiseClass;
      const U32 own = as<U32>(min(max(steps, I32{}), splat<I32>(INT8_MAX)));
      store(tables + (pair_count(users()) + l) * job.out.table_stride, own | own << 16);
      if (job.noise == nullptr) return;
      for (std::size_t i = 0; i < min(kRunLanes, channel.runs); ++i)
        job.noise[l * channel.runs + first + i] = noise[i];
    });
  }

  // Each stage's taps get the most fraction bits, up to 16, at which they fit.
  void round_filters(const RunChannel& channel, const RunJob& job, std::size_t first,
                     std::uint32_t* to) const {
    const std::size_t inputs = channel.inputs;
    each(users(), [&](std::size_t l) {
      U32 largest{};
      for (std::size_t m = 0; m < inputs; ++m) {
        const Lanes tap = taps_.input(m).filter[l];
        largest = max(largest, max(as<U32>(magnitude(tap.re)), as<U32>(magnitude(tap.im))));
      }
      // The sum stands for a tap that would round up to the next power of two.
      const I32 over = as<I32>((largest + 0x200) >> 23) - 125;
      const I32 up = min(max(over, I32{}), splat<I32>(16));
      const F32 one = as<F32>((127 + 16 - max(over, I32{})) << 23);
      for (std::size_t m = 0; m < inputs; ++m) {
        store(to + (m * (users() + 1) + l) * kRow, rounded_pairs(taps_.input(m).filter[l] * one));
      }
      store(to + (inputs * (users() + 1) + l) * kRow, up);
    });
    for (std::size_t m = 0; m < inputs; ++m) {
      const F32 reciprocal =
          as<F32>(0x7F000000 - as<U32>(taps_.input(m).step));  // Of a power of two.
      store(to + (m * (users() + 1) + users()) * kRow, reciprocal * job.sample_scale);
    }
    if (job.trace != nullptr) trace_filters(channel, *job.trace, first, to);
  }

  [[gnu::noinline]] void trace_filters(const RunChannel& channel, const FilterTrace& trace,
                                       std::size_t first, const std::uint32_t* rounded) const {
    const std::size_t inputs = channel.inputs;
    for (std::size_t i = 0; i < min(kRunLanes, channel.runs); ++i, ++first, ++rounded) {
      for (std::size_t m = 0; m < inputs; ++m)
        trace.steps[m * channel.runs + first] = taps_.input(m).step[i];
      for (std::size_t l = 0; l < users(); ++l) {
        trace.shifts[l * channel.runs + first] =
            static_cast<std::int16_t>(16 - rounded[(inputs * (users() + 1) + l) * kRow]);
        for (std::size_t m = 0; m < inputs; ++m) {
          store(trace.taps + (l * inputs + m) * channel.runs + first,
                rounded[(m * (users() + 1) + l) * kRow]);
        }
      }
    }
  }

  template <class Sample>
  void filter(const RunChannel& channel, const RunJob& job, const Sample* samples,
              std::size_t chunk, std::size_t end) {
    if (length_ == 1) {
      filter_with(channel, job, samples, chunk, end,
                  [](const std::uint32_t* row, U32 /*runs*/) { return load<U32>(row); });
    } else {
      filter_with(channel, job, samples, chunk, end,
                  [](const std::uint32_t* row, U32 runs) { return pick_lanes(row, runs); });
    }
  }

  // The samples of the runs from `chunk` up to `end`. spread(row, runs) gives each lane its value.
  template <class Sample, class Spread>
  [[gnu::noinline]] void filter_with(const RunChannel& channel, const RunJob& job,
                                     const Sample* samples, std::size_t chunk, std::size_t end,
                                     Spread spread) {
    const auto length = static_cast<std::uint32_t>(length_);
    const std::size_t n = job.n;
    const std::size_t inputs = channel.inputs;
    const StageInput out = job.out;
    U32 unusual{};
    for (std::size_t next = chunk * length; next < end * length; next += kRunLanes) {
      const auto j = static_cast<std::uint32_t>(min(next, n - kRunLanes));
      const U32 runs = load<U32>(&lane_runs_[j % length]);
      const std::uint32_t* row = &rounded_[kRunLanes + j / length - chunk];
      PairSum sums[kMost];
      each(users(), [&](std::size_t l) { sums[l] = PairSum{}; });
      for (std::size_t m = 0; m < inputs; ++m, row += (users() + 1) * kRow) {
        const Sample* const from = samples + 2 * (m * n + j);
        I16 counts;
        if constexpr (std::is_integral_v<Sample>) {
          counts = max(load<I16>(from), splat<I16>(-INT16_MAX));
        } else {
          const Lanes y = load_lanes(from);
          const F32 both = y.re + y.im;
          unusual |= as<U32>(both - both);  // NOLINT(misc-redundant-expression): 0 if finite.
          counts = as<I16>(
              rounded_pairs(within(y * as<F32>(spread(row + users() * kRow, runs)), INT16_MAX)));
        }
        if (job.trace != nullptr) store(job.trace->counts + 2 * (m * n + j), counts);
        const Pairs pairs(counts);
        each(users(),
             [&](std::size_t l) { sums[l].add(pairs, as<I16>(spread(row + l * kRow, runs))); });
      }
      each(users(), [&](std::size_t l) {
        store(out.estimates + l * out.estimate_stride + 2 * std::size_t{j},
              sums[l].rounded(spread(row + l * kRow, runs)));
      });
    }
    unusual_ |= unusual;
  }

  U32 fed_[pair_count(kMost)] = {};
  U32 unusual_{};
  RunTaps<kUsers> taps_;
  RunChoice<kUsers> choice_;
  ComplexMatrix identity_{};
  Buffer<std::uint32_t> rounded_;
  Buffer<std::uint32_t> lane_runs_;  // j / length_.
  std::size_t length_ = 0;           // Of a run.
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
  for (std::size_t i = 0; i + kRunLanes < size; i += kRunLanes) largest = max(largest, at(i));
  std::int32_t all = 0;
  for (std::size_t i = 0; i < kRunLanes; ++i) all = max(all, largest[i]);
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
