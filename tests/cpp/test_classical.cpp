// The classical quantizers against a search through every coset of D_n, on every back end.
#include <algorithm>
#include <bit>
#include <cmath>
#include <cstdint>
#include <numbers>
#include <random>
#include <stdexcept>
#include <vector>

#include "check.hpp"
#include "lattice/classical/classical.hpp"

namespace {

using cfma::Classical;
using Counts = std::vector<std::int16_t>;
using Reals = std::vector<double>;

std::vector<std::uint32_t> span(std::initializer_list<std::uint32_t> basis) {
  std::vector<std::uint32_t> words{0};
  for (const std::uint32_t row : basis) {
    for (std::size_t i = 0, size = words.size(); i < size; ++i) words.push_back(words[i] ^ row);
  }
  return words;
}

std::vector<std::uint32_t> golay_code() {
  return span({0xA6C00C, 0x6CA00A, 0x6AC0C0, 0xC6A0A0, 0xCCCC00, 0xAAAA00, 0x0000FF, 0x000F0F,
               0x00F00F, 0x0F000F, 0xF0000F, 0x11111E});
}

// The squared distance to the points shift + step/2·word + step·z whose Σz has the given parity.
double coset_distance(const Reals& x, double step, std::uint32_t word, double shift, long parity) {
  double total = 0;
  double worst = 0;
  for (std::size_t i = 0; i < x.size(); ++i) {
    const double moved = x[i] - shift - step / 2 * (word >> i & 1U);
    const long z = std::lrint(moved / step);
    const double error = std::fabs(moved - step * static_cast<double>(z));
    parity += z;
    total += error * error;
    worst = std::max(worst, error);
  }
  return parity % 2 == 0 ? total : total + step * (step - 2 * worst);
}

// The squared distance from x to unit·Λ.
double distance(Classical lattice, const Reals& x, double unit) {
  double least = INFINITY;
  const auto search = [&](const std::vector<std::uint32_t>& code, double step, double shift,
                          long parity) {
    for (const std::uint32_t word : code) {
      least = std::min(least, coset_distance(x, step * unit, word, shift * unit, parity));
    }
  };
  switch (lattice) {
    case Classical::z:
      return std::pow(std::remainder(x[0], unit), 2);
    case Classical::a2:
      for (const double shift : {0.0, 0.5}) {
        const double height = unit * std::numbers::sqrt3;
        least = std::min(least, std::pow(std::remainder(x[0] - shift * unit, unit), 2) +
                                    std::pow(std::remainder(x[1] - shift * height, height), 2));
      }
      break;
    case Classical::d4:
      search({0}, 1, 0, 0);
      break;
    case Classical::e8:
      search({0, 0xFF}, 1, 0, 0);
      break;
    case Classical::bw16:
      search(span({0xFFFF, 0xAAAA, 0xCCCC, 0xF0F0, 0xFF00}), 2, 0, 0);
      break;
    case Classical::leech:
      search(golay_code(), 4, 0, 0);
      search(golay_code(), 4, 1, 1);
  }
  return least;
}

// Whether x - residual is a point of unit·Λ, and none is nearer.
bool is_nearest(Classical lattice, Reals x, const Reals& residual, double unit) {
  double norm = 0;
  for (std::size_t i = 0; i < x.size(); ++i) {
    norm += residual[i] * residual[i];
    x[i] -= residual[i];
  }
  if (distance(lattice, x, unit) > 1e-9) return false;
  for (std::size_t i = 0; i < x.size(); ++i) x[i] += residual[i];
  return std::fabs(distance(lattice, x, unit) - norm) < 1e-9;
}

// Full-range vectors, and vectors on a grid of half units, where ties and the extreme costs are.
Counts inputs(std::size_t dim, std::size_t count, int unit, std::mt19937& rng) {
  Counts q(dim * count);
  for (std::size_t i = 0; i < q.size(); ++i) {
    const int coarse = (static_cast<int>(rng() % 9) - 4) * (unit / 2);
    const int values[] = {static_cast<int>(rng() >> 16), coarse, -unit, -2 * unit,
                          rng() % 2 == 0 ? INT16_MIN : INT16_MAX};
    q[i] = static_cast<std::int16_t>(values[i / dim < 5 ? i / dim : i / dim % 2]);
  }
  return q;
}

template <class T>
Reals row(const std::vector<T>& values, std::size_t dim, std::size_t index) {
  return Reals(values.data() + index * dim, values.data() + (index + 1) * dim);
}

constexpr std::size_t kCount = 261;  // Whole blocks and a part of one, on every back end.

// The model is slow for Leech; the tests against fpylll cover many more points.
std::size_t checked_vectors(Classical lattice) { return lattice == Classical::leech ? 3 : kCount; }

void test_the_golay_code_has_759_octads() {
  const auto code = golay_code();
  CHECK(std::ranges::count_if(code, [](auto word) { return std::popcount(word) == 8; }) == 759);
}

void test_fixed_point() {
  std::mt19937 rng(1);  // NOLINT(bugprone-random-generator-seed)
  for (const auto& facts : cfma::kClassical) {
    const Classical lattice = cfma::classical_from_name(facts.name);
    if (lattice == Classical::a2) continue;  // Its points are off the grid.
    for (const int unit : {2, 256, 90, facts.max_unit, facts.max_unit + 2}) {
      const Counts q = inputs(facts.dim, kCount, unit, rng);
      Counts plain(q.size());
      cfma::portable::mod_fixed(lattice, unit, q.data(), plain.data(), kCount);
      for (std::size_t v = 0; v < checked_vectors(lattice); ++v) {
        CHECK(is_nearest(lattice, row(q, facts.dim, v), row(plain, facts.dim, v), unit));
      }
      for (const auto backend : cfma::available_backends()) {
        Counts in_place = q;
        CFMA_KERNEL(backend, mod_fixed)(lattice, unit, in_place.data(), in_place.data(), kCount);
        CHECK(in_place == plain);
      }
    }
  }
}

void test_floating_point() {
  std::mt19937 rng(2);  // NOLINT(bugprone-random-generator-seed)
  for (const auto& facts : cfma::kClassical) {
    const Classical lattice = cfma::classical_from_name(facts.name);
    Reals x(facts.dim * kCount);
    for (double& value : x) value = std::ldexp(static_cast<double>(rng()), -27) - 16;
    Reals plain(x.size());
    cfma::portable::nearest_points(lattice, x.data(), plain.data(), kCount);
    Reals residuals(x.size());
    std::ranges::transform(x, plain, residuals.begin(), std::minus());
    for (std::size_t v = 0; v < checked_vectors(lattice); ++v) {
      CHECK(is_nearest(lattice, row(x, facts.dim, v), row(residuals, facts.dim, v), 1));
    }
    for (const auto backend : cfma::available_backends()) {
      Reals points(x.size());
      CFMA_KERNEL(backend, nearest_points)(lattice, x.data(), points.data(), kCount);
      CHECK(points == plain);
    }
  }
}

void test_an_unknown_name_is_refused() {
  CHECK(cfma::test::throws<std::invalid_argument>([] { cfma::classical_from_name("E7"); }));
}

}  // namespace

int main() {
  return cfma::test::run(test_the_golay_code_has_759_octads, test_fixed_point, test_floating_point,
                         test_an_unknown_name_is_refused);
}
