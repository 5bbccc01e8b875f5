// Rounds the filters of a chunk of runs to int16, and filters its samples. For kernel files.
//
// A lane is one sample, I and Q, and one shuffle gives each lane the tap of its run. A last vector
// that would reach beyond the frame moves back instead.
#pragma once

#include "equalise/run_taps.hpp"
#include "simd/count_converter.hpp"
#include "simd/pairs.hpp"

namespace cfma::CFMA_ISA {

template <std::size_t kUsers>
class RunFilter : RunAlgebra<kUsers> {
  using Base = RunAlgebra<kUsers>;
  using Base::each;
  using Base::kMost;
  using Input = typename RunTaps<kUsers>::Input;

 public:
  RunFilter(std::size_t users, std::size_t inputs, std::size_t n)
      : users_(users), rounded_(((users + 1) * inputs + users + 1) * kRow), runs_(n) {}

  // Takes the vector of runs from `first` on. Each stage's taps get the most fraction bits, up to
  // 16, at which they fit.
  void take(const RunChannel& channel, const RunJob& job, std::size_t chunk, std::size_t first,
            const Input* inputs) const {
    std::uint32_t* const start = &rounded_[kRunLanes + first - chunk];
    const Input* const end = inputs + channel.inputs;
    U32 largest[kMost];
    each(users(), [&](std::size_t l) { largest[l] = U32{}; });
    for (const Input* input = inputs; input < end; ++input) {
      each(users(), [&](std::size_t l) {
        const Lanes& tap = input->filter[l];
        largest[l] = max(largest[l], max(as<U32>(magnitude(tap.re)), as<U32>(magnitude(tap.im))));
      });
    }
    F32 rounders[kMost];
    each(users(), [&](std::size_t l) {
      // The sum stands for a tap that would round up to the next power of two.
      const I32 over = max(as<I32>((largest[l] + 0x200) >> 23) - 125, I32{});
      rounders[l] = as<F32>(as<U32>(splat<F32>(kFloatRounder * 0x1p-16F)) + (as<U32>(over) << 23));
      store(start + (channel.inputs * (users() + 1) + l) * kRow, min(over, splat<I32>(16)));
    });
    const float scale = job.sample_scale;
    std::uint32_t* to = start;
    for (const Input* input = inputs; input < end; ++input, to += (users() + 1) * kRow) {
      each(users(), [&](std::size_t l) {
        store(to + l * kRow, rounded_pairs(input->filter[l], rounders[l]));
      });
      const F32 reciprocal = as<F32>(0x7F000000 - as<U32>(input->step));  // Of a power of two.
      store(to + users() * kRow, reciprocal * scale);
    }
    if (job.trace != nullptr) trace_filters(channel, *job.trace, first, inputs, start);
  }

  // Filters the runs from `chunk` up to `end`. Returns whether a sample may not be finite.
  bool run(const RunChannel& channel, const RunJob& job, std::size_t chunk, std::size_t end) {
    if (channel.runs != run_count_) {
      run_count_ = channel.runs;
      length_ = job.n / channel.runs;
      for (std::size_t j = 0; j < job.n; ++j) runs_[j] = j / length_;
    }
    if (job.counts != nullptr) return filter<Counts>(channel, job, job.counts, chunk, end);
    if constexpr (QuickCounts::kExists) {
      if (job.trace == nullptr && !filter<UsualFloats>(channel, job, job.floats, chunk, end)) {
        return false;
      }
    }
    return filter<AnyFloats>(channel, job, job.floats, chunk, end);
  }

 private:
  // A row of a chunk's rounded values, with room for a vector before it and after it. For each
  // input there is one row for each stage and one for its gain, and then one of shifts for each
  // stage.
  static constexpr std::size_t kRow = kRunChunk + 2 * kRunLanes;

  // Three ways to read a vector of samples as counts. `gains` is their row, and `runs` each one's
  // place in it.
  struct Counts {
    static constexpr bool kTraces = true;
    CFMA_INLINE static I16 read(const std::int16_t* from, const std::uint32_t* /*gains*/,
                                U32 /*runs*/) {
      return max(load<I16>(from), splat<I16>(-INT16_MAX));
    }
    CFMA_INLINE static bool is_doubtful() { return false; }
  };

