#include <cmath>
#include <complex>
#include <deque>
#include <random>
#include <vector>

#include "check.hpp"
#include "ofdm/combine.hpp"
#include "ofdm/crc24.hpp"
#include "ofdm/estimate.hpp"

namespace {

using namespace cfma;
using Floats = std::vector<float>;

std::mt19937 seeded(unsigned seed) { return std::mt19937(seed); }

Floats uniform(std::mt19937& rng, std::size_t count, float low = -1, float high = 1) {
  Floats values(count);
  for (float& value : values)
    value = low + (high - low) * static_cast<float>(rng() >> 8) * 0x1p-24F;
  return values;
}

std::complex<double> pair_at(const Floats& values, std::size_t index) {
  return {values[2 * index], values[2 * index + 1]};
}

void the_crc_is_the_published_one_at_every_length() {
  const std::uint8_t digits[] = {'1', '2', '3', '4', '5', '6', '7', '8', '9'};
  CHECK(crc24(digits, 72) == 0x21CF02);
  std::mt19937 rng = seeded(1);
  std::vector<std::uint8_t> bytes;
  std::uint32_t expected = 0xB704CE;
  for (std::size_t bits = 0; bits < 300; ++bits) {
    CHECK(crc24(bytes.data(), bits) == expected);
    if (bits % 8 == 0) bytes.push_back(static_cast<std::uint8_t>(rng()));
    expected = expected << 1 ^ (bytes.back() >> (7 - bits % 8) & 1U) << 24;
    if (expected >> 24 != 0) expected ^= 0x1864CFB;
  }
}

// Hᴴ·y for one user and sample.
std::complex<double> matched(const Floats& h, const Floats& y, std::size_t users, std::size_t n,
                             std::size_t user, std::size_t i) {
  std::complex<double> sum;
  for (std::size_t a = 0; a < y.size() / (2 * n); ++a) {
    sum += std::conj(pair_at(h, (a * users + user) * n + i)) * pair_at(y, a * n + i);
  }
  return sum;
}

void the_equivalent_slot_has_the_same_matched_filter() {
  std::mt19937 rng = seeded(2);
  for (const std::size_t users : {1, 3, 8}) {
    const std::size_t antennas = 9;
    const std::size_t n = 5 * users + 8;
    const Floats y = uniform(rng, 2 * antennas * n);
    const Floats h = uniform(rng, 2 * antennas * users * n);
    const Floats x = uniform(rng, 2 * n);
    const Floats noise(n, 4);
    std::vector<Floats> results;
    for (const Backend backend : available_backends()) {
      Floats state(2 * Kept::rows(users) * n);
      Floats samples(2 * users * n);
      Floats gains(2 * users * users * n);
      const Kept kept{state.data(), users, n, 3};
      CFMA_KERNEL(backend, keep_slot)(kept, antennas, y.data(), h.data(), noise.data());
      CFMA_KERNEL(backend, equivalent_slot)(kept, samples.data(), gains.data());
      for (std::size_t i = 0; i < users * n; ++i) {
        const auto expected = matched(h, y, users, n, i / n, i % n) / 4.0;
        CHECK(std::abs(matched(gains, samples, users, n, i / n, i % n) - expected) < 1e-4);
      }
      CFMA_KERNEL(backend, drop_user)(kept, users / 2, x.data());
      if (users > 2) CFMA_KERNEL(backend, drop_user)(kept, 0, nullptr);
      results.push_back(state);
      CHECK(state == results[0]);
    }
  }
}

// Tables of random numbers, each in memory of its own exact size. They estimate nothing, but take
// the kernels down all their paths. The tests of the Python package have the true ones.
struct RandomTables {
  RandomTables(std::mt19937& rng, std::size_t users, std::size_t length, std::size_t dims) {
    t.users = users;
    t.antennas = 3;
    t.subcarriers = users * length + 7;
    t.symbols = 7;
    t.pilot_symbols = t.modes = t.windows = 2;
    t.delays = 2 * kStrip;
    t.span = whole_strips(users * (length + 3) + 7) + kStrip;
    t.max_drift = 0.5F;
    const auto table = [&](std::size_t size, float low = -0.2F) {
      return floats.emplace_back(uniform(rng, size, low, 0.2F)).data();
    };
    bounds[2] = static_cast<std::uint32_t>(t.subcarriers);
    t.symbol_order = order;
    t.bounds = bounds;
    t.prior = table(t.delays, 0.01F);
    t.mode_weights = table(4, 0.1F);
    t.mode_shares = table(2, 0.1F);
    for (std::size_t k = 0; k < users; ++k) {
      Floats& identity = floats.emplace_back(dims * whole_strips(dims));
      Floats& transposed = floats.emplace_back(t.delays * whole_strips(dims));
      Floats& basis = floats.emplace_back(uniform(rng, dims * length));
      basis[0] = 50;  // So that the user stands out from the noise.
      float* const steering = table(dims * t.delays);
      for (std::size_t d = 0; d < dims; ++d) {
        identity[d * (whole_strips(dims) + 1)] = 1;
        for (std::size_t g = 0; g < t.delays; ++g) {
          // Its rows must be even and odd in turn, or the covariance is not positive.
          if (g >= kStrip)
            steering[d * t.delays + g] =
                steering[d * t.delays + g - kStrip] * (d % 2 == 0 ? 1.0F : -1.0F);
          transposed[g * whole_strips(dims) + d] = steering[d * t.delays + g];
        }
      }
      t.combs[k] = {length,
                    dims,
                    0.1F,
                    starts,
                    table(2 * length * t.columns()),
                    basis.data(),
                    steering,
                    transposed.data(),
                    identity.data(),
                    table(t.delays * t.span),
                    table(2 * t.span),
                    table(t.delays * kProbes),
                    table(kProbes * t.span, 0)};
    }
  }

