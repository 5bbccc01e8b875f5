// The front end's kernels against plain loops, and the whole front end on a known channel.
#include <algorithm>
#include <cmath>
#include <complex>
#include <limits>
#include <numbers>
#include <random>
#include <vector>

#include "check.hpp"
#include "radio/aligned/front_end.hpp"
#include "radio/crc.hpp"

namespace {

using namespace cfma;
using namespace cfma::radio;
using Exact = std::complex<double>;
using namespace cfma::radio::aligned;

std::mt19937 seeded() { return std::mt19937(7); }  // NOLINT(bugprone-random-generator-seed)

std::vector<std::int16_t> full_range(std::size_t count) {
  auto random = seeded();
  std::vector<std::int16_t> values(count);
  for (auto& value : values) value = static_cast<std::int16_t>(random());
  return values;
}

Exact sample(const std::vector<std::int16_t>& values, std::size_t i) {
  return {static_cast<double>(values[2 * i]), static_cast<double>(values[2 * i + 1])};
}

std::uint32_t bitwise_crc(const std::vector<std::uint8_t>& bytes) {
  std::uint32_t crc = ~0U;
  for (const std::uint8_t byte : bytes) {
    crc ^= byte;
    for (int bit = 0; bit < 8; ++bit) crc = (crc & 1) != 0 ? crc >> 1 ^ 0x82F63B78 : crc >> 1;
  }
  return ~crc;
}

void checksums_match_a_bitwise_crc() {
  CHECK(bitwise_crc({'1', '2', '3', '4', '5', '6', '7', '8', '9'}) == 0xE3069283);
  const auto values = full_range(99);
  const std::vector<std::uint8_t> rows(values.begin(), values.end());
  for (const Backend backend : available_backends()) {
    for (std::ptrdiff_t size = 0; size <= 33; ++size) {
      std::uint32_t out[3];
      CFMA_KERNEL(backend, frame_checksums)(rows.data(), 3, 33, size, 0x0102, 254, out);
      std::vector<std::uint8_t> third = {2, 1, 0, 0, 0, 0, 0, 0, 0, 1, 0, 0, 0, 0, 0, 0};
      std::copy_n(rows.begin() + 66, size, std::back_inserter(third));
      CHECK(out[2] == bitwise_crc(third));
    }
  }
}

void corrections_round_and_saturate() {
  const auto integers = full_range(2 * kBody);
  const std::vector<float> floats(integers.begin(), integers.end());
  const Correction correction{100, -300, 0.9F, 0.8F};
  Spin spin{{}, {}, std::cos(0.16F), std::sin(0.16F)};
  for (std::size_t i = 0; i < kGroup; ++i) {
    spin.re[i] = std::cos(0.01F * static_cast<float>(i));
    spin.im[i] = std::sin(0.01F * static_cast<float>(i));
  }
  std::vector<std::int16_t> plain(2 * kBody);
  portable::correct_body(SampleType::int16, integers.data(), correction, spin, plain.data());
  for (std::size_t i = 0; i < kBody; ++i) {
    const Exact exact = (sample(integers, i) - Exact(100, -300)) * Exact(0.9, 0.8) *
                        std::polar(1.0, 0.01 * static_cast<double>(i));
    CHECK(std::abs(plain[2 * i] - std::clamp(exact.real(), -32767.0, 32767.0)) < 0.6);
    CHECK(std::abs(plain[2 * i + 1] - std::clamp(exact.imag(), -32767.0, 32767.0)) < 0.6);
  }
  for (const Backend backend : available_backends()) {
    const auto correct = CFMA_KERNEL(backend, correct_body);
    std::vector<std::int16_t> out(2 * kBody);
    correct(SampleType::int16, integers.data(), correction, spin, out.data());
    CHECK(out == plain);
    correct(SampleType::float32, floats.data(), correction, spin, out.data());
    CHECK(out == plain);
    for (const float value : {std::numeric_limits<float>::quiet_NaN(), 1e38F, -1e38F}) {
      const std::vector<float> bad(2 * kBody, value);
      correct(SampleType::float32, bad.data(), correction, spin, out.data());
      CHECK(std::ranges::all_of(out, [](int count) { return std::abs(count) == 32767; }));
    }
  }
}

void extremes_are_counted() {
  auto integers = full_range(6 * kSegment);
  for (std::size_t i = 0; i < integers.size(); ++i) {
    integers[i] = std::clamp<std::int16_t>(integers[i], 5, i < 2 * kSegment ? 20000 : 30000);
  }
  const std::vector<float> floats(integers.begin(), integers.end());
  const auto count = [&](int value) -> std::uint64_t {
    return std::ranges::count(integers, value);
  };
  for (const Backend backend : available_backends()) {
    Extremes seen[2];
    for (std::size_t i = 0; i < integers.size(); i += 2 * kSegment) {
      CFMA_KERNEL(backend, note_extremes)(SampleType::int16, &integers[i], seen[0]);
      CFMA_KERNEL(backend, note_extremes)(SampleType::float32, &floats[i], seen[1]);
    }
    for (const Extremes& extremes : seen) {
      CHECK(extremes.at_top == count(30000) && extremes.at_bottom == count(5));
    }
  }
}

void blocks_are_correlated() {
  const auto values = full_range(2 * (2 * kBlock + kLag));
  std::vector<float> plain(6);
  portable::correlate_blocks(SampleType::int16, values.data(), 2, plain.data());
  Exact mean;
  Exact product;
  double energy = 0;
  for (std::size_t i = kBlock; i < 2 * kBlock; ++i) mean += sample(values, i) / double{kBlock};
  for (std::size_t i = kBlock; i < 2 * kBlock; ++i) {
    energy += std::norm(sample(values, i) - mean);
    product += (sample(values, i) - mean) * std::conj(sample(values, i + kLag));
  }
  CHECK(std::abs(plain[3] - energy) < 1e-5 * energy);
  CHECK(std::abs(Exact(plain[4], plain[5]) - product) < 1e-5 * energy);
  for (const Backend backend : available_backends()) {
    std::vector<float> out(6);
    CFMA_KERNEL(backend, correlate_blocks)(SampleType::int16, values.data(), 2, out.data());
    CHECK(out == plain);
  }
}

// The pilots halve at segment 25, and the tracker starts with the frequency a little wrong.
void the_front_end_undoes_the_channel_in_any_chunks() {
  constexpr std::size_t segments = 40;
  constexpr double frequency = 3e-4;
  const auto sent = full_range(2 * kBody * segments);
  Pilots pilots;
  for (std::size_t i = 0; i < kPilots; ++i) {
    pilots[i] = phasor(std::numbers::pi / 2 * static_cast<double>((i >> 2) * (i & 3)));
  }
  std::vector<float> air;
  for (std::size_t t = 0; t < segments * kSegment; ++t) {
    const std::size_t s = t / kSegment;
    const std::size_t i = t % kSegment;
    const Exact x = i < kPilots ? Exact(pilots[i].re, pilots[i].im) * (s < 25 ? 100.0 : 50.0)
                                : sample(sent, s * kBody + i - kPilots) / 200.0;
    const double phase = 1 + 2 * std::numbers::pi * frequency * static_cast<double>(t);
    const Exact y = x * std::polar(0.3, phase) + Exact(4, -2);
    air.insert(air.end(), {static_cast<float>(y.real()), static_cast<float>(y.imag())});
  }
  const auto run = [&](Backend backend, std::size_t chunk) {
    FrontEnd front(backend, SampleType::float32, Tracker(pilots, frequency + 1e-7, 1),
                   {{25, 100}, {segments, 50}}, 0, 1 / 200.0);
    std::vector<std::int16_t> all;
    for (std::size_t at = 0; at < air.size() / 2; at += chunk) {
      const std::size_t count = std::min(chunk, air.size() / 2 - at);
      std::vector<std::int16_t> out(2 * kBody * FrontEnd::most_bodies(count));
      out.resize(2 * kBody * front.push(&air[2 * at], count, false, out.data()));
      all.insert(all.end(), out.begin(), out.end());
    }
    CHECK(std::abs(front.tracker().frequency() - frequency) < 1e-9);
    CHECK(std::abs(front.tracker().gain() - 0.3) < 1e-5);
    return all;
  };
  const auto whole = run(Backend::portable, air.size());
  CHECK(std::ranges::equal(whole, sent, [](int a, int b) { return std::abs(a - b) <= 1; }));
  for (const Backend backend : available_backends()) {
    for (const std::size_t chunk : {101, 528, 5000}) CHECK(run(backend, chunk) == whole);
  }
}

}  // namespace

int main() {
  return cfma::test::run(checksums_match_a_bitwise_crc, corrections_round_and_saturate,
                         extremes_are_counted, blocks_are_correlated,
                         the_front_end_undoes_the_channel_in_any_chunks);
}
