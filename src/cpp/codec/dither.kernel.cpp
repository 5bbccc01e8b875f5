#include "codec/dither.hpp"

namespace cfma::CFMA_ISA {
namespace {

constexpr std::size_t kWordStride = kMaxUsers * kLanes;

// One output of SplitMix64 from the state z.
constexpr std::uint64_t split_mix(std::uint64_t z) {
  z += 0x9E3779B97F4A7C15;
  z = (z ^ (z >> 30)) * 0xBF58476D1CE4E5B9;
  z = (z ^ (z >> 27)) * 0x94D049BB133111EB;
  return z ^ (z >> 31);
}

template <class V>
struct Sfc16 {
  CFMA_INLINE static Sfc16 from(const std::uint16_t* words) {
    return {load<V>(words), load<V>(words + kWordStride), load<V>(words + 2 * kWordStride),
            load<V>(words + 3 * kWordStride)};
  }

  CFMA_INLINE void save(std::uint16_t* words, std::size_t lanes) const {
    const V state[] = {a, b, c, counter};
    unrolled<4>([&](std::size_t i) { std::memcpy(words + i * kWordStride, &state[i], 2 * lanes); });
  }

  CFMA_INLINE V next(V nine) {
    const V out = a + counter + b;
    counter += 1;
    a = b ^ (b >> 5);
    b = c * nine;
    c = ((c << 6) | (c >> 10)) + out;
    return out;
  }

  V a, b, c, counter;
};

// In a tile, one position of a user is one run of frames, or two: one in each half of its row.
constexpr std::size_t dither_run(std::size_t frames) { return frames < 16 ? frames : frames / 2; }

template <std::size_t kFrames>
void generate_dither(std::uint16_t* all_words, std::size_t users, std::uint16_t factor,
                     Row16* tiles, std::size_t rows, TileAhead prefetch) {
  constexpr std::size_t kRun = dither_run(kFrames);
  constexpr std::size_t kUsers = 2 * kFrames <= kLanesOf<I16> ? 2 : 1;
  constexpr std::size_t kWays = kFrames == kLanes ? 2 : 1;
  constexpr std::size_t kStreams = kUsers * kFrames / kWays;  // In one vector.
  using V = Vector<std::uint16_t, max<std::size_t>(2 * kStreams, 16)>;
  const V nine = splat<V>(factor);
  for (std::size_t k = 0; k < users; k += kUsers) {
    std::uint16_t* const words = &all_words[k * kFrames];
    auto* row = reinterpret_cast<std::uint16_t*>(&tiles[k * kTile]);
    Sfc16<V> state[kWays];
    unrolled<kWays>([&](std::size_t w) { state[w] = Sfc16<V>::from(words + w * kStreams); });
    for (std::size_t j = 0; j < rows; ++j, row += kLanes) {
#pragma GCC unroll 8
      for (std::size_t b = 0; b < kLanes; b += kFrames) {
        V out[kWays];
        unrolled<kWays>([&](std::size_t w) { out[w] = state[w].next(nine); });
        unrolled<kUsers * kFrames / kRun>([&](std::size_t i) {
          const std::size_t user = i * kRun / kFrames;
          const std::size_t half = i % (kFrames / kRun);
          std::memcpy(row + user * kTile * kLanes + half * kLanes / 2 + lane_of(b),
                      reinterpret_cast<const std::uint16_t*>(out) + i * kRun, 2 * kRun);
        });
      }
      prefetch();
    }
    unrolled<kWays>([&](std::size_t w) { state[w].save(words + w * kStreams, kStreams); });
  }
}

}  // namespace

Dither::Dither(const Format& format, const BlockLayout& layout, std::size_t first_user,
               std::size_t users)
    : layout_(layout),
      periods_(format.dither_periods.data() + first_user),
      users_(users),
      tiles_((users + 1) / 2 * 2 * kTile),
      words_(4 * kWordStride + kLanes) {
  for (std::size_t k = 0; k < users; ++k) {
    streams_[k] = split_mix(split_mix(format.seed) + first_user + k);
  }
}

void Dither::start(const std::uint64_t* numbers) {
  const std::size_t frames = layout_.frames;
  const std::size_t run = dither_run(frames);
  for (std::size_t k = 0; k < users_; ++k) {
    for (std::size_t f = 0; f < frames; ++f) {
      const std::uint64_t key = split_mix(streams_[k] + numbers[f]);
      std::uint16_t* const words = &words_[k * frames + f / 8 % 2 * run + f / 16 * 8 + f % 8];
      unrolled<4>([&](std::size_t i) {
        words[i * kWordStride] = static_cast<std::uint16_t>(key >> 16 * i);
      });
    }
  }
}

void Dither::next(TileAhead ahead) {
  with_frames(layout_.frames, [&]<std::size_t kFrames>() {
    generate_dither<kFrames>(words_.data(), users_, nine_, tiles_.data(), layout_.tile, ahead);
  });
  for (std::size_t k = 0; k < users_; ++k) {
    if (periods_[k] == 0) continue;
    const U16 period = splat<U16>(periods_[k]);
    I16* const v = vectors(&tiles_[k * kTile]);
    each_row(2 * layout_.tile,
             [=](std::size_t i) { v[i] = as<I16>(mulhi(as<U16>(v[i]), period)); });
  }
}

}  // namespace cfma::CFMA_ISA