  SlotTables t;
  std::deque<Floats> floats;
  std::uint32_t order[7] = {1, 5, 0, 2, 3, 4, 6};
  std::uint32_t starts[2] = {0, 7};
  std::uint32_t bounds[3] = {0, 9, 0};
};

void the_estimators_of_all_back_ends_agree() {
  std::mt19937 rng = seeded(3);
  const std::size_t sizes[][3] = {{1, 60, 21}, {2, 33, 17}, {8, 5, 5}};
  for (const auto& [users, length, dims] : sizes) {
    const RandomTables tables(rng, users, length, dims);
    const SlotTables& t = tables.t;
    const std::size_t n = t.data_symbols() * t.subcarriers;
    const Floats grid = uniform(rng, 2 * t.antennas * t.symbols * t.subcarriers, -1e20F, 1e20F);
    const Floats gain_shapes = uniform(rng, t.modes * kStrip);
    const Floats noise_shapes = uniform(rng, (t.modes + 1) * kStrip, 0);
    std::vector<std::vector<Floats>> results;
    for (const Backend backend : available_backends()) {
      std::vector<double> levels(t.antennas);
      std::vector<std::uint8_t> present(users);
      Floats taps(users * t.modes * t.taps_size());
      Floats terms((t.modes + 1) * t.subcarriers);
      Floats y(2 * t.antennas * n);
      Floats h(users * y.size());
      Floats noise(n);
      float motion = 0;
      const SlotEstimates slot{levels.data(), present.data(), taps.data(), terms.data(), &motion};
      const RunShapes shapes{t.data_symbols(), gain_shapes.data(), noise_shapes.data()};
      CFMA_KERNEL(backend, estimate_slots)(t, grid.data(), 0, 1, slot);
      CFMA_KERNEL(backend, expand_estimates)(t, slot, shapes, h.data(), noise.data(), {});
      CFMA_KERNEL(backend, demap_grid)(t, grid.data(), levels.data(), y.data());
      CHECK(present[0] == 1 && h[0] != 0 && std::isfinite(noise.back()));
      const double first_sample = y[0] * levels[0];
      CHECK(std::abs(first_sample / grid[0] - 1) < 1e-6);
      results.push_back({taps, terms, y, h, noise, {motion}});
      CHECK(results.back() == results[0]);
    }
  }
}

}  // namespace

int main() {
  return test::run(the_crc_is_the_published_one_at_every_length,
                   the_equivalent_slot_has_the_same_matched_filter,
                   the_estimators_of_all_back_ends_agree);
}
