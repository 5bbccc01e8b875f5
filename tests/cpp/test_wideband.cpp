// Wideband and shortened links: every kernel at awkward sizes, with the same bits on every back
// end.
#include <limits>
#include <stdexcept>

#include "check.hpp"
#include "complex_link.hpp"

namespace {

using namespace cfma;
using namespace cfma::test;

// n, users, antennas, runs and lists. The runs lie around a vector and a chunk of them.
const TestLink kLinks[] = {
    {64, 2, 2, 1},  {84, 2, 3, 7},   {85, 3, 4, 17},       {105, 4, 4, 105}, {194, 2, 5, 97},
    {65, 1, 2, 13}, {66, 8, 64, 33}, {96, 2, 2, 16, true}, {67, 2, 2, 0},    {127, 2, 2, 0, true},
};

void links_decode() {
  for (const Backend backend : available_backends()) {
    for (const TestLink& link : kLinks) CHECK(link.messages_survive_fading(3, backend));
    for (const std::size_t frames : {1, 2, 9, 35}) {
      CHECK(kLinks[1].messages_survive_fading(frames, backend));
    }
    CHECK(TestLink{2100, 2, 2, 175}.messages_survive_fading(1, backend));
  }
}

// Single-precision gains and noise are read where they lie, to their last value.
std::vector<Bytes> decode_noise(const TestLink& link, std::size_t frames, Backend backend) {
  const Counts y = random_values<std::int16_t>(2 * link.antennas * link.n * frames, 6);
  const std::vector<Complex> wide = link.gains(frames);
  std::vector<float> gains(2 * wide.size());
  for (std::size_t i = 0; i < wide.size(); ++i) {
    gains[2 * i] = static_cast<float>(wide[i].re);
    gains[2 * i + 1] = static_cast<float>(wide[i].im);
  }
  const std::size_t size = link.runs != 0 ? link.antennas * link.runs : 1;
  std::vector<float> variances = random_values<float>(frames * size, 9, 4095);
  for (float& variance : variances) variance += 1;
  const FrameArray noise_var("noise_var", variances.data(), frames, size);
  return link.decode(backend, y, {"h", gains.data(), frames, gains.size() / frames}, &noise_var);
}

void back_ends_agree_on_full_range_samples() {
  for (const TestLink& link : kLinks) {
    const std::size_t frames = link.has_lists || link.users > 4 ? 2 : 5;
    const std::vector<Bytes> expected = decode_noise(link, frames, Backend::portable);
    for (const Backend backend : available_backends()) {
      CHECK(decode_noise(link, frames, backend) == expected);
    }
  }
}

// The plan is floating point, and a saved link must decode the same bits anywhere. The bits of a
// wrong frame depend on every rounding.
void bits_are_those_of_x86_64() {
  std::uint64_t hash = 0;
  for (const TestLink& link : kLinks) {
    for (const Bytes& bits : decode_noise(link, 2, Backend::portable)) {
      for (const std::uint8_t bit : bits) hash = hash * 65599 + bit;
    }
  }
  CHECK(hash == 0x2126b46da904aa05);
}

void estimates_decode() {
  for (const std::size_t runs : {3, 21}) {
    const TestLink link{84, 3, 3, runs};
    std::vector<Complex> identity(9 * runs);
    for (std::size_t k = 0; k < 3; ++k) std::fill_n(&identity[4 * k * runs], runs, Complex{1, 0});
    const FrameArray covariance("covariance", &identity[0].re, 1, 2 * identity.size());
    for (const Backend backend : available_backends()) {
      std::vector<Bytes> sent;
      const std::vector<float> x_hat = link.send(identity, backend, sent);
      CHECK(link.decode(backend, x_hat, covariance, nullptr) == sent);
    }
  }
}

void bad_input_throws() {
  const TestLink& link = kLinks[2];
  std::vector<float> y(2 * link.antennas * link.n);
  std::vector<Complex> gains = link.gains(1);
  gains.back().im = std::numeric_limits<double>::infinity();
  CHECK(throws<std::invalid_argument>([&] { link.decode(Backend::portable, y, gains); }));
  y.back() = std::numeric_limits<float>::quiet_NaN();
  for (const Backend backend : available_backends()) {
    CHECK(throws<std::invalid_argument>([&] { link.decode(backend, y, link.gains(1)); }));
  }
}

}  // namespace

int main() {
  return run(links_decode, back_ends_agree_on_full_range_samples, bits_are_those_of_x86_64,
             estimates_decode, bad_input_throws);
}
