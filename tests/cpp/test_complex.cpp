// Complex links: messages through fading, and the same bits on every back end and platform.
#include <limits>
#include <stdexcept>

#include "check.hpp"
#include "complex_link.hpp"

namespace {

using namespace cfma;
using namespace cfma::test;

void links_decode() {
  for (const Backend backend : available_backends()) {
    for (const std::size_t frames : {1, 3, 9, 35})
      CHECK(TestLink{64, 2, 2}.messages_survive_fading(frames, backend));
    CHECK(TestLink{64, 4, 3}.messages_survive_fading(5, backend));
    CHECK(TestLink{256, 8, 64}.messages_survive_fading(2, backend));
    CHECK(TestLink{4096, 1, 4}.messages_survive_fading(1, backend));
  }
}

void back_ends_agree_on_full_range_samples() {
  const TestLink link{128, 3, 4};
  const Counts y = random_values<std::int16_t>(2 * link.antennas * link.n * 19, 6);
  const auto expected = link.decode(Backend::portable, y, link.gains(19));
  for (const Backend backend : available_backends()) {
    CHECK(link.decode(backend, y, link.gains(19)) == expected);
  }
}

// The plan is floating point, and a saved link must decode the same bits anywhere.
void plans_are_those_of_x86_64() {
  const TestLink link{64, 8, 5};
  const EqualiserSpec spec = link.plan();
  const std::vector<Complex> gains = link.gains(200);
  const FrameArray matrices("h", &gains[0].re, 200, 2 * link.antennas * link.users);
  const FrameArray noise_var("noise_var", &kUnitVariance, 1, 1);
  const ChannelState channel{&matrices, &noise_var};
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
    CHECK(throws<std::invalid_argument>([&] { link.decode(backend, y, link.gains(1)); }));
  }
  CHECK(throws<std::invalid_argument>([] { validate(TestLink{64, 2, 65}.receiver()); }));
}

}  // namespace

int main() {
  return run(links_decode, back_ends_agree_on_full_range_samples, plans_are_those_of_x86_64,
             bad_input_throws);
}
