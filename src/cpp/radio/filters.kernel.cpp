// Data layout: a job is first split into planes, one for each sample of a symbol, antenna, and I or
// Q, in which a lane is a symbol. A filter that keeps one sample in `sps` is then a sum of plain,
// shifted loads. Each lane does the same operations on every back end.
#include "radio/filters.hpp"

#include "radio/iq.hpp"

namespace cfma::CFMA_ISA {
namespace iq {
namespace {

using radio::Beam;
using radio::FilterJob;

constexpr auto kEachLane = std::make_index_sequence<kFloatLanes>{};
constexpr std::size_t kWide = kBytes == 64 ? 4 : 2;  // The sums that a filter keeps in registers.

template <std::size_t kHalf, std::size_t... kI>
CFMA_INLINE F32 interleaved(F32 a, F32 b, std::index_sequence<kI...> /*lanes*/) {
  constexpr std::size_t first = kHalf * kFloatLanes / 2;
#if defined(__clang__)
  return __builtin_shufflevector(a, b, (first + kI / 2 + kI % 2 * kFloatLanes)...);
#else
  return __builtin_shuffle(a, b, I32{(first + kI / 2 + kI % 2 * kFloatLanes)...});
#endif
}

CFMA_INLINE Iq load_planes(const float* re, std::size_t rows) {
  return {load<F32>(re), load<F32>(re + rows)};
}

CFMA_INLINE void store_planes(float* re, std::size_t rows, Iq v) {
  store(re, v.re);
  store(re + rows, v.im);
}

CFMA_INLINE void store_limited(float* out, Iq v, F32 limit) {
  const F32 re = max(min(v.re, limit), -limit);
  const F32 im = max(min(v.im, limit), -limit);
  store(out, interleaved<0>(re, im, kEachLane));
  store(out + kFloatLanes, interleaved<1>(re, im, kEachLane));
}

// A symbol is kWords words of 32 bits, so the split is a transpose: log2(kWords) unshuffles.
template <class T, std::size_t kWords>
void split_words(const FilterJob& job, std::size_t rows, float* planes) {
  constexpr std::size_t count = kWords * 2 / sizeof(T);  // Of complex samples.
  Iq dc[count];
  for (std::size_t i = 0; i < count; ++i) {
    dc[i] = repeat(job.dc[i % job.antennas * 2], job.dc[i % job.antennas * 2 + 1]);
  }
  const auto* in = static_cast<const std::byte*>(job.samples);
  for (std::size_t row = 0; row < rows; row += kFloatLanes, in += kWords * kBytes) {
    F32 v[kWords];
#pragma GCC unroll 16
    for (std::size_t i = 0; i < kWords; ++i) v[i] = load<F32>(in + i * kBytes);
#pragma GCC unroll 4
    for (std::size_t round = 1; round < kWords; round *= 2) {
      F32 next[kWords];
#pragma GCC unroll 8
      for (std::size_t i = 0; i < kWords / 2; ++i) {
        next[i] = every_other<0>(v[2 * i], v[2 * i + 1], kEachLane);
        next[i + kWords / 2] = every_other<1>(v[2 * i], v[2 * i + 1], kEachLane);
      }
#pragma GCC unroll 16
      for (std::size_t i = 0; i < kWords; ++i) v[i] = next[i];
    }
#pragma GCC unroll 8
    for (std::size_t i = 0; i < count; ++i) {
      if constexpr (sizeof(T) == 2) {
        store_planes(planes + 2 * i * rows + row, rows, from_pairs(as<U32>(v[i])) - dc[i]);
      } else {
        store_planes(planes + 2 * i * rows + row, rows, Iq{v[2 * i], v[2 * i + 1]} - dc[i]);
      }
    }
  }
}

template <class T>
void split(const FilterJob& job, std::size_t rows, float* planes) {
  const std::size_t values = 2 * job.sps * job.antennas;
  if (values == 4) return split_words<T, sizeof(T)>(job, rows, planes);
  if (values == 8) return split_words<T, 2 * sizeof(T)>(job, rows, planes);
  if (values == 16) return split_words<T, 4 * sizeof(T)>(job, rows, planes);
  for (std::size_t i = 0; i < values; ++i) {
    const T* in = static_cast<const T*>(job.samples) + i;
    const float dc = job.dc[i % (2 * job.antennas)];
    for (std::size_t row = 0; row < rows; ++row) {
      planes[i * rows + row] = static_cast<float>(in[row * values]) - dc;
    }
  }
}

void unroll_spin(const radio::Spin& spin, std::size_t rows, float* turns) {
  const Iq step = repeat(spin.step_re, spin.step_im);
  for (std::size_t part = 0; part < kGroup; part += kFloatLanes) {
    Iq factor{load<F32>(spin.re + part), load<F32>(spin.im + part)};
    for (std::size_t row = part; row < rows; row += kGroup, factor = factor * step) {
      store_planes(turns + row, rows, factor);
    }
  }
}

// With kAntennas = 0 the job says how many there are. Otherwise the weights stay in registers.
template <std::size_t kAntennas>
void combine(const FilterJob& job, const Beam& beam, std::size_t rows,
             const float* __restrict planes, const float* __restrict turns,
             float* __restrict mixed) {
  const std::size_t antennas = kAntennas > 0 ? kAntennas : job.antennas;
  for (std::size_t p = 0; p < job.sps; ++p) {
    const float* __restrict weights = beam.weights + 2 * p * antennas;
    const float* in = planes + 2 * p * antennas * rows;
    for (std::size_t row = 0; row < rows; row += kFloatLanes) {
      Iq sum = load_planes(in + row, rows) * repeat(weights[0], weights[1]);
      for (std::size_t a = 1; a < antennas; ++a) {
        const Iq weight = repeat(weights[2 * a], weights[2 * a + 1]);
        sum = sum + load_planes(in + 2 * a * rows + row, rows) * weight;
      }
      store_planes(mixed + 2 * p * rows + row, rows, sum * load_planes(turns + row, rows));
    }
  }
}

void match(const FilterJob& job, std::size_t index, std::size_t rows, const float* mixed) {
  const Beam& beam = job.beams[index];
  const std::size_t sps = job.sps;
  const float* starts[radio::kMaxSps];
  for (std::size_t p = 0, plane = beam.offset % sps, row = beam.offset / sps; p < sps; ++p) {
    starts[p] = mixed + 2 * plane * rows + row;
    if (++plane == sps) plane = 0, ++row;
  }
  // The beams share the fetching, a little with each block.
  const std::size_t symbol = sps * job.antennas * (job.type == radio::SampleType::int16 ? 4 : 8);
  const std::size_t share = symbol * kWide * kFloatLanes / job.beam_count;
  std::size_t fetched = job.ahead + index * job.outputs * symbol / job.beam_count;
  std::size_t due = fetched;

  const F32 high = splat<F32>(job.limit);
  for (std::size_t m = 0; m < job.outputs; m += kWide * kFloatLanes) {
    for (due += share; fetched < due; fetched += 64) prefetch(job.samples, fetched);
    Iq sum[kWide]{};
    for (std::size_t p = 0; p < sps; ++p) {
#pragma GCC unroll 8
      for (std::size_t q = 0; q < radio::kSpan; ++q) {
        const F32 tap = splat<F32>(beam.taps[q * sps + p]);
#pragma GCC unroll 4
        for (std::size_t w = 0; w < kWide; ++w) {
          const Iq in = load_planes(starts[p] + m + q + w * kFloatLanes, rows);
          sum[w] = sum[w] + Iq{in.re * tap, in.im * tap};
        }
      }
    }
#pragma GCC unroll 4
    for (std::size_t w = 0; w < kWide; ++w) {
      store_limited(beam.out + 2 * (m + w * kFloatLanes), sum[w], high);
    }
  }
}

void filter_jointly(const radio::JointJob& job, std::size_t index, std::size_t rows,
                    const float* planes, const float* turns) {
  for (std::size_t m = 0; m < job.outputs; m += kWide * kFloatLanes) {
    const float* tap = job.taps + 2 * index * job.count * radio::kJointTaps;
    Iq sum[kWide]{};
    for (std::size_t i = 0; i < job.count; ++i) {
      for (std::size_t d = 0; d < radio::kJointTaps; ++d, tap += 2) {
        const Iq weight = repeat(tap[0], tap[1]);
#pragma GCC unroll 4
        for (std::size_t w = 0; w < kWide; ++w) {
          sum[w] =
              sum[w] + load_planes(planes + 2 * i * rows + m + d + w * kFloatLanes, rows) * weight;
        }
      }
    }
#pragma GCC unroll 4
    for (std::size_t w = 0; w < kWide; ++w) {
      const std::size_t row = m + w * kFloatLanes;
      const Iq turned = sum[w] * load_planes(turns + row, rows);
      store_limited(job.out[index] + 2 * row, turned, splat<F32>(job.limit));
    }
  }
}

// The sums of the even and of the odd products, in an order that no vector width changes.
CFMA_INLINE void dot_pairs(const float* in, const float* taps, std::size_t values, float* out) {
  F32 parts[kParts]{};
  for (std::size_t i = 0; i < values; i += kGroup) {
    for (std::size_t p = 0; p < kParts; ++p) {
      parts[p] += load<F32>(in + i + p * kFloatLanes) * load<F32>(taps + i + p * kFloatLanes);
    }
  }
  using Quad = float __attribute__((vector_size(16)));
  Quad quads[kGroup / 4];
  std::memcpy(quads, parts, sizeof quads);
  const Quad sum = (quads[0] + quads[2]) + (quads[1] + quads[3]);
  out[0] = sum[0] + sum[2];
  out[1] = sum[1] + sum[3];
}

template <class T>
void sum_each_symbol(const T* in, std::size_t antennas, std::size_t sps, std::size_t symbols,
                     float* out) {
  for (std::size_t a = 0; a < antennas; ++a) {
    for (std::size_t m = 0; m < symbols; ++m, out += 2) {
      const T* sample = in + 2 * (m * sps * antennas + a);
      float re = 0;
      float im = 0;
      for (std::size_t p = 0; p < sps; ++p, sample += 2 * antennas) {
        re += static_cast<float>(sample[0]);
        im += static_cast<float>(sample[1]);
      }
      out[0] = re;
      out[1] = im;
    }
  }
}

}  // namespace
}  // namespace iq

void run_filters(const radio::FilterJob& job) {
  const std::size_t rows = job.outputs + radio::kHalo;
  float* const planes = job.scratch;
  float* const mixed = planes + 2 * job.sps * job.antennas * rows;
  float* const turns = mixed + 2 * job.sps * rows;
  const bool integers = job.type == radio::SampleType::int16;
  (integers ? iq::split<std::int16_t> : iq::split<float>)(job, rows, planes);
  const auto combine = job.antennas == 2 ? iq::combine<2> : iq::combine<0>;
  for (std::size_t i = 0; i < job.beam_count; ++i) {
    iq::unroll_spin(*job.beams[i].spin, rows, turns);
    combine(job, job.beams[i], rows, planes, turns, mixed);
    iq::match(job, i, rows, mixed);
  }
}

void run_joint_filter(const radio::JointJob& job) {
  const std::size_t rows = job.outputs + radio::kHalo;
  float* const turns = job.scratch + 2 * job.count * rows;
  for (std::size_t i = 0; i < job.count; ++i) {
    for (std::size_t row = 0; row < rows; row += iq::kFloatLanes) {
      const F32 a = load<F32>(job.in[i] + 2 * row);
      const F32 b = load<F32>(job.in[i] + 2 * row + iq::kFloatLanes);
      iq::store_planes(
          job.scratch + 2 * i * rows + row, rows,
          {iq::every_other<0>(a, b, iq::kEachLane), iq::every_other<1>(a, b, iq::kEachLane)});
    }
  }
  for (std::size_t i = 0; i < job.count; ++i) {
    iq::unroll_spin(job.spins[i], rows, turns);
    iq::filter_jointly(job, i, rows, job.scratch, turns);
  }
}

void resample(const float* in, std::size_t size, const radio::PulseTable& pulse, double start,
              double step, std::size_t count, float* out) {
  const auto taps = static_cast<std::int64_t>(pulse.taps);
  const auto end = static_cast<std::int64_t>(size);
  for (std::size_t i = 0; i < count; ++i, out += 2) {
    // Counted from a whole pulse before the input, so that the cast rounds down.
    const double place = start + static_cast<double>(i) * step + static_cast<double>(taps);
    out[0] = out[1] = 0;
    if (!(place >= 0 && place < static_cast<double>(end + 2 * taps))) continue;
    const auto whole = static_cast<std::int64_t>(place);
    const double halves =
        2 * (place - static_cast<double>(whole)) * static_cast<double>(pulse.phases);
    const float* row = pulse.rows + (static_cast<std::int64_t>(halves) + 1) / 2 * 2 * taps;
    const std::int64_t first = whole - taps - taps / 2 + 1;
    if (first >= 0 && first + taps <= end) {
      iq::dot_pairs(in + 2 * first, row, 2 * pulse.taps, out);
      continue;
    }
    float edge[2 * radio::kMaxTaps];
    for (std::int64_t j = 0; j < 2 * taps; ++j) {
      edge[j] = 2 * first + j >= 0 && 2 * first + j < 2 * end ? in[2 * first + j] : 0;
    }
    iq::dot_pairs(edge, row, 2 * pulse.taps, out);
  }
}

void sum_symbols(radio::SampleType type, const void* samples, std::size_t antennas, std::size_t sps,
                 std::size_t symbols, float* out) {
  if (type == radio::SampleType::int16) {
    iq::sum_each_symbol(static_cast<const std::int16_t*>(samples), antennas, sps, symbols, out);
  } else {
    iq::sum_each_symbol(static_cast<const float*>(samples), antennas, sps, symbols, out);
  }
}

}  // namespace cfma::CFMA_ISA
