// The kernels of fading channels against plain loops, at lengths that fill no vector.
#include <cmath>
#include <complex>
#include <vector>

#include "channel/capacity.hpp"
#include "channel/faded.hpp"
#include "channel/noise.hpp"
#include "channel/product.hpp"
#include "check.hpp"

namespace {

using namespace cfma;
using Pair = std::complex<float>;
using Pairs = std::vector<Pair>;

float* floats(Pairs& values) { return reinterpret_cast<float*>(values.data()); }

Pairs white(std::size_t count, std::uint32_t key) {
  Pairs values(count);
  portable::gaussian_channel({.key = {key}, .sigma = std::sqrt(0.5F)}, floats(values), 2 * count);
  return values;
}

void products_add_their_terms_in_order() {
  for (const std::size_t columns : {1, 2, 3, 7, 12, 21}) {
    const MatrixProduct shape{5, 3, columns, 6, 2, 2 * columns};
    Pairs left = white(15, 1);
    Pairs right = white(3 * columns, 2);
    Pairs expected(5 * columns);
    for (std::size_t i = 0; i < expected.size(); ++i) {
      Pair by_re;
      Pair by_im;
      for (std::size_t t = 0; t < 3; ++t) {
        by_re += right[t * columns + i % columns] * left[i / columns * 3 + t].real();
        by_im += right[t * columns + i % columns] * left[i / columns * 3 + t].imag();
      }
      expected[i] = by_re + Pair(-by_im.imag(), by_im.real());
    }
    for (const Backend backend : available_backends()) {
      Pairs out(expected.size());
      CFMA_KERNEL(backend, matrix_product)(shape, floats(left), floats(right), floats(out));
      CHECK(out == expected);
    }
  }
}

void each_run_gets_its_gains() {
  constexpr std::size_t kLength = 315;
  for (const std::size_t runs : {1, 21, 105, 315}) {
    Pairs x = white(2 * kLength, 1);
    Pairs h = white(6 * runs, 2);
    Pairs expected = white(9 * kLength, 3);  // Three frames, of which the first is skipped.
    expected.erase(expected.begin(), expected.begin() + 3 * kLength);
    for (std::size_t i = 0; i < expected.size(); ++i) {
      const Pair sent = x[i / (3 * kLength) * kLength + i % kLength];
      const Pair gain = h[i / (kLength / runs)];
      expected[i] += sent * gain.real() + Pair(-sent.imag(), sent.real()) * gain.imag();
    }
    const float* const signal = floats(x);
    const float deviation = 1;
    const FadedChannel channel{{3},  1,       2,         3,        1,         kLength,
                               runs, &signal, floats(h), 6 * runs, &deviation};
    for (const Backend backend : available_backends()) {
      Pairs y(expected.size());
      CHECK(CFMA_KERNEL(backend, faded_channel)(channel, floats(y)) && y == expected);
    }
  }
}

// On one antenna, a set's determinant is 1 + P·Σ|h|².
void the_least_power_meets_the_tightest_bound() {
  constexpr std::size_t kRuns = 11;
  const double rates[8] = {0.1, 0.9, 0.3, 0.2, 1.5, 0.1, 0.4, 0.2};
  Pairs h = white(8 * kRuns, 1);
  for (std::size_t run = 0; run < kRuns; ++run) h[kRuns + run] *= 0.1F;
  for (const Backend backend : available_backends()) {
    double power = 0;
    CFMA_KERNEL(backend, wideband_min_power)({floats(h), 1, 1, 8, kRuns}, rates, &power);
    double least = 1;
    for (unsigned set = 1; set < 256; ++set) {
      double margin = 0;
      for (std::size_t run = 0; run < kRuns; ++run) {
        double received = 1;
        for (std::size_t k = 0; k < 8; ++k) {
          if ((set >> k & 1) == 0) continue;
          received += power * std::norm(h[k * kRuns + run]);
          margin -= rates[k];
        }
        margin += std::log2(received);
      }
      least = std::min(least, margin);
    }
    CHECK(std::abs(least) < 1e-5);
  }
}

}  // namespace

int main() {
  return test::run(products_add_their_terms_in_order, each_run_gets_its_gains,
                   the_least_power_meets_the_tightest_bound);
}
