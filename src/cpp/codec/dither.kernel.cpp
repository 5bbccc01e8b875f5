#include "codec/dither.hpp"

namespace cfma::CFMA_ISA {
namespace {

constexpr std::size_t kWordStride = kMaxUsers * kLanes;

// kStreams generators in one vector. Where they are few, a step's latency is all that counts. With
// AVX-512 each word is then held twice, so that one 32-bit rotation does the work of two shifts.
template <std::size_t kStreams>
class Sfc16 {
 public:
  using Words = Vector<std::uint16_t, max<std::size_t>(2 * kStreams, 16)>;

  CFMA_INLINE void restore(const std::uint16_t* words, std::uint16_t nine) {
    V* const state[] = {&a_, &b_, &c_, &counter_};
    unrolled<4>([&](std::size_t i) {
      *state[i] = load<V>(words + i * kWordStride);
      if constexpr (kTwice)
        *state[i] = shuffle(*state[i], V{}, [](std::size_t j) { return j / 2; });
    });
    nine_ = splat<V>(nine);
    steps_ = V{};
  }

  CFMA_INLINE void save(std::uint16_t* words) const {
    const Words state[] = {once(a_), once(b_), once(c_), once(counter_ + steps_)};
    unrolled<4>(
        [&](std::size_t i) { std::memcpy(words + i * kWordStride, &state[i], 2 * kStreams); });
  }

  CFMA_INLINE Words next() {
    const V out = in_register(in_register(counter_ + steps_) + b_) + a_;
    steps_ += 1;
    a_ = b_ ^ (b_ >> 5);
    b_ = c_ * nine_;
    if constexpr (kTwice) {
      c_ = as<V>((as<Pairs>(c_) << 6) | (as<Pairs>(c_) >> 26)) + out;
    } else {
      c_ = ((c_ << 6) | (c_ >> 10)) + out;
    }
    return once(out);
  }

 private:
  static constexpr bool kTwice = kBytes == 64 && kStreams <= 16;
  using V = Vector<std::uint16_t, max<std::size_t>((kTwice ? 4 : 2) * kStreams, 16)>;
  using Pairs = Vector<std::uint32_t, sizeof(V)>;

  CFMA_INLINE static Words once(V v) {
    if constexpr (!kTwice) {
      return v;
    } else if constexpr (sizeof(V) == 16) {
      return shuffle(v, v, [](std::size_t j) { return 2 * j % 8; });
    } else {
      return __builtin_convertvector(as<Pairs>(v), Words);
    }
  }

  V a_, b_, c_, counter_;
  V nine_, steps_;  // All generators have the same, so they take one register for all.
};

// In a tile, one position of a user is one run of frames, or two: one in each half of its row.
constexpr std::size_t dither_run(std::size_t frames) { return frames < 16 ? frames : frames / 2; }

// kUsers users at a time, whose generators hide each other's latency.
template <std::size_t kFrames, std::size_t kUsers>
void generate_dither(std::uint16_t* all_words, std::size_t users, std::uint16_t nine, Row16* tiles,
                     std::size_t rows, ReadAhead& ahead) {
  constexpr std::size_t kRun = dither_run(kFrames);
  constexpr std::size_t kStreams = min(kUsers * kFrames, kLanesOf<I16>);  // In one vector.
  constexpr std::size_t kWays = kUsers * kFrames / kStreams;
  for (std::size_t k = 0; k < users; k += kUsers) {
    std::uint16_t* const words = &all_words[k * kFrames];
    auto* row = reinterpret_cast<std::uint16_t*>(&tiles[k * kTile]);
    Sfc16<kStreams> state[kWays];
    unrolled<kWays>([&](std::size_t w) { state[w].restore(words + w * kStreams, nine); });
#pragma GCC unroll 2
    for (std::size_t j = 0; j < rows; ++j, row += kLanes) {
      for (std::size_t b = 0; b < kLanes; b += max<std::size_t>(kFrames, 8)) {
        unrolled<max<std::size_t>(8 / kFrames, 1)>([&, to = row + lane_of(b)](std::size_t step) {
          typename Sfc16<kStreams>::Words out[kWays];
          unrolled<kWays>([&](std::size_t w) { out[w] = state[w].next(); });
          unrolled<kUsers * kFrames / kRun>([&](std::size_t i) {
            const std::size_t user = i * kRun / kFrames;
            const std::size_t half = i % (kFrames / kRun);
            std::memcpy(to + user * kTile * kLanes + half * kLanes / 2 + step * kFrames,
                        reinterpret_cast<const std::uint16_t*>(out) + i * kRun, 2 * kRun);
          });
        });
      }
      if (j % 8 == 0) ahead.step();
    }
    unrolled<kWays>([&](std::size_t w) { state[w].save(words + w * kStreams); });
  }
}

}  // namespace

Dither::Dither(const Format& format, const Scratch& scratch, std::size_t first_user,
               std::size_t users)
    : layout_(scratch.layout()),
      ahead_(scratch.ahead()),
      periods_(format.dither_periods.data() + first_user),
      users_(users),
      tiles_((users + 3) / 4 * 4 * kTile),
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
      const std::uint64_t key = split_mix(streams_[k] + numbers[k * frames + f]);
      std::uint16_t* const words = &words_[k * frames + f / 8 % 2 * run + f / 16 * 8 + f % 8];
      unrolled<4>([&](std::size_t i) {
        words[i * kWordStride] = static_cast<std::uint16_t>(key >> 16 * i);
      });
    }
  }
}

void Dither::next() {
  with_frames(layout_.frames, [&]<std::size_t kFrames>() {
    constexpr std::size_t kFew = kFrames == kLanes ? 1 : 2;
    constexpr std::size_t kMany = 4 * kFrames <= kLanesOf<I16> ? 4 : 2;
    const auto generate =
        users_ > kFew ? generate_dither<kFrames, kMany> : generate_dither<kFrames, kFew>;
    generate(words_.data(), users_, nine_, tiles_.data(), layout_.tile, ahead_);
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
