// From a slot's taps and grid to the arrays of a wideband receiver, which follow the samples'
// order.
#include "ofdm/dense.hpp"
#include "ofdm/estimate.hpp"
#include "runtime/buffer.hpp"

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
  const std::size_t symbols = tables.data_symbols();
  const std::size_t subcarriers = tables.subcarriers;
  const std::size_t size = 2 * symbols * subcarriers;
  for (std::size_t a = 0; a < tables.antennas; ++a, samples += size) {
    for (std::size_t t = 0; t < symbols; ++t) {
      const std::size_t row = a * tables.symbols + tables.symbol_order[tables.pilot_symbols + t];
      const float* from = grid + 2 * row * subcarriers;
#pragma GCC unroll 4
      for (std::size_t s = 0; s < subcarriers; ++s) {
        store(samples + 2 * (s * symbols + t), load<std::uint64_t>(from + 2 * s));
      }
    }
    // The inverse of the level may be beyond a float, so it is applied as two factors.
    int exponent = 0;
    const double fraction = __builtin_frexp(1 / levels[a], &exponent);
    const auto first = static_cast<float>(__builtin_ldexp(1, exponent / 2));
    const auto second = static_cast<float>(__builtin_ldexp(fraction, exponent - exponent / 2));
    for (std::size_t i = 0; i < size; ++i) samples[i] = samples[i] * first * second;
  }
}

}  // namespace cfma::CFMA_ISA
