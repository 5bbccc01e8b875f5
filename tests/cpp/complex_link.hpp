// A small complex link on Barnes-Wall lattices, for the tests of flat and of wideband links.
#pragma once

#include <cmath>

#include "codec/complex_decoder.hpp"
#include "codec/encoder.hpp"
#include "inputs.hpp"

namespace cfma::test {

inline constexpr double kUnitVariance = 1;

struct TestLink {
  static constexpr int kFracBits = 6;
  static constexpr double kAmplitude = 300;
  std::size_t n;
  std::size_t users;
  std::size_t antennas;
  std::size_t runs = 0;    // 0 on a flat link.
  bool has_lists = false;  // A short one at both ends, and then a long one at the receiver.

  std::size_t length() const { return std::bit_ceil(n); }
  std::size_t run_count() const { return std::max<std::size_t>(runs, 1); }
  Bytes profile(int base) const {
    Bytes levels = barnes_wall(length(), base);
    levels.resize(n);
    return levels;
  }
  // Four bits, of which the first four coordinates hold the parity.
  std::vector<std::uint16_t> check() const {
    if (!has_lists) return {};
    std::vector<std::uint16_t> columns = random_values<std::uint16_t>(n, 7, 15);
    for (int i = 0; i < 4; ++i) columns[i] = 1 << i;
    return columns;
  }
  Format format() const {
    Format made{length(), kFracBits, 99, std::vector<std::uint16_t>(users), length() - n};
    if (runs != 0) made.order = interleaved_order(n);
    return made;
  }
  PolarLabeling labeling() const {
    if (has_lists) return {profile(0), profile(2), check(), {0, 1, 2, 3}};
    return {profile(0), profile(2)};
  }
  Lattice lattice(int base, const std::vector<std::size_t>& lists,
                  const std::vector<std::uint16_t>& columns) const {
    if (has_lists) return SclLattice(PolarLattice(profile(base)), ListSizes(lists), columns);
    return PolarLattice(profile(base));
  }
  std::size_t bits() const { return 2 * labeling().bits(); }
  // About the deviation of a point mod the shaping lattice.
  double scale() const { return 0.9 * std::sqrt(std::sqrt(static_cast<double>(length()))); }
  EqualiserSpec plan() const {
    EqualiserSpec spec{antennas, std::vector(users, scale()), std::vector(users, Complex{1, 0}),
                       kAmplitude, kFracBits};
    spec.wideband = runs != 0;
    return spec;
  }
  ComplexDecoderSpec receiver() const {
    const std::vector<Output> outputs(users, {labeling(), {1}});
    return {format(), lattice(0, {4, 40}, check()), outputs, plan()};
  }

  // Each part is uniform within ±1, and exact on any platform. Each run adds a little of its own.
  std::vector<Complex> gains(std::size_t frames) const {
    const Counts parts = random_values<std::int16_t>(2 * frames * antennas * users, 5);
    const Counts own = random_values<std::int16_t>(parts.size() * run_count(), 8, runs ? 4095 : 0);
    std::vector<Complex> made;
    for (std::size_t i = 0; i < own.size() / 2; ++i) {
      const std::int16_t* const shared = &parts[i / run_count() * 2];
      made.push_back({(shared[0] + own[2 * i]) / 32768.0, (shared[1] + own[2 * i + 1]) / 32768.0});
    }
    return made;
  }

  // Random messages through these gains, in noise of about unit variance.
  std::vector<float> send(const std::vector<Complex>& h, Backend backend,
                          std::vector<Bytes>& sent) const {
    const std::size_t frames = h.size() / (antennas * users * run_count());
    std::vector<float> y;
    for (const auto noise : random_values<std::uint8_t>(2 * frames * antennas * n, 2)) {
      y.push_back(static_cast<float>(noise % 3) - 1);
    }
    for (std::size_t k = 0; k < users; ++k) {
      sent.push_back(random_values<std::uint8_t>(frames * bits(), 3 + k, 1));
      std::vector<float> x(2 * frames * n);
      const FrameArray message("bits", sent[k].data(), frames, bits());
      EncodeJob job{&message};
      job.step = static_cast<float>(kAmplitude / (std::sqrt(2) * scale() * (1 << kFracBits)));
      job.samples = x.data();
      Encoder({format(), k, labeling(), lattice(2, {4}, {}), true}, backend)
          .encode(batch(frames, 2), job);
      for (std::size_t row = 0; row < frames * antennas; ++row) {
        const float* const from = &x[2 * (row / antennas) * n];
        const Complex* const own = &h[(row * users + k) * run_count()];
        for (std::size_t j = 0; j < n; ++j) {
          const Complex heard = own[j * run_count() / n] * Complex{from[2 * j], from[2 * j + 1]};
          y[2 * (row * n + j)] += static_cast<float>(heard.re);
          y[2 * (row * n + j) + 1] += static_cast<float>(heard.im);
        }
      }
    }
    return y;
  }

  template <class Sample>
  std::vector<Bytes> decode(Backend backend, const std::vector<Sample>& y,
                            const FrameArray& matrices, const FrameArray* noise_var) const {
    const std::size_t frames = y.size() / (2 * n * antennas);
    std::vector<Bytes> messages(users, Bytes(frames * bits()));
    const FrameArray samples("y", y.data(), frames, y.size() / frames);
    const double adc_step = std::is_integral_v<Sample> ? 0.25 : 0;
    ComplexDecoder(receiver(), backend)
        .decode(batch(frames, 2), samples, {&matrices, noise_var, run_count(), adc_step},
                decoded_into(messages));
    return messages;
  }

  template <class Sample>
  std::vector<Bytes> decode(Backend backend, const std::vector<Sample>& y,
                            const std::vector<Complex>& h) const {
    const std::size_t size = antennas * users * run_count();
    const FrameArray noise_var("noise_var", &kUnitVariance, 1, 1);
    return decode(backend, y, {"h", &h[0].re, h.size() / size, 2 * size}, &noise_var);
  }

  bool messages_survive_fading(std::size_t frames, Backend backend) const {
    std::vector<Bytes> sent;
    const std::vector<float> y = send(gains(frames), backend, sent);
    return decode(backend, y, gains(frames)) == sent;
  }
};

}  // namespace cfma::test
