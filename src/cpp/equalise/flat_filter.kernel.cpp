// The linear filter of a flat frame.
//
// It runs along one frame, where the samples lie as they came and a tap is the same in every lane.
// A sample's I and Q are neighbours, so one madd is a whole real or imaginary part of a product.
#include "equalise/flat.hpp"
#include "simd/count_converter.hpp"
#include "simd/pairs.hpp"

namespace cfma::CFMA_ISA {
namespace {

constexpr std::uint32_t tap_pair(int of_i, int of_q) {
  return static_cast<std::uint16_t>(of_i) | static_cast<std::uint32_t>(of_q) << 16;
}

// One stage's filter, for up to kMost inputs.
template <std::size_t kMost>
struct StageFilter {
  StageFilter() = default;
  CFMA_INLINE StageFilter(const FlatFilter& filter, std::size_t inputs)
      : half(splat<U32>((1U << filter.shift) >> 1)),
        down(splat<U32>(filter.shift)),
        up(splat<U32>(16 - filter.shift)) {
    for (std::size_t m = 0; m < inputs; ++m) {
      const Complex16 tap = filter.taps[m];
      taps[m][0] = as<I16>(splat<U32>(tap_pair(tap.re, -tap.im)));
      taps[m][1] = as<I16>(splat<U32>(tap_pair(tap.im, tap.re)));
    }
  }

  // Two vectors of estimates, where counts(m, i) is vector i of input m.
  template <class Counts, class Put>
  CFMA_INLINE void apply(std::size_t inputs, Counts counts, Put put) const {
    U32 sums[2][2] = {{half, half}, {half, half}};
#pragma GCC unroll 4
    for (std::size_t m = 0; m < inputs; ++m) {
      const I16 both[2] = {counts(m, 0), counts(m, 1)};
      unrolled<2>([&](std::size_t part) {
        const I16 tap = in_register(taps[m][part]);
        unrolled<2>([&](std::size_t i) {
          sums[part][i] = in_register(sums[part][i] + as<U32>(madd(both[i], tap)));
        });
      });
    }
    unrolled<2>([&](std::size_t i) {
      put(i, alternate(as<I16>(sums[0][i] >> down), as<I16>(sums[1][i] << up)));
    });
  }

  I16 taps[kMost][2];
  U32 half, down, up;
};

// kInputs is 0 where the number is only known at run time; otherwise the taps stay in registers.
template <std::size_t kInputs>
void filter_stage(const FlatFilter& given, std::size_t stage, const FilterStretch& stretch) {
  const std::size_t inputs = kInputs != 0 ? kInputs : stretch.inputs;
  const StageFilter<kInputs != 0 ? kInputs : kMaxAntennas> filter(given, inputs);
  const std::int16_t* const samples = stretch.samples;
  const std::size_t stride = stretch.input_stride;
  const std::size_t size = stretch.size;
  std::int16_t* const out = stretch.estimates + stage * stretch.stage_stride;
  for (std::size_t j = 0; j < 2 * size; j += 2 * kLanesOf<I16>) {
    filter.apply(
        inputs,
        [=](std::size_t m, std::size_t i) {
          return in_register(load<I16>(samples + m * stride + j + i * kLanesOf<I16>));
        },
        [=](std::size_t i, I16 v) { store(out + j + i * kLanesOf<I16>, v); });
  }
}

// All stages at once, so that the counts are never stored, and the arithmetic hides the wait for
// the samples.
template <std::size_t kInputs>
bool filter_floats(const FlatFilter* given, const FilterStretch stretch, const float* frame,
                   const float* gains) {
  StageFilter<kInputs> filters[kMaxUsers];
  for (std::size_t l = 0; l < stretch.stages; ++l) filters[l] = {given[l], kInputs};
  const std::size_t stride = stretch.input_stride;
  const std::size_t lead = min<std::size_t>(stride, 1024);  // Of the prefetches, in floats.
  QuickCounts convert;
  for (std::size_t j = 0; j < stride; j += 2 * kLanesOf<I16>) {
    // After the end of this frame's samples come those of the next.
    const std::size_t ahead = lead + (j + lead < stride ? 0 : (kInputs - 1) * stride);
    I16 counts[kInputs][2];
    unrolled<kInputs>([&](std::size_t m) {
      const float* const from = frame + m * stride + j;
      for (std::size_t b = 0; b < 4 * kBytes; b += 64) prefetch<1>(from, ahead * sizeof(float) + b);
      unrolled<2>(
          [&](std::size_t i) { counts[m][i] = convert(from + i * kLanesOf<I16>, gains[m]); });
    });
    std::int16_t* out = stretch.estimates + j;
    for (std::size_t l = 0; l < stretch.stages; ++l, out += stretch.stage_stride) {
      filters[l].apply(
          kInputs, [&](std::size_t m, std::size_t i) { return counts[m][i]; },
          [=](std::size_t i, I16 v) { store(out + i * kLanesOf<I16>, v); });
    }
  }
  return convert.all_right();
}

}  // namespace

void filter_stretch(const FlatFilter* filters, const FilterStretch& stretch) {
  const auto filter = stretch.inputs == 2   ? filter_stage<2>
                      : stretch.inputs == 4 ? filter_stage<4>
                                            : filter_stage<0>;
  for (std::size_t l = 0; l < stretch.stages; ++l) filter(filters[l], l, stretch);
}

bool filter_frame(const FlatFilter* filters, const FilterStretch& stretch, const float* frame,
                  const float* gains) {
  if constexpr (QuickCounts::kExists) {
    if (stretch.inputs == 2) return filter_floats<2>(filters, stretch, frame, gains);
    if (stretch.inputs == 4) return filter_floats<4>(filters, stretch, frame, gains);
  }
  return false;
}

}  // namespace cfma::CFMA_ISA
