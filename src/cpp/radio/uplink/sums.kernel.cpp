#include "radio/uplink/sums.hpp"

#include "radio/iq.hpp"

namespace cfma::CFMA_ISA {
namespace iq {
namespace {

template <class T>
void sum_each_symbol(const T* in, std::size_t antennas, std::size_t sps, std::size_t symbols,
                     float* out) {
  for (std::size_t a = 0; a < antennas; ++a) {
    for (std::size_t m = 0; m < symbols; ++m, out += 2) {
      const T* sample = in + 2 * (m * sps * antennas + a);
      float re = 0;
      float im = 0;
      for (std::size_t p = 0; p < sps; ++p, sample += 2 * antennas) {
        re += static_cast<float>(sample[0]);
        im += static_cast<float>(sample[1]);
      }
      out[0] = re;
      out[1] = im;
    }
  }
}

}  // namespace
}  // namespace iq

// Every back end keeps the same eight sums of each kind.
void inner_products(const double* rows, std::size_t count, const double* with, std::size_t size,
                    double* out) {
  constexpr std::size_t kLanes = kLanesOf<F64>;
  constexpr std::size_t kVectors = 8 / kLanes;
  for (; count > 0; --count, rows += 2 * size, out += 2) {
    F64 straight[kVectors]{};
    F64 crossed[kVectors]{};
    for (std::size_t i = 0; i < 2 * size; i += 8) {
      unrolled<kVectors>([&](std::size_t v) {
        const F64 own = load<F64>(rows + i + v * kLanes);
        const F64 other = load<F64>(with + i + v * kLanes);
        straight[v] += own * other;
        crossed[v] += own * shuffle(other, other, [](std::size_t lane) { return lane ^ 1; });
      });
    }
    const auto total = [](const F64(&sums)[kVectors]) {
      Vector<double, 16> pairs[4];
      std::memcpy(pairs, sums, sizeof pairs);
      return (pairs[0] + pairs[2]) + (pairs[1] + pairs[3]);
    };
    out[0] = total(straight)[0] + total(straight)[1];
    out[1] = total(crossed)[0] - total(crossed)[1];
  }
}

void sum_symbols(radio::SampleType type, const void* samples, std::size_t antennas, std::size_t sps,
                 std::size_t symbols, float* out) {
  if (type == radio::SampleType::int16) {
    iq::sum_each_symbol(static_cast<const std::int16_t*>(samples), antennas, sps, symbols, out);
  } else {
    iq::sum_each_symbol(static_cast<const float*>(samples), antennas, sps, symbols, out);
  }
}

}  // namespace cfma::CFMA_ISA
