// The noise is drawn a block at a time into the L1 cache, and each output is written once.
#include "channel/faded.hpp"

#include <numbers>

#include "channel/noise.hpp"
#include "channel/pairs.hpp"

namespace cfma::CFMA_ISA {
namespace {

constexpr std::size_t kFadedBlock = 16 * kNoiseGroup / 2;  // Complex samples.
constexpr float kUnitDeviation = std::numbers::sqrt2_v<float> / 2;

// One antenna's samples of one frame.
struct FadedRow {
  const float* const* signals;
  std::size_t frame_start;  // In each signal, in floats.
  std::size_t users;
  std::size_t runs;
  std::size_t run_length;
  const float* gains;
  const float* deviations;
  std::size_t deviation_step;
  float* out;
};

// The samples from `begin` to `end`, whose noise starts at `z`. kUsers is 0 where their number is
// only known at run time; otherwise a run's gains stay in registers.
template <std::size_t kUsers>
void fade_runs(const FadedRow row, std::size_t begin, std::size_t end, const float* z) {
  const std::size_t users = kUsers != 0 ? kUsers : row.users;
  const float* signals[max<std::size_t>(kUsers, 1)];
  unrolled<kUsers>([&](std::size_t k) { signals[k] = row.signals[k]; });
  const float* const* const sent = kUsers != 0 ? signals : row.signals;
  for (std::size_t run = begin / row.run_length, from = begin; from < end; ++run) {
    const std::size_t to = min((run + 1) * row.run_length, end);
    const float deviation = row.deviations[run * row.deviation_step];
    with_widest(to - from, [&]<class V>(V /*type*/) CFMA_HOT {
      struct Gain {
        V re, im;  // The second is negated on I.
      };
      const auto gain_of = [&](std::size_t k) CFMA_HOT {
        const float* const gain = row.gains + 2 * (k * row.runs + run);
        return Gain{splat<V>(gain[0]), negate_real(splat<V>(gain[1]))};
      };
      Gain gains[max<std::size_t>(kUsers, 1)];
      unrolled<kUsers>([&](std::size_t k) { gains[k] = gain_of(k); });
      cover_with<V>(from, to, [&](std::size_t i) CFMA_HOT {
        V sum = load<V>(z + 2 * (i - begin)) * kUnitDeviation * deviation;
#pragma GCC unroll 4
        for (std::size_t k = 0; k < users; ++k) {
          const Gain gain = kUsers != 0 ? gains[k] : gain_of(k);
          const V x = load<V>(sent[k] + row.frame_start + 2 * i);
          sum += x * gain.re + swap_pairs(x) * gain.im;
        }
        store(row.out + 2 * i, sum);
      });
    });
    from = to;
  }
}

// The same where each sample is a run, and the noise is even. These gains fit no cache.
template <std::size_t kUsers>
void fade_samples(const FadedRow row, std::size_t begin, std::size_t end, const float* z) {
  const std::size_t users = kUsers != 0 ? kUsers : row.users;
  const float deviation = *row.deviations;
  const std::size_t next_row = 2 * users * row.runs * sizeof(float);
  cover(begin, end, [&]<class V>(V /*type*/, std::size_t i) CFMA_HOT {
    V sum = load<V>(z + 2 * (i - begin)) * kUnitDeviation * deviation;
#pragma GCC unroll 4
    for (std::size_t k = 0; k < users; ++k) {
      const float* const gains = row.gains + 2 * (k * row.runs + i);
      prefetch(gains, next_row);
      const V gain = load<V>(gains);
      const V x = load<V>(row.signals[k] + row.frame_start + 2 * i);
      sum += x * shuffle(gain, gain, [](std::size_t j) { return j / 2 * 2; }) +
             times_j(x) * shuffle(gain, gain, [](std::size_t j) { return j | 1; });
    }
    store(row.out + 2 * i, sum);
  });
}

template <std::size_t kUsers>
auto fader(const FadedChannel& channel) {
  const bool by_sample = channel.runs == channel.n && channel.deviation_steps[2] == 0;
  return by_sample ? fade_samples<kUsers> : fade_runs<kUsers>;
}

bool all_finite(const float* values, std::size_t count) {
  // One more in an exponent of all ones carries into the sign.
  const auto carried = [](auto bits) { return (bits & 0x7F800000U) + 0x00800000U; };
  U32 lanes{};
  std::uint32_t found = 0;
  std::size_t i = 0;
#pragma GCC unroll 4
  for (; i + kLanesOf<U32> <= count; i += kLanesOf<U32>) lanes |= carried(load<U32>(values + i));
  for (; i < count; ++i) found |= carried(load<std::uint32_t>(values + i));
  return found >> 31 == 0 && !any(as<I8>(lanes >> 31));
}

}  // namespace

bool faded_channel(const FadedChannel& channel, float* out) {
  const std::size_t n = channel.n;
  const std::size_t* steps = channel.deviation_steps;
  const auto fade = (channel.users == 2   ? fader<2>
                     : channel.users == 4 ? fader<4>
                                          : fader<0>)(channel);
  const std::size_t total = channel.frames * channel.antennas * n;
  const std::uint64_t start = channel.first_frame * channel.antennas * n;
  alignas(64) float z[2 * kFadedBlock];
  bool finite = true;
  for (std::size_t done = 0; done < total;) {
    const std::size_t skipped = (start + done) % (kNoiseGroup / 2);
    const std::size_t size = min(kFadedBlock - skipped, total - done);
    // The output's memory arrives while the noise is drawn.
    for (std::size_t b = 0; b < 2 * size * sizeof(float); b += 64) prefetch<1>(out + 2 * done, b);
    fill_normal(channel.key, (start + done) / (kNoiseGroup / 2),
                (2 * (skipped + size) + kNoiseGroup - 1) / kNoiseGroup, z);
    for (std::size_t at = 0; at < size;) {
      const std::size_t row = (done + at) / n;
      const std::size_t begin = (done + at) % n;
      const std::size_t end = min(n, begin + size - at);
      const std::size_t frame = row / channel.antennas;
      const std::size_t antenna = row % channel.antennas;
      fade({.signals = channel.signals,
            .frame_start = 2 * frame * n,
            .users = channel.users,
            .runs = channel.runs,
            .run_length = n / channel.runs,
            .gains = channel.gains + frame * channel.gains_frame_step +
                     2 * antenna * channel.users * channel.runs,
            .deviations = channel.deviations + frame * steps[0] + antenna * steps[1],
            .deviation_step = steps[2],
            .out = out + 2 * row * n},
           begin, end, z + 2 * (skipped + at));
      at += end - begin;
    }
    finite = finite && all_finite(out + 2 * done, 2 * size);
    done += size;
  }
  return finite;
}

}  // namespace cfma::CFMA_ISA
