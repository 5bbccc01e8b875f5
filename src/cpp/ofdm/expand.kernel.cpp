// From a slot's taps and grid to the arrays of a wideband receiver, which follow the samples'
// order.
#include "ofdm/dense.hpp"
#include "ofdm/estimate.hpp"
#include "runtime/buffer.hpp"
#include "simd/shuffle.hpp"

namespace cfma::CFMA_ISA {
namespace dense {
namespace {

// Writes each antenna's gains on every subcarrier, from the taps of one user and mode.
void synthesise(const SlotTables& t, const Comb& comb, const float* taps, Rows parts, Rows out) {
  for (std::size_t w = 0; w < t.windows; ++w, taps += 2 * t.antennas * t.delays) {
    const std::size_t begin = t.bounds[w];
    const std::size_t count = t.bounds[w + 1] - begin;
    const std::size_t offset = begin + t.users - comb.starts[w];
    multiply(parts, {taps, t.delays}, {comb.synthesis + offset, t.span},
             {2 * t.antennas, t.delays, count});
    for (std::size_t a = 0; a < t.antennas; ++a) {
      for (std::size_t s = 0; s < count; s += kFloats) {
        const F32 re = load<F32>(parts[2 * a] + s);
        const F32 im = load<F32>(parts[2 * a + 1] + s);
        const F32 low = shuffle(re, im, [](std::size_t i) { return i / 2 + i % 2 * kFloats; });
        const F32 high =
            shuffle(re, im, [](std::size_t i) { return (i + kFloats) / 2 + i % 2 * kFloats; });
        const float* turn = comb.turn + 2 * (offset + s);
        float* to = out[a] + 2 * (begin + s);
        store(to, product(low, load<F32>(turn)));
        store(to + kFloats, product(high, load<F32>(turn + kFloats)));
      }
    }
  }
}

// For each subcarrier s and each of its runs r, writes the sum over j of terms[j][s]·shapes[j][r].
// A term is a Value: one float, or a pair of them.
//
// A subcarrier's vectors may reach into the next one's place, which is written after it.
template <class Value, std::size_t kTerms>
void spread_terms(ConstRows terms, const float* shapes, std::size_t subcarriers, std::size_t runs,
                  float* out) {
  constexpr std::size_t kParts = sizeof(Value) / sizeof(float);
  const std::size_t size = kParts * runs;
  const std::size_t stride = whole_strips(size);
  const std::size_t end = subcarriers * size;
  for (std::size_t s = 0; s < subcarriers; ++s) {
    F32 term[kTerms];
    unrolled<kTerms>([&](std::size_t j) {
      term[j] = as<F32>(splat<Vector<Value>>(load<Value>(terms[j] + kParts * s)));
    });
    for (std::size_t r = 0; r < size; r += kFloats) {
      F32 sum = term[0] * load<F32>(shapes + r);
      unrolled<kTerms - 1>(
          [&](std::size_t j) { sum += term[j + 1] * load<F32>(shapes + (j + 1) * stride + r); });
      const std::size_t at = s * size + r;
      if (at + kFloats <= end) {
        store(out + at, sum);
      } else {
        float last[kFloats];
        store(last, sum);
        std::memcpy(out + at, last, (end - at) * sizeof(float));
      }
    }
  }
}

template <class Value, std::size_t kTerms = kMaxModes + 1, class... Arguments>
void spread(std::size_t terms, Arguments... arguments) {
  if (terms == kTerms) return spread_terms<Value, kTerms>(arguments...);
  if constexpr (kTerms > 1) spread<Value, kTerms - 1>(terms, arguments...);
}

// Transposes a square of as many complex numbers as a vector holds, and applies both factors.
CFMA_INLINE void demap_square(const float* const* rows, std::size_t at, const float (&factors)[2],
                              Rows out) {
  U64 even[kChunks];
  U64 odd[kChunks];
  unrolled<kChunks>([&](std::size_t i) {
    const U64 upper = load<U64>(rows[2 * i] + at);
    const U64 lower = load<U64>(rows[2 * i + 1] + at);
    even[i] = zip_low(upper, lower);
    odd[i] = zip_high(upper, lower);
  });
  transpose_chunks(even);
  transpose_chunks(odd);
  unrolled<kChunks>([&](std::size_t i) {
    store(out[2 * i], as<F32>(even[i]) * factors[0] * factors[1]);
    store(out[2 * i + 1], as<F32>(odd[i]) * factors[0] * factors[1]);
  });
}

// One antenna's samples, times both factors. The last squares overlap the ones before them.
void demap_antenna(const SlotTables& t, ConstRows grid, const float (&factors)[2], Rows out) {
  constexpr std::size_t kSide = kFloats / 2;
  const std::size_t symbols = t.data_symbols();
  const std::uint32_t* const order = t.symbol_order + t.pilot_symbols;
  if (symbols < kSide || t.subcarriers < kSide) {
    for (std::size_t symbol = 0; symbol < symbols; ++symbol) {
      for (std::size_t i = 0; i < 2 * t.subcarriers; ++i) {
        out[i / 2][2 * symbol + i % 2] = grid[order[symbol]][i] * factors[0] * factors[1];
      }
    }
    return;
  }
  for (std::size_t symbol = 0; symbol < symbols; symbol += kSide) {
    const std::size_t top = min(symbol, symbols - kSide);
    const float* rows[kSide];
    for (std::size_t i = 0; i < kSide; ++i) rows[i] = grid[order[top + i]];
    for (std::size_t s = 0; s < t.subcarriers; s += kSide) {
      const std::size_t left = min(s, t.subcarriers - kSide);
      demap_square(rows, 2 * left, factors, {out[left] + 2 * top, out.stride});
    }
  }
}

}  // namespace
}  // namespace dense

void expand_estimates(const SlotTables& tables, const SlotEstimates& slot, const RunShapes& shapes,
                      float* gains, float* noise_var) {
  const SlotTables& t = tables;
  const std::size_t stride = whole_strips(2 * t.subcarriers) + 2 * kStrip;
  const Buffer<float> modes(t.modes * t.antennas * stride);
  const Buffer<float> parts(2 * t.antennas * t.span);
  for (std::size_t k = 0; k < t.users; ++k) {
    for (std::size_t j = 0; j < t.modes; ++j) {
      dense::synthesise(t, t.combs[k], slot.taps + (k * t.modes + j) * t.taps_size(),
                        {parts.data(), t.span}, {modes.data() + j * t.antennas * stride, stride});
    }
    for (std::size_t a = 0; a < t.antennas; ++a) {
      dense::spread<std::uint64_t>(t.modes,
                                   dense::ConstRows{modes.data() + a * stride, t.antennas * stride},
                                   shapes.gains, t.subcarriers, shapes.count,
                                   gains + (a * t.users + k) * 2 * t.subcarriers * shapes.count);
    }
  }
  dense::spread<std::uint32_t>(t.modes + 1, dense::ConstRows{slot.noise, t.subcarriers},
                               shapes.noise, t.subcarriers, shapes.count, noise_var);
}

void demap_grid(const SlotTables& tables, const float* grid, const double* levels, float* samples) {
  const std::size_t row = 2 * tables.subcarriers;
  const std::size_t symbols = tables.data_symbols();
  for (std::size_t a = 0; a < tables.antennas; ++a) {
    // The inverse of the level may be beyond a float, so it is applied as two factors.
    int exponent = 0;
    const double fraction = __builtin_frexp(1 / levels[a], &exponent);
    const auto first = static_cast<float>(__builtin_ldexp(1, exponent / 2));
    const auto second = static_cast<float>(__builtin_ldexp(fraction, exponent - exponent / 2));
    dense::demap_antenna(tables, {grid + a * tables.symbols * row, row}, {first, second},
                         {samples + a * symbols * row, 2 * symbols});
  }
}

}  // namespace cfma::CFMA_ISA
