// From a slot's taps and grid to the arrays of a wideband receiver, which follow the samples'
// order.
#include "ofdm/dense.hpp"
#include "ofdm/estimate.hpp"
#include "runtime/buffer.hpp"
#include "simd/shuffle.hpp"

namespace cfma::CFMA_ISA {
namespace dense {
namespace {

// Writes the sums of a window's folded taps from `begin` to `end`, as places in the comb's tables.
//
// The cosines are even about the middle of the pilots and the sines are odd, so one half of the
// window gives the other. `out` needs a strip of room on each side, and `halves` twice its rows.
void sum_taps(const SlotTables& t, const Comb& comb, const float* taps, std::size_t begin,
              std::size_t end, Rows halves, Rows out) {
  const std::size_t rows = 2 * t.antennas;
  const std::size_t half = t.delays / 2;
  const std::size_t mirror = t.users * (comb.length + 1);  // The sum of a place and its image.
  const std::size_t middle = (mirror + 1) / 2;
  const std::size_t count = max(end, mirror + 1 - begin) - middle;
  for (std::size_t part = 0; part < 2; ++part) {
    multiply({halves[part * rows], halves.stride}, {taps + part * half, t.delays},
             {comb.synthesis + part * half * t.span + middle, t.span}, {rows, half, count});
  }
  for (std::size_t row = 0; row < rows; ++row) {
    for (std::size_t s = 0; s < count; s += kFloats) {
      const F32 even = load<F32>(halves[row] + s);
      const F32 odd = load<F32>(halves[rows + row] + s);
      if (middle + s <= mirror) {
        const F32 image = shuffle(even - odd, even, [](std::size_t i) { return kFloats - 1 - i; });
        store(out[row] + (mirror - middle - s + 1) - kFloats, image);
      }
      store(out[row] + middle + s, even + odd);
    }
  }
}

// Writes each antenna's gains on every subcarrier, from the taps of one user and mode.
void synthesise(const SlotTables& t, const Comb& comb, const float* taps, Rows room, Rows out) {
  const Rows parts{room[4 * t.antennas], room.stride};
  for (std::size_t w = 0; w < t.windows; ++w, taps += 2 * t.antennas * t.delays) {
    const std::size_t begin = t.bounds[w];
    const std::size_t count = t.bounds[w + 1] - begin;
    const std::size_t offset = begin + t.users - comb.starts[w];
    sum_taps(t, comb, taps, offset, offset + count, room, parts);
    for (std::size_t a = 0; a < t.antennas; ++a) {
      for (std::size_t s = 0; s < count; s += kFloats) {
        F32 pairs[2];
        pair_up(load<F32>(parts[2 * a] + offset + s), load<F32>(parts[2 * a + 1] + offset + s),
                pairs);
        const float* turn = comb.turn + 2 * (offset + s);
        float* to = out[a] + 2 * (begin + s);
        store(to, product(pairs[0], load<F32>(turn)));
        store(to + kFloats, product(pairs[1], load<F32>(turn + kFloats)));
      }
    }
  }
}

// For each subcarrier s and each of its runs r, writes the sum over j of terms[j][s]·shapes[j][r].
// A term is a Value: one float, or a pair of them.
//
// A subcarrier's vectors may reach into the next one's place, which is written after it.
template <class Value, std::size_t kTerms>
[[gnu::noinline]] void spread_terms(ConstRows terms, const float* shapes, std::size_t subcarriers,
                                    std::size_t runs, float* out) {
  constexpr std::size_t kParts = sizeof(Value) / sizeof(float);
  const std::size_t size = kParts * runs;
  const std::size_t stride = whole_strips(size);
  const std::size_t end = subcarriers * size;
  // The last part of each subcarrier comes first, since the others must overwrite its excess.
  for (std::size_t parts = (size + kFloats - 1) / kFloats; parts > 0; --parts) {
    const std::size_t r = (parts - 1) * kFloats;
    F32 shape[kTerms];
    unrolled<kTerms>([&](std::size_t j) { shape[j] = load<F32>(shapes + j * stride + r); });
    const auto sum = [&](std::size_t s) {
      const auto term = [&](std::size_t j) {
        return as<F32>(splat<Vector<Value>>(load<Value>(terms[j] + kParts * s))) * shape[j];
      };
      F32 all = term(0);
      unrolled<kTerms - 1>([&](std::size_t j) { all += term(j + 1); });
      return all;
    };
    std::size_t s = 0;
    std::size_t at = r;
    for (; at + kFloats <= end; ++s, at += size) store(out + at, sum(s));
    for (; at < end; ++s, at += size) {
      float last[kFloats];
      store(last, sum(s));
      for (std::size_t i = 0; i < min(size, end - at); ++i) out[at + i] = last[i];
    }
  }
}

template <class Value, std::size_t kTerms = kMaxModes + 1, class... Arguments>
void spread(std::size_t terms, Arguments... arguments) {
  if (terms == kTerms) return spread_terms<Value, kTerms>(arguments...);
  if constexpr (kTerms > 1) spread<Value, kTerms - 1>(terms, arguments...);
}

// Scales samples, and notes whether they were all finite. Those that come out always are.
class Scaler {
 public:
  // The inverse of the level may be beyond a float, so it is applied as two factors.
  explicit Scaler(double level) {
    int exponent = 0;
    const double fraction = __builtin_frexp(1 / level, &exponent);
    first_ = static_cast<float>(__builtin_ldexp(1, exponent / 2));
    second_ = static_cast<float>(__builtin_ldexp(fraction, exponent - exponent / 2));
  }

