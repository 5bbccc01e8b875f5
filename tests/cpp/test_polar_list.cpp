#include <algorithm>
#include <array>
#include <bit>
#include <limits>
#include <random>
#include <stdexcept>
#include <vector>

#include "check.hpp"
#include "lattice/polar_list.hpp"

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
Result quantize(cfma::Backend backend, const cfma::ListLattice& lattice, std::size_t list_size,
                const Bytes& windows) {
  Result result{windows};
  const std::size_t frames = windows.size() / lattice.n;
  std::vector<std::int8_t*> starts(frames);
  for (std::size_t f = 0; f < frames; ++f) starts[f] = &result.residuals[f];
  cfma::make_list_quantizer(backend, lattice, list_size)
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
  const std::uint8_t digit[] = {8, 7, 6, 6};
  const std::uint16_t check[] = {0, 0x100, 0, 0x100};
  const Bytes windows = random_bytes(4 * kFrames, 1);
  for (const auto backend : cfma::available_backends()) {
    const Result result = quantize(backend, {4, digit, check}, 32, windows);
    for (std::size_t f = 0; f < kFrames; ++f) {
      int nearest = std::numeric_limits<int>::max();
      for (int m = 0; m < 32; ++m) {
        const int u1 = m / 16 * 128;
        const int u2 = m / 4 % 4 * 64;
        const int u3 = m % 4 * 64;
        if (u1 / 128 != u3 / 64 % 2) continue;
        const int point[] = {u1 + u2 + u3, u1 + u3, u2 + u3, u3};
        int distance = 0;
        for (std::size_t j = 0; j < 4; ++j)
          distance += squared(windows[j * kFrames + f] - point[j]);
        nearest = std::min(nearest, distance);
      }
      int found = 0;
      for (std::size_t j = 0; j < 4; ++j) found += squared(result.residuals[j * kFrames + f]);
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
  for (const std::size_t list_size : {1, 3, 8, 16, 29}) {
    const cfma::ListLattice lattice{kN, digit.data(), check.data()};
    const Result expected = quantize(cfma::Backend::portable, lattice, list_size, windows);
    for (const auto backend : cfma::available_backends()) {
      CHECK(quantize(backend, lattice, list_size, windows) == expected);
    }
    int distance = 0;
    const auto best = cfma::available_backends().front();
    for (const int e : quantize(best, {kN, digit.data()}, list_size, windows).residuals) {
      distance += squared(e);
    }
    CHECK(distance < last_distance);
    last_distance = distance;
  }
}

void bad_lattices_are_refused() {
  const std::uint8_t digit[] = {8, 7, 0, 7};
  const std::uint16_t check[] = {1, 1};
  const auto refused = [](const cfma::ListLattice& lattice, std::size_t list_size) {
    return cfma::test::throws<std::invalid_argument>(
        [&] { cfma::make_list_quantizer(cfma::Backend::portable, lattice, list_size); });
  };
  CHECK(!refused({2, digit}, 32));
  CHECK(refused({2, digit}, 33));
  CHECK(refused({2, digit, check}, 8));
  CHECK(refused({3, digit}, 8));
  CHECK(refused({4, digit}, 8));
}

}  // namespace

int main() {
  return cfma::test::run(a_full_list_finds_the_nearest_point_that_passes,
                         back_ends_agree_and_lists_find_nearer_points, bad_lattices_are_refused);
}
