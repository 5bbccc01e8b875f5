// Data layout: a job is first split into planes, one for each sample of a symbol, antenna, and I or
// Q, in which a lane is a symbol. A filter that keeps one sample in `sps` is then a sum of plain,
// shifted loads. Once the planes are 16 bits wide, a lane holds two samples of its symbol, which
// one multiply-add takes together. Each lane does the same operations on every back end.
#include "radio/uplink/filters.hpp"

#include "radio/iq.hpp"

namespace cfma::CFMA_ISA {
namespace iq {
namespace {

using radio::Beam;
using radio::FilterJob;
using radio::kRows;

constexpr float kMagic = 12582912;  // Adding 1.5·2²³ leaves an integer in a float's low bits.
constexpr std::size_t kWide = 4;    // The vectors of outputs that a filter keeps in registers.
constexpr std::size_t kFetches = kBytes == 64 ? 2 : 1;  // For each of its taps.

CFMA_INLINE Iq load_planes(const float* re) { return {load<F32>(re), load<F32>(re + kRows)}; }

CFMA_INLINE Iq load_turns(const radio::Turns& turns, std::size_t row) {
  return {load<F32>(turns.re + row), load<F32>(turns.im + row)};
}

CFMA_INLINE void store_planes(float* re, Iq v) {
  store(re, v.re);
  store(re + kRows, v.im);
}

// The low half of each lane of one, and the high half of the other.
CFMA_INLINE I16 halves(U32 low, U32 high) {
  return shuffle(as<I16>(low), as<I16>(high),
                 [](std::size_t i) { return i + i % 2 * kLanesOf<I16>; });
}

// Rounds both into the halves of each lane.
CFMA_INLINE I16 paired(F32 low, F32 high) {
  return halves(as<U32>(low + kMagic), as<U32>(high + kMagic) << 16);
}

CFMA_INLINE std::int16_t rounded(float value) {
  return static_cast<std::int16_t>(std::bit_cast<std::uint32_t>(value + kMagic));
}

CFMA_INLINE I16 repeat_pair(const std::int16_t* pair) {
  return as<I16>(splat<U32>(load<std::uint32_t>(pair)));
}

// Asks for a run of memory a little at a time, so that no burst of requests stalls the work.
struct Fetcher {
  const void* samples;
  std::size_t next;
  std::size_t step;

