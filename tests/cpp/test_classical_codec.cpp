// One user's bits through the encoder and the receiver on classical lattices, on every back end.
#include <cmath>
#include <random>
#include <stdexcept>
#include <vector>

#include "check.hpp"
#include "codec/encoder.hpp"
#include "codec/real_decoder.hpp"

namespace {

using namespace cfma;
using Basis = std::vector<std::vector<int>>;
using Bytes = std::vector<std::uint8_t>;

constexpr std::size_t kFrames = 69;
constexpr int kUnit = 24;

struct Case {
  Classical kind;
  Basis basis;
  int grid;
};

// scale·D_dim, with its last row replaced by ones for E8.
Basis checkerboard(std::size_t dim, int scale) {
  Basis basis(dim, std::vector<int>(dim));
  for (std::size_t i = 0; i < dim; ++i) {
    basis[i][0] += scale;
    basis[i][i] += scale;
  }
  if (dim == 8) basis[7].assign(8, 1);
  return basis;
}

void check_round_trip(const Case& each, std::size_t n, int radix, std::mt19937& rng) {
  const ClassicalLabeling labeling(n, each.basis, each.grid, {radix}, false);
  const auto period = static_cast<std::uint16_t>(labeling.period() * each.grid);
  const Format format{n, 0, 5, {period}};
  Bytes message(kFrames * labeling.bits());
  for (std::size_t i = 0; i < message.size(); ++i) message[i] = i < labeling.bits() ? 1 : rng() % 2;
  Batch batch;
  batch.frames = kFrames;

  std::vector<float> first;
  for (const Backend backend : available_backends()) {
    std::vector<float> samples(kFrames * n);
    const FrameArray bits("bits", message.data(), kFrames, labeling.bits());
    EncodeJob encode{&bits};
    encode.samples = samples.data();
    const ClassicalLattice shaping{each.kind, kUnit * radix, n};
    Encoder({format, 0, labeling, shaping}, backend).encode(batch, encode);
    if (first.empty()) first = samples;
    CHECK(samples == first);

    for (float& sample : samples) sample += static_cast<float>(rng() % 9) - 4;
    Bytes decoded(message.size());
    const Stage stage{ClassicalLattice{each.kind, kUnit, n}, {1 << 15}, {1}};
    RealDecoder({format, {stage}, {{labeling, {1}}}}, backend)
        .decode(batch, {"y", samples.data(), kFrames, n}, {}, {{decoded.data()}});
    CHECK(decoded == message);
  }
}

void test_round_trips() {
  std::mt19937 rng(1);  // NOLINT(bugprone-random-generator-seed)
  const Case cases[] = {{Classical::z, {{1}}, kUnit},
                        {Classical::a2, checkerboard(2, 1), kUnit / 2},
                        {Classical::d4, checkerboard(4, 1), kUnit},
                        {Classical::e8, checkerboard(8, 2), kUnit / 2}};
  for (const Case& each : cases) {
    for (const int radix : {1, 2, 3, 8, 10, 17, 127, 128}) {
      check_round_trip(each, each.basis.size(), radix, rng);
      check_round_trip(each, 136, radix, rng);
    }
  }
}

void test_bits_of_a_frame() {
  // 2^101 < 3^64 < 2^102 and 2^12 < 3^8 < 2^13.
  CHECK(ClassicalLabeling(72, {{1}}, 1, {3}, false).bits() == 101 + 12);
  CHECK(ClassicalLabeling(72, {{1}}, 1, {3}, true).bits() == 102 + 13);
  CHECK(ClassicalLabeling(72, {{1}}, 1, {8}, true).bits() == 216);
}

void test_bad_numbers_are_refused() {
  const auto refused = [](auto call) { return test::throws<std::invalid_argument>(call); };
  CHECK(refused([] { return ClassicalLabeling(6, checkerboard(4, 1), 1, {2}, false); }));
  CHECK(refused([] { return ClassicalLabeling(1, {{3}}, 1, {2}, false); }));
  CHECK(refused([] { return ClassicalLabeling(1, {{1}}, 0, {2}, false); }));
  CHECK(refused([] { return ClassicalLabeling(1, {{1}}, 1, {129}, false); }));
  CHECK(refused([] { ClassicalLattice{Classical::e8, 3, 8}.check(8, 0); }));
  CHECK(refused([] { ClassicalLattice{Classical::leech, 2048, 24}.check(24, 0); }));
  CHECK(refused([] { ClassicalLattice{Classical::leech, 2, 32}.check(32, 0); }));
}

}  // namespace

int main() {
  return cfma::test::run(test_round_trips, test_bits_of_a_frame, test_bad_numbers_are_refused);
}
