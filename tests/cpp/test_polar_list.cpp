#include <algorithm>
#include <array>
#include <bit>
#include <limits>
#include <random>
#include <stdexcept>
#include <vector>

#include "check.hpp"
#include "lattice/polar/scl.hpp"

namespace {

using Bytes = std::vector<std::int8_t>;

Bytes random_bytes(std::size_t count, unsigned seed) {
  std::mt19937 random(seed);
  Bytes bytes(count);
  for (auto& byte : bytes) byte = static_cast<std::int8_t>(random());
  return bytes;
}

struct Result {
  Bytes residuals;
  std::array<bool, 64> passed{};
  bool operator==(const Result&) const = default;
};

// Sample j of frame f is windows[j * frames + f], as in a block of the receiver.
Result quantize(cfma::Backend backend, const cfma::WindowProfile& lattice, std::size_t list_size,
                const Bytes& windows) {
  Result result{windows};
  const std::size_t frames = windows.size() / lattice.n;
  std::vector<std::int8_t*> starts(frames);
  for (std::size_t f = 0; f < frames; ++f) starts[f] = &result.residuals[f];
  cfma::make_list_quantizer(backend, lattice, cfma::ListSizes({list_size}))
      ->quantize(starts.data(), frames, frames, result.passed.data());
  return result;
}

int squared(int residual) {
  const int doubled = 2 * static_cast<std::int8_t>(residual) + 1;
  return doubled * doubled;
}

// The lattice has 32 points mod 256, so a list of 32 tries them all. The check keeps half of them.
void a_full_list_finds_the_nearest_point_that_passes() {
  constexpr std::size_t kFrames = 37;
  constexpr std::size_t kN = 16;
  std::vector<std::uint8_t> digit(kN, 8);
  std::vector<std::uint16_t> check(kN);
  digit[13] = 7;
  digit[14] = digit[15] = 6;
  check[13] = check[15] = 0x100;
  const Bytes windows = random_bytes(kN * kFrames, 1);
  for (const auto backend : cfma::available_backends()) {
    const Result result = quantize(backend, {kN, digit.data(), check.data()}, 32, windows);
    for (std::size_t f = 0; f < kFrames; ++f) {
      int nearest = std::numeric_limits<int>::max();
      for (int m = 0; m < 32; ++m) {
        const int u13 = m / 16 * 128;
        const int u14 = m / 4 % 4 * 64;
        const int u15 = m % 4 * 64;
        if (u13 / 128 != u15 / 64 % 2) continue;
        int distance = 0;
        for (std::size_t j = 0; j < kN; ++j) {
          // Row i of G has ones where the bits of j are among those of i.
          const int point = u15 + ((j & 1) == 0 ? u14 : 0) + ((j & 2) == 0 ? u13 : 0);
          distance += squared(windows[j * kFrames + f] - point);
        }
        nearest = std::min(nearest, distance);
      }
      int found = 0;
      for (std::size_t j = 0; j < kN; ++j) found += squared(result.residuals[j * kFrames + f]);
      CHECK(found == nearest);
      CHECK(result.passed[f]);
    }
  }
}

void back_ends_agree_and_lists_find_nearer_points() {
  constexpr std::size_t kN = 256;
  constexpr std::size_t kFrames = 19;
  std::vector<std::uint8_t> digit(kN);
  std::vector<std::uint16_t> check(kN);
  for (std::size_t i = 0; i < kN; ++i) {
    digit[i] = static_cast<std::uint8_t>(8 - std::popcount(i) / 3);
    check[i] = static_cast<std::uint16_t>(digit[i] < 8 ? i % 4 : 0);
  }
  const Bytes windows = random_bytes(kN * kFrames, 2);
  int last_distance = std::numeric_limits<int>::max();
  for (const std::size_t list_size : {1, 3, 8, 16, 29, 100, 256}) {
    const cfma::WindowProfile lattice{kN, digit.data(), check.data()};
    const Result expected = quantize(cfma::Backend::portable, lattice, list_size, windows);
    for (const auto backend : cfma::available_backends()) {
      CHECK(quantize(backend, lattice, list_size, windows) == expected);
    }
    int distance = 0;
    const auto best = cfma::available_backends().front();
    for (const std::int8_t e : quantize(best, {kN, digit.data()}, list_size, windows).residuals) {
      distance += squared(e);
    }
    CHECK(distance < last_distance);
    last_distance = distance;
  }
}

void bad_lattices_are_refused() {
  std::uint8_t digit[32] = {};
  std::fill_n(digit, 24, 8);
  const std::uint16_t check[16] = {1};
  const auto refused = [](const cfma::WindowProfile& lattice, std::size_t list_size) {
    return cfma::test::throws<std::invalid_argument>([&] {
      cfma::make_list_quantizer(cfma::Backend::portable, lattice, cfma::ListSizes({list_size}));
    });
  };
  CHECK(!refused({16, digit}, 256));
  CHECK(refused({16, digit}, 257));
  CHECK(refused({16, digit, check}, 8));
  CHECK(refused({24, digit}, 8));
  CHECK(refused({32, digit}, 8));
}

}  // namespace

int main() {
  return cfma::test::run(a_full_list_finds_the_nearest_point_that_passes,
                         back_ends_agree_and_lists_find_nearer_points, bad_lattices_are_refused);
}