  CFMA_INLINE F32 operator()(F32 v) {
    constexpr float kMost = 0x1p40F;
    peak_ = max(peak_, as<I32>(v) & 0x7FFFFFFF);
    v = v * first_ * second_;
    v = v < kMost ? v : splat<F32>(kMost);
    return v > -kMost ? v : splat<F32>(-kMost);
  }

  bool saw_only_finite() const {
    std::int32_t peak = 0;
    for (std::size_t i = 0; i < kFloats; ++i) peak = max<std::int32_t>(peak, peak_[i]);
    return peak >> 23 != 255;
  }

 private:
  float first_, second_;
  I32 peak_{};
};

// Transposes a square of as many complex numbers as a vector holds.
CFMA_INLINE void demap_square(const float* const* rows, std::size_t at, Scaler& scaled, Rows out) {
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
    store(out[2 * i], scaled(as<F32>(even[i])));
    store(out[2 * i + 1], scaled(as<F32>(odd[i])));
  });
}

// As demap_grid, for one antenna. The last squares overlap the ones before them.
bool demap_antenna(const SlotTables& t, ConstRows grid, double level, Rows out) {
  constexpr std::size_t kSide = kFloats / 2;
  const std::size_t symbols = t.data_symbols();
  const std::size_t subcarriers = t.subcarriers;
  const std::uint32_t* const order = t.symbol_order + t.pilot_symbols;
  Scaler scaled(level);
  if (symbols < kSide || subcarriers < kSide) {
    for (std::size_t symbol = 0; symbol < symbols; ++symbol) {
      for (std::size_t s = 0; s < subcarriers; ++s) {
        const F32 pair = as<F32>(splat<U64>(load<std::uint64_t>(grid[order[symbol]] + 2 * s)));
        store<std::uint64_t>(out[s] + 2 * symbol, as<U64>(scaled(pair))[0]);
      }
    }
    return scaled.saw_only_finite();
  }
  for (std::size_t symbol = 0; symbol < symbols; symbol += kSide) {
    const std::size_t top = min(symbol, symbols - kSide);
    const float* rows[kSide];
    for (std::size_t i = 0; i < kSide; ++i) rows[i] = grid[order[top + i]];
    for (std::size_t s = 0; s < subcarriers; s += kSide) {
      const std::size_t left = min(s, subcarriers - kSide);
      demap_square(rows, 2 * left, scaled, {out[left] + 2 * top, out.stride});
    }
  }
  return scaled.saw_only_finite();
}

}  // namespace
}  // namespace dense

void expand_estimates(const SlotTables& tables, const SlotEstimates& slot, const RunShapes& shapes,
                      float* gains, float* noise_var, Upcoming upcoming) {
  const SlotTables& t = tables;
  const std::size_t stride = whole_strips(2 * t.subcarriers) + 2 * kStrip;
  const Buffer<float> modes(t.modes * t.antennas * stride);
  const std::size_t width = t.span + 2 * kStrip;
  const Buffer<float> room(6 * t.antennas * width);
  const std::size_t step = upcoming.bytes / (t.users * (t.modes + t.antennas));
  auto read_ahead = [&, at = std::size_t{0}]() mutable {
    for (const std::size_t end = at + step; at < end; at += 64) prefetch(upcoming.data, at);
  };
  for (std::size_t k = 0; k < t.users; ++k) {
    for (std::size_t j = 0; j < t.modes; ++j) {
      read_ahead();
      dense::synthesise(t, t.combs[k], slot.taps + (k * t.modes + j) * t.taps_size(),
                        {room.data(), width}, {modes.data() + j * t.antennas * stride, stride});
    }
    for (std::size_t a = 0; a < t.antennas; ++a) {
      read_ahead();
      dense::spread<std::uint64_t>(t.modes,
                                   dense::ConstRows{modes.data() + a * stride, t.antennas * stride},
                                   shapes.gains, t.subcarriers, shapes.count,
                                   gains + (a * t.users + k) * 2 * t.subcarriers * shapes.count);
    }
  }
  dense::spread<std::uint32_t>(t.modes + 1, dense::ConstRows{slot.noise, t.subcarriers},
                               shapes.noise, t.subcarriers, shapes.count, noise_var);
}

bool demap_grid(const SlotTables& tables, const float* grid, const double* levels, float* samples) {
  const std::size_t row = 2 * tables.subcarriers;
  const std::size_t symbols = tables.data_symbols();
  bool is_finite = true;
  for (std::size_t a = 0; a < tables.antennas; ++a) {
    is_finite &= dense::demap_antenna(tables, {grid + a * tables.symbols * row, row}, levels[a],
                                      {samples + a * symbols * row, 2 * symbols});
  }
  return is_finite;
}

}  // namespace cfma::CFMA_ISA