  CFMA_INLINE void fetch() { prefetch(samples, std::exchange(next, next + step)); }
};

std::size_t symbol_bytes(const FilterJob& job) {
  return job.sps * job.antennas * (job.type == radio::SampleType::int16 ? 4 : 8);
}

// A symbol is some words of 32 bits, so the split is a transpose, of four words at a time. The last
// four may reach into the next symbol.
void split(const FilterJob& job) {
  float* const planes = job.scratch;
  const std::size_t rows = job.outputs + radio::kHalo;
  const std::size_t symbol = symbol_bytes(job);
  for (std::size_t word = 0; word < symbol / 4; word += 4) {
    const std::byte* in = static_cast<const std::byte*>(job.samples) + 4 * word;
    for (std::size_t row = 0; row < rows; row += kFloatLanes, in += kFloatLanes * symbol) {
      U32 v[4];
      unrolled<4>([&](std::size_t i) {
        v[i] = as<U32>(load_chunks([&](std::size_t c) { return in + (4 * c + i) * symbol; }));
      });
      const U32 low[2] = {zip_low(v[0], v[2]), zip_low(v[1], v[3])};
      const U32 high[2] = {zip_high(v[0], v[2]), zip_high(v[1], v[3])};
      float* const to = planes + word * kRows + row;
      store(to, zip_low(low[0], low[1]));
      store(to + kRows, zip_high(low[0], low[1]));
      store(to + 2 * kRows, zip_low(high[0], high[1]));
      store(to + 3 * kRows, zip_high(high[0], high[1]));
    }
  }
}

// Makes the planes those of floats, without DC. A plane of counts becomes two, so the last go
// first.
void to_floats(const FilterJob& job) {
  const std::size_t rows = job.outputs + radio::kHalo;
  const bool integers = job.type == radio::SampleType::int16;
  for (std::size_t p = job.sps; p-- > 0;) {
    for (std::size_t a = job.antennas; a-- > 0;) {
      const Iq dc = repeat(job.dc[2 * a], job.dc[2 * a + 1]);
      const float* const counts = job.scratch + (p * job.antennas + a) * kRows;
      float* const own = job.scratch + 2 * (p * job.antennas + a) * kRows;
      for (std::size_t row = 0; row < rows; row += kFloatLanes) {
        const Iq sample = integers ? from_pairs(load<U32>(counts + row)) : load_planes(own + row);
        store_planes(own + row, sample - dc);
      }
    }
  }
}

// A beam's weights for counts, as multiples of 2^−shift.
struct CountWeights {
  int shift;
  std::int16_t pairs[4 * radio::kMaxSps * radio::kMaxInputs];  // re, −im, im and re.
  std::uint32_t bias[2 * radio::kMaxSps];                      // Takes DC off, and rounds.
};

// False if 16 bits would leave an error of over a count, as with antennas of very unequal scales.
bool round_weights(const FilterJob& job, const Beam& beam, float level, CountWeights& out) {
  constexpr float kErrorOfRounding = 0.29F;
  float largest = 0;
  for (std::size_t i = 0; i < 2 * job.sps * job.antennas; ++i) {
    const float size = __builtin_fabsf(beam.weights[i]);
    largest = size > largest ? size : largest;
  }
  if (!(largest < 8192)) return false;
  const int shift = std::countl_zero(static_cast<std::uint16_t>(2.001F * largest));
  const auto unit = static_cast<float>(1 << shift);
  if (!(kErrorOfRounding * level < unit)) return false;
  out.shift = shift;
  const float* weight = beam.weights;
  std::int16_t* pair = out.pairs;
  for (std::size_t p = 0; p < job.sps; ++p) {
    double re = unit / 2;
    double im = re;
    for (std::size_t a = 0; a < job.antennas; ++a, weight += 2, pair += 4) {
      pair[0] = pair[3] = rounded(unit * weight[0]);
      pair[2] = rounded(unit * weight[1]);
      pair[1] = static_cast<std::int16_t>(-pair[2]);
      const double dc[2] = {job.dc[2 * a], job.dc[2 * a + 1]};
      re -= pair[0] * dc[0] + pair[1] * dc[1];
      im -= pair[2] * dc[0] + pair[3] * dc[1];
    }
    out.bias[2 * p] = static_cast<std::uint32_t>(std::bit_cast<std::uint64_t>(re + 0x1.8p52));
    out.bias[2 * p + 1] = static_cast<std::uint32_t>(std::bit_cast<std::uint64_t>(im + 0x1.8p52));
  }
  return true;
}

// As `combine`, straight from the counts.
template <std::size_t kAntennas>
void combine_counts(const FilterJob& job, const Beam& beam, const CountWeights& weights,
                    float* __restrict mixed) {
  const std::size_t antennas = kAntennas > 0 ? kAntennas : job.antennas;
  const std::size_t rows = job.outputs + radio::kHalo;
  const radio::Turns& turns = *beam.turns;
  const int shift = weights.shift;
  for (std::size_t p = 0; p < job.sps; p += 2, mixed += 2 * kRows) {
    const std::size_t phases[2] = {p, p + 1 < job.sps ? p + 1 : p};
    const float* const planes = job.scratch;
    for (std::size_t row = 0; row < rows; row += kFloatLanes) {
      U32 sums[2][2];
      unrolled<2>([&](std::size_t i) {
        const std::size_t first = phases[i] * antennas;
        unrolled<2>([&](std::size_t part) {
          sums[i][part] = splat<U32>(weights.bias[2 * phases[i] + part]);
        });
        for (std::size_t a = 0; a < antennas; ++a) {
          const I16 counts = in_register(load<I16>(planes + (first + a) * kRows + row));
          unrolled<2>([&](std::size_t part) {
            const I16 pair = repeat_pair(weights.pairs + 4 * (first + a) + 2 * part);
            sums[i][part] += as<U32>(madd(counts, pair));
          });
        }
      });
      const I16 re = halves(sums[0][0] >> shift, sums[1][0] << (16 - shift));
      const I16 im = halves(sums[0][1] >> shift, sums[1][1] << (16 - shift));
      const I16 cosine = in_register(load<I16>(turns.re_pairs + 2 * row));
      const I16 sine = in_register(load<I16>(turns.im_pairs + 2 * row));
      store(mixed + row, wrap_sub(mulhrs(re, cosine), mulhrs(im, sine)));
      store(mixed + kRows + row, wrap_add(mulhrs(re, sine), mulhrs(im, cosine)));
    }
  }
}

// With kAntennas = 0 the job says how many there are. Otherwise the loop is unrolled.
template <std::size_t kAntennas>
CFMA_INLINE Iq weighted(const float* in, const float* weights, std::size_t antennas) {
  Iq sum = load_planes(in) * repeat(weights[0], weights[1]);
  for (std::size_t a = 1; a < (kAntennas > 0 ? kAntennas : antennas); ++a) {
    sum = sum + load_planes(in + 2 * a * kRows) * repeat(weights[2 * a], weights[2 * a + 1]);
  }
  return sum;
}

// Writes the planes of pairs that a beam's filter reads.
template <std::size_t kAntennas>
void combine(const FilterJob& job, const Beam& beam, float* __restrict mixed) {
  const std::size_t antennas = job.antennas;
  const std::size_t rows = job.outputs + radio::kHalo;
  const radio::Turns& turns = *beam.turns;
  for (std::size_t p = 0; p < job.sps; p += 2, mixed += 2 * kRows) {
    const float* __restrict weights = beam.weights + 2 * p * antennas;
    const float* in = job.scratch + 2 * p * antennas * kRows;
    const bool whole = p + 1 < job.sps;
    for (std::size_t row = 0; row < rows; row += kFloatLanes, in += kFloatLanes) {
      const Iq turn = load_turns(turns, row);
      const Iq even = weighted<kAntennas>(in, weights, antennas) * turn;
      Iq odd{};
      if (whole) {
        odd =
            weighted<kAntennas>(in + 2 * antennas * kRows, weights + 2 * antennas, antennas) * turn;
      }
      store(mixed + row, paired(even.re, odd.re));
      store(mixed + kRows + row, paired(even.im, odd.im));
    }
  }
}

template <std::size_t kVectors>
CFMA_INLINE void match(const float* mixed, const std::int16_t* taps, std::size_t sps,
                       std::size_t span, std::int16_t* out, Fetcher& fetcher) {
  constexpr int kShift = 15 - radio::kHeadroomBits;
  U32 re[kVectors];
  U32 im[kVectors];
  unrolled<kVectors>([&](std::size_t w) { re[w] = im[w] = splat<U32>(1 << (kShift - 1)); });
  for (std::size_t p = 0; p < sps; p += 2, mixed += 2 * kRows) {
    // An odd symbol's last sample is alone in its lane.
    const I16 kept = as<I16>(splat<U32>(p + 1 < sps ? ~0U : 0xFFFFU));
#pragma GCC unroll 1
    for (std::size_t q = 0; q < span; ++q) {
      unrolled<kFetches>([&](std::size_t /*i*/) { fetcher.fetch(); });
      const I16 pair = repeat_pair(taps + q * sps + p) & kept;
      unrolled<kVectors>([&](std::size_t w) {
        re[w] += as<U32>(madd(load<I16>(mixed + q + w * kFloatLanes), pair));
        im[w] += as<U32>(madd(load<I16>(mixed + kRows + q + w * kFloatLanes), pair));
      });
    }
  }
  unrolled<kVectors>([&](std::size_t w) {
    const I16 both = pack(as<I32>(re[w]) >> kShift, as<I32>(im[w]) >> kShift);
    store(out + 2 * w * kFloatLanes,
          shuffle(both, both, [](std::size_t i) { return i / 8 * 8 + i % 8 / 2 + i % 2 * 4; }));
  });
}

// A beam that starts inside a symbol takes its taps from earlier on, over one symbol more.
void match_beam(const FilterJob& job, const Beam& beam, const float* mixed, Fetcher fetcher) {
  const std::size_t sps = job.sps;
  const std::size_t outputs = job.outputs;
  const std::size_t late = beam.offset % sps;
  const std::size_t span = radio::kSpan + (late > 0 ? 1 : 0);
  const std::int16_t* const taps = beam.taps - late;
  std::int16_t* const out = beam.out;
  mixed += beam.offset / sps;
  std::size_t m = 0;
  for (; m + kWide * kFloatLanes <= outputs; m += kWide * kFloatLanes) {
    match<kWide>(mixed + m, taps, sps, span, out + 2 * m, fetcher);
  }
  for (; m < outputs; m += kFloatLanes) match<1>(mixed + m, taps, sps, span, out + 2 * m, fetcher);
}

void match_pilots(const float* mixed, const float* taps, std::size_t sps, float* out) {
  constexpr std::size_t kVectors = 3;
  for (std::size_t m = 0; m < radio::kPilotOutputs; m += kVectors * kFloatLanes) {
    Iq sum[kVectors]{};
    for (std::size_t p = 0; p < sps; ++p) {
#pragma GCC unroll 1
      for (std::size_t q = 0; q < radio::kSpan; ++q) {
        const F32 tap = splat<F32>(taps[q * sps + p]);
        unrolled<kVectors>([&](std::size_t w) {
          const Iq in = load_planes(mixed + 2 * p * kRows + m + q + w * kFloatLanes);
          sum[w] = sum[w] + Iq{in.re * tap, in.im * tap};
        });
      }
    }
    unrolled<kVectors>([&](std::size_t w) {
      store(out + m + w * kFloatLanes, sum[w].re);
      store(out + radio::kPilotOutputs + m + w * kFloatLanes, sum[w].im);
    });
  }
}

void join(const radio::JointFilter& filter, std::size_t first) {
  U32 re[kWide]{};
  U32 im[kWide]{};
  const std::int16_t* tap = filter.taps;
  for (std::size_t i = 0; i < filter.beams; ++i) {
    const std::int16_t* const in = filter.in + 2 * (i * radio::kMostOutputs + first);
#pragma GCC unroll 1
    for (std::size_t d = 0; d < radio::kJointTaps; ++d, tap += 4) {
      unrolled<kWide>([&](std::size_t w) {
        const I16 symbols = load<I16>(in + 2 * (d + w * kFloatLanes));
        re[w] += as<U32>(madd(symbols, repeat_pair(tap)));
        im[w] += as<U32>(madd(symbols, repeat_pair(tap + 2)));
      });
    }
  }
  const auto scaled = [&](U32 sum) {
    return __builtin_convertvector(as<I32>(sum), F32) * filter.scale;
  };
  unrolled<kWide>([&](std::size_t w) {
    const std::size_t row = first + w * kFloatLanes;
    const Iq turned = Iq{scaled(re[w]), scaled(im[w])} * load_turns(*filter.turns, row);
    store(filter.out + 2 * row, paired(turned.re, turned.im));
  });
}

}  // namespace
}  // namespace iq

void unroll_spin(const radio::Spin& spin, std::size_t rows, radio::Turns& out) {
  const iq::Iq step = iq::repeat(spin.step_re, spin.step_im);
  iq::Iq factors[iq::kParts];
  unrolled<iq::kParts>([&](std::size_t part) {
    const std::size_t lane = part * iq::kFloatLanes;
    factors[part] = {load<F32>(spin.re + lane), load<F32>(spin.im + lane)};
  });
  for (std::size_t row = 0; row < rows; row += radio::kGroup) {
    unrolled<iq::kParts>([&](std::size_t part) {
      store(out.re + row + part * iq::kFloatLanes, factors[part].re);
      store(out.im + row + part * iq::kFloatLanes, factors[part].im);
      const iq::Iq scaled{factors[part].re * 32766, factors[part].im * 32766};
      const std::size_t pair = 2 * (row + part * iq::kFloatLanes);
      store(out.re_pairs + pair, iq::paired(scaled.re, scaled.re));
      store(out.im_pairs + pair, iq::paired(scaled.im, scaled.im));
      factors[part] = factors[part] * step;
    });
  }
}

void filter_beams(const radio::FilterJob& job, const radio::Beam* beams, std::size_t count,
                  float level, std::size_t ahead) {
  float* const mixed = job.scratch + 2 * job.sps * job.antennas * radio::kRows;
  const std::size_t symbol = iq::symbol_bytes(job);
  // Each beam fetches its share, evenly over the steps of its filter.
  const std::size_t steps = count * ((job.sps + 1) / 2) * radio::kSpan * iq::kFetches;
  const std::size_t step = symbol * iq::kWide * iq::kFloatLanes / steps;
  iq::CountWeights weights[radio::kMaxBeams];
  bool counts = job.type == radio::SampleType::int16;
  for (std::size_t i = 0; i < count; ++i) {
    counts = counts && iq::round_weights(job, beams[i], level, weights[i]);
  }
  iq::split(job);
  if (!counts) iq::to_floats(job);
  const auto combine = job.antennas == 2 ? iq::combine<2> : iq::combine<0>;
  const auto combine_counts = job.antennas == 2 ? iq::combine_counts<2> : iq::combine_counts<0>;
  for (std::size_t i = 0; i < count; ++i) {
    if (counts) {
      combine_counts(job, beams[i], weights[i], mixed);
    } else {
      combine(job, beams[i], mixed);
    }
    iq::match_beam(job, beams[i], mixed,
                   {job.samples, ahead + i * job.outputs * symbol / count, step});
  }
}

void filter_pilots(const radio::FilterJob& job, const radio::PilotFilter& filter) {
  using radio::kRows;
  float* const mixed = job.scratch + 2 * job.sps * job.antennas * kRows;
  iq::split(job);
  const std::size_t bytes = (job.outputs + radio::kHalo + 2) * iq::symbol_bytes(job);
  for (std::size_t i = 0; i < bytes; i += 64) prefetch(job.samples, filter.ahead + i);
  iq::to_floats(job);
  for (std::size_t a = 0; a < job.antennas; ++a) {
    for (std::size_t p = 0; p < job.sps; ++p) {
      const float* const in = job.scratch + 2 * (p * job.antennas + a) * kRows;
      for (std::size_t row = 0; row < job.outputs + radio::kHalo; row += iq::kFloatLanes) {
        const iq::Iq sample = iq::weighted<1>(in + row, filter.weights + 2 * p, 1);
        iq::store_planes(mixed + 2 * p * kRows + row, sample * iq::load_turns(*filter.turns, row));
      }
    }
    iq::match_pilots(mixed, filter.taps, job.sps, filter.out + 2 * a * radio::kPilotOutputs);
  }
}

void filter_jointly(const radio::JointFilter& filter) {
  for (std::size_t m = 0; m < filter.outputs; m += iq::kWide * iq::kFloatLanes) iq::join(filter, m);
}

}  // namespace cfma::CFMA_ISA
