#include <cmath>
#include <cstring>
#include <vector>

#include "channel/noise.hpp"
#include "check.hpp"

// The transform is tested through its portable build, at words that a run would take years to draw.
#define CFMA_ISA portable
#include "channel/normal.hpp"

namespace {

using namespace cfma;
using namespace cfma::portable;

void threefry_gives_its_published_answers() {
  const std::uint32_t zeros[4] = {};
  U32 counters[1][4] = {};
  auto& x = counters[0];
  threefry(counters, ThreefryKeys(zeros));
  CHECK(x[0][0] == 0x9c6ca96a && x[1][0] == 0xe17eae66);
  CHECK(x[2][0] == 0xfc10ecd4 && x[3][0] == 0x5256a7d8);
  const std::uint32_t ones[4] = {~0U, ~0U, ~0U, ~0U};
  for (U32& word : x) word = ~U32{};
  threefry(counters, ThreefryKeys(ones));
  CHECK(x[0][0] == 0x2a881696 && x[1][0] == 0x57012287);
  CHECK(x[2][0] == 0xf6c7446e && x[3][0] == 0xa16a6732);
}

float radius_of(std::uint32_t word, float fraction) {
  F32 values[] = {top_bits(splat<U32>(word)) + fraction};
  rayleigh(values);
  return values[0][0];
}

void the_radius_is_right_to_the_end_of_the_tail() {
  for (int step = 8; step <= 63 * 16; ++step) {
    const double scaled = std::exp2(31 - step / 16.0);
    const auto whole = static_cast<std::uint32_t>(std::ceil(scaled) - 1);
    const float radius = radius_of(2 * whole, static_cast<float>(scaled - whole));
    CHECK(std::abs(radius / std::sqrt(step / 8.0 * std::numbers::ln2) - 1) < 4e-7);
  }
  CHECK(radius_of(0, 0x1p-32F) > 9.3F);
  CHECK(radius_of(~0U, 0.5F) == 0);
}

std::vector<float> run(Backend backend, const GaussianChannel& channel, std::size_t count) {
  std::vector<float> out(count);
  CFMA_KERNEL(backend, gaussian_channel)(channel, out.data(), count);
  return out;
}

void back_ends_agree_at_awkward_lengths() {
  for (const std::size_t count : {1, 15, 63, 65, 1024, 1027, 300001}) {
    const std::vector<float> signal = run(Backend::portable, {.key = {9}, .sigma = 30}, count);
    const float* signals[] = {signal.data(), signal.data()};
    const float gains[] = {1.1F, -0.3F};
    const GaussianChannel channel{{1, 2, 3, 4}, 0xFFFFFFF0, 0.7F, 2, signals, gains};
    const std::vector<float> expected = run(Backend::portable, channel, count);
    for (const Backend backend : available_backends()) {
      CHECK(run(backend, channel, count) == expected);
    }
  }
}

// The test of the Python package holds this sequence to its definition; this pins it on every CPU.
void the_sequence_is_the_same_on_every_machine() {
  for (const Backend backend : available_backends()) {
    std::uint32_t digest = 0;
    for (const float sample : run(backend, {.key = {1, 2, 3, 4}}, 1 << 18)) {
      std::uint32_t bits = 0;
      std::memcpy(&bits, &sample, sizeof bits);
      digest = digest * 31 + bits;
    }
    CHECK(digest == 2457295550U);
  }
}

}  // namespace

int main() {
  return test::run(threefry_gives_its_published_answers, the_radius_is_right_to_the_end_of_the_tail,
                   back_ends_agree_at_awkward_lengths, the_sequence_is_the_same_on_every_machine);
}
