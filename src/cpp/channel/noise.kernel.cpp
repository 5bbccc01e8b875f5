// Group g of the noise uses the 16 counters (g mod 2^32, g / 2^32, j, 0). The four words of counter
// j are a radius, an angle, a radius and an angle, and give the group's samples j, 16 + j, 32 + j
// and 48 + j. A vector holds consecutive j, so any width writes the same samples without a shuffle.
//
// A 31-bit radius would end the tail at 6.7σ, and make it coarse well before. So a radius word
// below 2^16 takes 31 more bits from counter (…, j, 1), and the tail goes on to 9.3σ.
#include "channel/noise.hpp"

#include "channel/normal.hpp"

namespace cfma::CFMA_ISA {
namespace {

constexpr std::size_t kCounters = kNoiseGroup / 4;
constexpr std::size_t kWidth = kLanesOf<F32>;
// Samples drawn at a time. The passes over them are short loops whose iterations overlap in
// the CPU, where one long loop would wait on its own chain of results.
constexpr std::size_t kBlock = 16 * kNoiseGroup;

CFMA_INLINE void set_counters(U32 (&words)[4], std::uint64_t group, std::size_t j,
                              std::uint32_t stream) {
  constexpr std::uint32_t counters[kCounters] = {0, 1, 2,  3,  4,  5,  6,  7,
                                                 8, 9, 10, 11, 12, 13, 14, 15};
  words[0] = splat<U32>(group);
  words[1] = splat<U32>(group >> 32);
  words[2] = load<U32>(counters + j);
  words[3] = splat<U32>(stream);
}

constexpr std::size_t kGroupVectors = kCounters / kWidth;

// The random words of kCount vectors of counters, from vector `from` of the groups at `first` on.
template <std::size_t kCount>
CFMA_INLINE void draw(const ThreefryKeys& keys, std::uint64_t first, std::size_t from, float* z) {
  U32 words[kCount][4];
  unrolled<kCount>([&](std::size_t i) {
    set_counters(words[i], first + (from + i) / kGroupVectors, (from + i) % kGroupVectors * kWidth,
                 0);
  });
  threefry(words, keys);
  unrolled<kCount>([&](std::size_t i) {
    float* const to =
        z + (from + i) / kGroupVectors * kNoiseGroup + (from + i) % kGroupVectors * kWidth;
    unrolled<4>([&](std::size_t w) { store(to + w * kCounters, words[i][w]); });
  });
}

[[gnu::noinline]] F32 finer_fraction(const ThreefryKeys& keys, std::uint64_t group, std::size_t j,
                                     std::size_t word) {
  U32 words[1][4];
  set_counters(words[0], group, j, 1);
  threefry(words, keys);
  return (top_bits(words[0][word]) + 0.5F) * 0x1p-31F;
}

// Turns the words of some groups into their samples, kCount vectors of radii at a time.
template <std::size_t kCount>
void box_muller(const ThreefryKeys& keys, std::uint64_t first, std::size_t groups, float* z) {
  constexpr std::size_t kPerGroup = 2 * kGroupVectors;
  // Where vector i of the radii lies. Its angles are kCounters further on.
  const auto place = [](std::size_t i) {
    return i / kGroupVectors * 2 * kCounters + i % kGroupVectors * kWidth;
  };
  for (std::size_t from = 0; from < groups * kPerGroup; from += kCount) {
    float* const at = z + place(from);
    F32 values[kCount];
    U32 least = ~U32{};
    unrolled<kCount>([&](std::size_t i) {
      const U32 word = load<U32>(at + place(i));
      least = min(least, word);
      values[i] = top_bits(word) + 0.5F;
    });
    if (any(as<I8>(least >> 16 == 0))) [[unlikely]] {
      unrolled<kCount>([&](std::size_t i) {
        const std::size_t own = from + i;
        const F32 fraction =
            finer_fraction(keys, first + own / kPerGroup, own % kGroupVectors * kWidth,
                           own / kGroupVectors % 2 * 2);
        const U32 word = load<U32>(at + place(i));
        values[i] = top_bits(word) + (word >> 16 == 0 ? fraction : splat<F32>(0.5F));
      });
    }
    rayleigh(values);
    unrolled<kCount>([&](std::size_t i) { store(at + place(i), values[i]); });
  }
  for (float* at = z; at < z + groups * kNoiseGroup; at += place(kCount)) {
    on_circle<kCount>([=](std::size_t i) { return load<F32>(at + place(i)); },
                      [=](std::size_t i) { return load<U32>(at + place(i) + kCounters); },
                      [=](std::size_t i, F32 a, F32 b) {
                        store(at + place(i), a);
                        store(at + place(i) + kCounters, b);
                      });
  }
}

// V is a vector, or a float for the last few samples.
template <class V>
CFMA_INLINE void mix(const GaussianChannel& channel, const float* z, std::size_t at, float* out) {
  V sum = load<V>(z) * channel.sigma;
  for (std::size_t k = 0; k < channel.inputs; ++k) {
    sum += load<V>(channel.signals[k] + at) * channel.gains[k];
  }
  store(out + at, sum);
}

}  // namespace

void fill_normal(const std::uint32_t* key, std::uint64_t first, std::size_t groups, float* z) {
  constexpr std::size_t kTogether = kRegisters == 32 ? 4 : 3;
  const ThreefryKeys keys(key);
  const std::size_t vectors = groups * kGroupVectors;
  if (vectors < kTogether) {
    for (std::size_t i = 0; i < vectors; ++i) draw<1>(keys, first, i, z);
  } else {  // The last draw may overlap the one before.
    for (std::size_t i = 0; i < vectors; i += kTogether) {
      draw<kTogether>(keys, first, min(i, vectors - kTogether), z);
    }
  }
  constexpr std::size_t kGroupsAtOnce = kGroupVectors == 1 ? 2 : 1;
  const std::size_t most = groups / kGroupsAtOnce * kGroupsAtOnce;
  box_muller<4>(keys, first, most, z);
  if constexpr (kGroupsAtOnce > 1)
    box_muller<2>(keys, first + most, groups - most, z + most * kNoiseGroup);
}

void gaussian_channel(const GaussianChannel& channel, float* out, std::size_t count) {
  alignas(64) float z[kBlock];
  for (std::size_t start = 0; start < count; start += kBlock) {
    const std::size_t size = count - start < kBlock ? count - start : kBlock;
    fill_normal(channel.key, channel.first_group + start / kNoiseGroup,
                (size + kNoiseGroup - 1) / kNoiseGroup, z);
    std::size_t i = 0;
    for (; i + kWidth <= size; i += kWidth) mix<F32>(channel, z + i, start + i, out);
    for (; i < size; ++i) mix<float>(channel, z + i, start + i, out);
  }
}

}  // namespace cfma::CFMA_ISA
