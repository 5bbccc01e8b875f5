// Complex links: messages through fading, and the same bits on every back end and platform.
#include <cmath>
#include <limits>
#include <stdexcept>

#include "check.hpp"
#include "codec/complex_decoder.hpp"
#include "codec/encoder.hpp"
#include "inputs.hpp"

namespace {

using namespace cfma;
using namespace cfma::test;

struct TestLink {
  static constexpr int kFracBits = 6;
  static constexpr double kAmplitude = 300;
  std::size_t n;
  std::size_t users;
  std::size_t antennas;

  Format format() const { return {n, kFracBits, 99, std::vector<std::uint16_t>(users)}; }
  PolarLabeling labeling() const { return {barnes_wall(n, 0), barnes_wall(n, 2)}; }
  std::size_t bits() const { return 2 * labeling().bits(); }
  // About the deviation of a point mod the shaping lattice.
  double scale() const { return 0.9 * std::sqrt(std::sqrt(static_cast<double>(n))); }
  EqualiserSpec plan() const {
    return {antennas, std::vector(users, scale()), std::vector(users, Complex{1, 0}), kAmplitude,
            kFracBits};
  }
  ComplexDecoderSpec receiver() const {
    const std::vector<Output> outputs(users, {labeling(), {1}});
    return {format(), PolarLattice(barnes_wall(n, 0)), outputs, plan()};
  }
  // Each part is uniform within ±1, and exact on any platform.
  std::vector<Complex> gains(std::size_t frames) const {
    const Counts parts = random_values<std::int16_t>(2 * frames * antennas * users, 5);
    std::vector<Complex> made;
    for (std::size_t i = 0; i < parts.size(); i += 2) {
      made.push_back({parts[i] / 32768.0, parts[i + 1] / 32768.0});
    }
    return made;
  }
};

constexpr double kOne = 1;
const FrameArray kUnitNoise("noise_var", &kOne, 1, 1);

template <class Sample>
std::vector<Bytes> decode(const TestLink& link, Backend backend, const std::vector<Sample>& y,
                          const std::vector<Complex>& gains) {
  const std::size_t frames = y.size() / (2 * link.n * link.antennas);
  std::vector<Bytes> messages(link.users, Bytes(frames * link.bits()));
  const FrameArray samples("y", y.data(), frames, y.size() / frames);
  const FrameArray matrices("h", &gains[0].re, frames, 2 * link.antennas * link.users);
  const ChannelState channel{&matrices, &kUnitNoise, 1, std::is_integral_v<Sample> ? 0.25 : 0};
  ComplexDecoder(link.receiver(), backend)
      .decode(batch(frames, 2), samples, channel, decoded_into(messages));
  return messages;
}

void messages_survive_fading(const TestLink& link, std::size_t frames, Backend backend) {
  const std::vector<Complex> gains = link.gains(frames);
  std::vector<float> y;
  for (const auto noise : random_values<std::uint8_t>(2 * frames * link.antennas * link.n, 2)) {
    y.push_back(static_cast<float>(noise % 3) - 1);
  }
  std::vector<Bytes> sent;
  for (std::size_t k = 0; k < link.users; ++k) {
    sent.push_back(random_values<std::uint8_t>(frames * link.bits(), 3 + k, 1));
    std::vector<float> x(2 * frames * link.n);
    const FrameArray bits("bits", sent[k].data(), frames, link.bits());
    EncodeJob job{&bits};
    job.step = static_cast<float>(TestLink::kAmplitude /
                                  (std::sqrt(2) * link.scale() * (1 << TestLink::kFracBits)));
    job.samples = x.data();
    const PolarLattice shaping(barnes_wall(link.n, 2));
    Encoder({link.format(), k, link.labeling(), shaping, true}, backend)
        .encode(batch(frames, 2), job);
    for (std::size_t row = 0; row < frames * link.antennas; ++row) {
      const float* const from = &x[2 * (row / link.antennas) * link.n];
      for (std::size_t j = 0; j < 2 * link.n; j += 2) {
        const Complex heard = gains[row * link.users + k] * Complex{from[j], from[j + 1]};
        y[2 * row * link.n + j] += static_cast<float>(heard.re);
        y[2 * row * link.n + j + 1] += static_cast<float>(heard.im);
      }
    }
  }
  CHECK(decode(link, backend, y, gains) == sent);
}

void links_decode() {
  for (const Backend backend : available_backends()) {
    for (const std::size_t frames : {1, 3, 9, 35})
      messages_survive_fading({64, 2, 2}, frames, backend);
    messages_survive_fading({64, 4, 3}, 5, backend);
    messages_survive_fading({256, 8, 64}, 2, backend);
    messages_survive_fading({4096, 1, 4}, 1, backend);
  }
}

void back_ends_agree_on_full_range_samples() {
  const TestLink link{128, 3, 4};
  const Counts y = random_values<std::int16_t>(2 * link.antennas * link.n * 19, 6);
  const auto expected = decode(link, Backend::portable, y, link.gains(19));
  for (const Backend backend : available_backends()) {
    CHECK(decode(link, backend, y, link.gains(19)) == expected);
  }
}

// The plan is floating point, and a saved link must decode the same bits anywhere.
void plans_are_those_of_x86_64() {
  const TestLink link{64, 8, 5};
  const EqualiserSpec spec = link.plan();
  const std::vector<Complex> gains = link.gains(200);
  const FrameArray matrices("h", &gains[0].re, 200, 2 * link.antennas * link.users);
  const ChannelState channel{&matrices, &kUnitNoise};
  const std::vector<float> y(2 * link.antennas * link.n);
  Counts counts(y.size());
  Counts estimates(link.users * 2 * link.n);
  Complex16 feedback[pair_count(kMaxUsers)];
  Complex16 taps[kMaxUsers * kMaxAntennas];
  double steps[kMaxAntennas];
  std::int16_t shifts[kMaxUsers];
  const FilterTrace trace{counts.data(), steps, taps, shifts};
  const auto equaliser = make_equaliser(spec, link.n, Backend::portable);
  Sums sums{};
  std::uint64_t hash = 0;
  const auto take = [&](Complex16 value) { hash = (hash * 65599 + value.re) * 65599 + value.im; };
  for (std::size_t frame = 0; frame < 200; ++frame) {
    equaliser->plan(channel, frame, sums);
    equaliser->filter(channel, {"y", y.data(), 1, y.size()}, frame, sums,
                      {estimates.data(), 2 * link.n, feedback, 1}, &trace);
    for (std::size_t l = 0; l < link.users; ++l) {
      for (std::size_t m = 0; m < link.antennas; ++m) take(taps[l * link.antennas + m]);
      for (std::size_t m = 0; m < l; ++m) take(feedback[pair_index(l, m)]);
      hash ^= std::bit_cast<std::uint64_t>(sums.noise[l]);
    }
  }
  CHECK(hash == 0xa9a8d0c7e2056f41);
}

void bad_input_throws() {
  const TestLink link{64, 2, 2};
  std::vector<float> y(2 * link.antennas * link.n);
  y.back() = std::numeric_limits<float>::quiet_NaN();
  for (const Backend backend : available_backends()) {
    CHECK(throws<std::invalid_argument>([&] { decode(link, backend, y, link.gains(1)); }));
  }
  CHECK(throws<std::invalid_argument>([] { validate(TestLink{64, 2, 65}.receiver()); }));
}

}  // namespace

int main() {
  return run(links_decode, back_ends_agree_on_full_range_samples, plans_are_those_of_x86_64,
             bad_input_throws);
}