  struct AnyFloats {
    static constexpr bool kTraces = true;
    CFMA_INLINE I16 read(const float* from, const std::uint32_t* gains, U32 runs) {
      const Lanes y = load_lanes(from);
      const F32 both = y.re + y.im;
      doubts |= as<I8>(both - both);  // NOLINT(misc-redundant-expression): 0 if finite.
      return as<I16>(rounded_pairs(within(y * as<F32>(pick_lanes(gains, runs)), INT16_MAX)));
    }
    CFMA_INLINE bool is_doubtful() const { return any(doubts); }

    I8 doubts{};
  };

  struct UsualFloats {
    static constexpr bool kTraces = false;
    CFMA_INLINE I16 read(const float* from, const std::uint32_t* gains, U32 runs) {
      const U32 low = shuffle(runs, runs, [](std::size_t i) { return i / 2; });
      const U32 high = shuffle(runs, runs, [](std::size_t i) { return (kRunLanes + i) / 2; });
      return quick(from, as<F32>(pick_lanes(gains, low)), as<F32>(pick_lanes(gains, high)));
    }
    CFMA_INLINE bool is_doubtful() const { return !quick.all_right(); }

    QuickCounts quick;
  };

  CFMA_INLINE std::size_t users() const { return kUsers != 0 ? kUsers : users_; }

  template <class Reader, class Sample>
  [[gnu::noinline]] bool filter(const RunChannel& channel, const RunJob& job, const Sample* samples,
                                std::size_t chunk, std::size_t end) const {
    const std::size_t n = job.n;
    const std::size_t inputs = channel.inputs;
    const std::size_t ahead = job.ahead;
    const std::size_t stop = end * length_;
    const std::uint32_t* const sample_runs = runs_.data();
    const std::uint32_t* const rounded = rounded_.data();
    const StageInput out = job.out;
    Reader reader;
    for (std::size_t next = chunk * length_; next < stop; next += kRunLanes) {
      const std::size_t j = min(next, n - kRunLanes);
      const U32 runs = load<U32>(sample_runs + j) - sample_runs[j];
      const std::uint32_t* row = rounded + (kRunLanes + sample_runs[j] - chunk);
      PairSum sums[kMost];
      each(users(), [&](std::size_t l) { sums[l].in_phase = sums[l].quadrature = U32{}; });
      for (std::size_t m = 0; m < inputs; ++m, row += (users() + 1) * kRow) {
        const Sample* const from = samples + 2 * (m * n + j);
        prefetch_lanes(from, ahead);
        const I16 counts = reader.read(from, row + users() * kRow, runs);
        if (Reader::kTraces && job.trace != nullptr) {
          store(job.trace->counts + 2 * (m * n + j), counts);
        }
        const Pairs pairs(counts);
        each(users(),
             [&](std::size_t l) { sums[l].add(pairs, as<I16>(pick_lanes(row + l * kRow, runs))); });
      }
      each(users(), [&](std::size_t l) {
        store(out.estimates + l * out.estimate_stride + 2 * j,
              sums[l].rounded(pick_lanes(row + l * kRow, runs)));
      });
    }
    return reader.is_doubtful();
  }

  [[gnu::noinline]] void trace_filters(const RunChannel& channel, const FilterTrace& trace,
                                       std::size_t first, const Input* inputs,
                                       const std::uint32_t* rounded) const {
    const std::size_t count = channel.inputs;
    for (std::size_t i = 0; i < min(kRunLanes, channel.runs); ++i, ++first, ++rounded) {
      for (std::size_t m = 0; m < count; ++m) {
        trace.steps[m * channel.runs + first] = inputs[m].step[i];
      }
      for (std::size_t l = 0; l < users(); ++l) {
        trace.shifts[l * channel.runs + first] =
            static_cast<std::int16_t>(16 - rounded[(count * (users() + 1) + l) * kRow]);
        for (std::size_t m = 0; m < count; ++m) {
          store(trace.taps + (l * count + m) * channel.runs + first,
                rounded[(m * (users() + 1) + l) * kRow]);
        }
      }
    }
  }

  std::size_t users_;
  Buffer<std::uint32_t> rounded_;
  Buffer<std::uint32_t> runs_;  // That of each sample.
  std::size_t run_count_ = 0;
  std::size_t length_ = 0;  // Of a run.
};

}  // namespace cfma::CFMA_ISA
