// The linear filter of a flat frame.
//
// It runs along one frame, where the samples lie as they came and a tap is the same in every lane.
// A sample's I and Q are neighbours, so one madd is a whole real or imaginary part of a product.
#include "equalise/flat.hpp"
#include "simd/pairs.hpp"

namespace cfma::CFMA_ISA {
namespace {

constexpr std::uint32_t tap_pair(int of_i, int of_q) {
  return static_cast<std::uint16_t>(of_i) | static_cast<std::uint32_t>(of_q) << 16;
}

// kInputs is 0 where the number is only known at run time; otherwise the taps stay in registers.
template <std::size_t kInputs>
void filter_stage(const FlatFilter& filter, std::size_t stage, const FilterStretch& stretch) {
  const std::size_t inputs = kInputs != 0 ? kInputs : stretch.inputs;
  std::uint32_t taps[kInputs != 0 ? kInputs : kMaxAntennas][2];
  for (std::size_t m = 0; m < inputs; ++m) {
    const Complex16 tap = filter.taps[m];
    taps[m][0] = tap_pair(tap.re, -tap.im);
    taps[m][1] = tap_pair(tap.im, tap.re);
  }
  const U32 half = splat<U32>((1U << filter.shift) >> 1);
  const int up = 16 - filter.shift;
  const std::int16_t* const samples = stretch.samples;
  const std::size_t stride = stretch.input_stride;
  const std::size_t size = stretch.size;
  std::int16_t* const out = stretch.estimates + stage * stretch.stage_stride;
  for (std::size_t j = 0; j < size; j += kLanesOf<I16>) {
    U32 sums[2][2] = {{half, half}, {half, half}};
#pragma GCC unroll 4
    for (std::size_t m = 0; m < inputs; ++m) {
      const std::int16_t* const from = samples + m * stride + 2 * j;
      const I16 first = in_register(load<I16>(from));
      const I16 second = in_register(load<I16>(from + kLanesOf<I16>));
#pragma GCC unroll 2
      for (int part = 0; part < 2; ++part) {
        const I16 tap = as<I16>(splat<U32>(taps[m][part]));
        sums[part][0] += as<U32>(madd(first, tap));
        sums[part][1] += as<U32>(madd(second, tap));
      }
    }
    store(out + 2 * j, upper_halves(sums[0][0] << up, sums[1][0] << up));
    store(out + 2 * j + kLanesOf<I16>, upper_halves(sums[0][1] << up, sums[1][1] << up));
  }
}

}  // namespace

void filter_stretch(const FlatFilter* filters, const FilterStretch& stretch) {
  const auto filter = stretch.inputs == 2   ? filter_stage<2>
                      : stretch.inputs == 4 ? filter_stage<4>
                                            : filter_stage<0>;
  for (std::size_t l = 0; l < stretch.stages; ++l) filter(filters[l], l, stretch);
}

}  // namespace cfma::CFMA_ISA
