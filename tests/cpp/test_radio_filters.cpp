// The kernels of version 2 of the signal against plain sums in doubles. Every buffer has its exact
// size, so that a sanitizer sees a read beyond it.
#include <cmath>
#include <complex>
#include <random>
#include <vector>

#include "check.hpp"
#include "radio/algebra.hpp"
#include "radio/uplink/filters.hpp"

namespace {

using namespace cfma;
using namespace cfma::radio;
using Exact = std::complex<double>;
using Counts = std::vector<std::int16_t>;

constexpr double kCycles = 0.031;

template <class T>
std::vector<T> uniform(std::size_t count, double limit) {
  std::mt19937 random(count);
  std::vector<T> values(count);
  for (T& value : values)
    value = static_cast<T>(limit * (static_cast<double>(random() % 2001) / 1000 - 1));
  return values;
}

template <class T>
Exact pair(const std::vector<T>& values, std::size_t i) {
  return {static_cast<double>(values[2 * i]), static_cast<double>(values[2 * i + 1])};
}

Exact carrier(std::size_t row) {
  return std::polar(1.0, kCycle * kCycles * static_cast<double>(row));
}

Turns turns_of(Backend backend) {
  Spin spin{{},
            {},
            static_cast<float>(carrier(kGroup).real()),
            static_cast<float>(carrier(kGroup).imag())};
  for (std::size_t i = 0; i < kGroup; ++i) {
    spin.re[i] = static_cast<float>(carrier(i).real());
    spin.im[i] = static_cast<float>(carrier(i).imag());
  }
  Turns turns{};
  CFMA_KERNEL(backend, unroll_spin)(spin, kRows, turns);
  return turns;
}

void turn_matches_the_library() {
  for (const double cycles : uniform<double>(500, 30.0123)) {
    const auto [re, im] = turn(cycles);
    CHECK(std::abs(Exact(re, im) - std::polar(1.0, kCycle * cycles)) < 1e-12);
  }
}

// A large `level` makes counts take the way of floats.
template <class T>
void check_beam(std::size_t sps, std::size_t antennas, std::size_t offset, float level) {
  constexpr std::size_t outputs = 80;
  const auto samples = uniform<T>(2 * antennas * sps * (outputs + kHalo + 1), 32767);
  const auto dc = uniform<float>(2 * antennas, 900);
  const auto weights = uniform<float>(2 * sps * antennas, 0.2 / static_cast<double>(antennas));
  const auto own = uniform<std::int16_t>(kSpan * sps, 5000 / std::sqrt(sps));
  Counts taps(own.size() + 2 * (sps + 1));
  std::copy(own.begin(), own.end(), &taps[sps + 1]);
  Counts first;
  for (const Backend backend : available_backends()) {
    const Turns turns = turns_of(backend);
    std::vector<float> scratch(filter_scratch(antennas, sps));
    Counts out(2 * outputs);
    const SampleType type = sizeof(T) == 2 ? SampleType::int16 : SampleType::float32;
    const Beam beam{weights.data(), &turns, offset, &taps[sps + 1], out.data()};
    CFMA_KERNEL(backend, filter_beams)
    ({type, samples.data(), antennas, sps, outputs, dc.data(), scratch.data()}, &beam, 1, level, 0);
    if (first.empty()) first = out;
    CHECK(out == first);
  }
  double worst = 0;
  for (std::size_t m = 0; m < outputs; ++m) {
    Exact sum;
    for (std::size_t j = 0; j < own.size(); ++j) {
      const std::size_t t = m * sps + offset + j;
      for (std::size_t a = 0; a < antennas; ++a) {
        sum += (pair(samples, t * antennas + a) - pair(dc, a)) *
               pair(weights, t % sps * antennas + a) * carrier(t / sps) *
               std::ldexp(own[j], kHeadroomBits - 15);
      }
    }
    worst = std::max(worst, std::abs(pair(first, m) - sum));
  }
  CHECK(worst < 5);
}

void beams_are_combined_and_filtered() {
  for (const std::size_t sps : {2, 3, 16}) {
    for (const std::size_t antennas : {1, 2, 5}) {
      for (const std::size_t offset : {std::size_t{0}, 7 * sps + 1, 8 * sps}) {
        check_beam<std::int16_t>(sps, antennas, offset, 1);
        check_beam<std::int16_t>(sps, antennas, offset, 1e9F);
        check_beam<float>(sps, antennas, offset, 1);
      }
    }
  }
}

void beams_are_filtered_jointly() {
  constexpr std::size_t beams = 3;
  constexpr std::size_t outputs = 64;
  const auto in = uniform<std::int16_t>(2 * beams * kMostOutputs, 9000);
  const auto own = uniform<std::int16_t>(2 * beams * kJointTaps, 9000);
  Counts taps;
  for (std::size_t i = 0; i < own.size(); i += 2) {
    taps.insert(taps.end(), {own[i], static_cast<std::int16_t>(-own[i + 1]), own[i + 1], own[i]});
  }
  for (const Backend backend : available_backends()) {
    const Turns turns = turns_of(backend);
    Counts out(2 * outputs);
    CFMA_KERNEL(backend, filter_jointly)(
        {in.data(), beams, outputs, taps.data(), 1e-5F, &turns, out.data()});
    for (std::size_t m = 0; m < outputs; ++m) {
      Exact sum;
      for (std::size_t t = 0; t < beams * kJointTaps; ++t) {
        sum += pair(own, t) * pair(in, t / kJointTaps * kMostOutputs + m + t % kJointTaps);
      }
      CHECK(std::abs(pair(out, m) - 1e-5 * sum * carrier(m)) < 0.75);
    }
  }
}

}  // namespace

int main() {
  return cfma::test::run(turn_matches_the_library, beams_are_combined_and_filtered,
                         beams_are_filtered_jointly);
}
