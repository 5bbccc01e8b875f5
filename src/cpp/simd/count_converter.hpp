// From samples to int16 counts. For kernel files.
#pragma once

#include "simd/vec.hpp"

namespace cfma::CFMA_ISA {

// CountConverter's shortcut for floats that are all finite and not too large.
class QuickCounts {
 public:
#if defined(CFMA_ISA_AVX2) || defined(CFMA_ISA_AVX512)
  static constexpr bool kExists = true;

  // Two vectors of samples, each with its own gains.
  CFMA_INLINE I16 operator()(const float* in, F32 first_gains, F32 second_gains) {
    // The instruction turns whatever int32 cannot hold into its least value.
    const auto nearest = [&](std::size_t at, F32 gains) {
      return as<I32>(CFMA_MM(cvtps_epi32)(load<F32>(in + at) * gains));
    };
    const I64 both = as<I64>(pack(nearest(0, first_gains), nearest(kLanesOf<F32>, second_gains)));
    least_ = min(least_, as<I16>(both));
    return as<I16>(
        shuffle(both, both, [](std::size_t j) { return j % kChunks * 2 + j / kChunks; }));
  }
#else
  static constexpr bool kExists = false;
  I16 operator()(const float* in, F32 first_gains, F32 second_gains);
#endif

  CFMA_INLINE I16 operator()(const float* in, float gain) {
    return (*this)(in, splat<F32>(gain), splat<F32>(gain));
  }

  // Whether all counts so far can be trusted.
  CFMA_INLINE bool all_right() const { return !any(as<I8>(least_ == splat<I16>(INT16_MIN))); }

 private:
  I16 least_{};
};

// Multiplies by a gain, rounds to even and saturates.
template <class Sample>
class CountConverter {
 public:
  explicit CountConverter(double gain) : gain_(splat<Floats>(gain)) {}

  CFMA_INLINE void operator()(const Sample* in, std::size_t size, std::int16_t* out) {
    std::size_t i = convert_in_range(in, size, out);
    for (; i + 2 * kWidth <= size; i += 2 * kWidth) {
      store(out + i, convert(load<Floats>(in + i), load<Floats>(in + i + kWidth)));
    }
    for (; i < size; ++i) out[i] = convert(splat<Floats>(in[i]), Floats{})[0];
  }

  // Of all samples so far.
  bool all_finite() const { return !any(bad_); }

 private:
  using Floats = Vector<Sample>;
  static constexpr std::size_t kWidth = kLanesOf<Floats>;
  using Counts = Vector<std::int16_t, 4 * kWidth>;

  // Returns how many it has done.
  CFMA_INLINE std::size_t convert_in_range([[maybe_unused]] const Sample* in,
                                           [[maybe_unused]] std::size_t size,
                                           [[maybe_unused]] std::int16_t* out) const {
    if constexpr (QuickCounts::kExists && std::is_same_v<Sample, float>) {
      const std::size_t whole = size / (2 * kWidth) * (2 * kWidth);
      const float gain = gain_[0];
      QuickCounts quick;
#pragma GCC unroll 4
      for (std::size_t i = 0; i < whole; i += 2 * kWidth) store(out + i, quick(in + i, gain));
      if (quick.all_right()) return whole;
    }
    return 0;
  }

  // Adding 1.5·2^(mantissa bits) rounds to an integer, and leaves it in the lowest bits.
  CFMA_INLINE I16 rounded(Floats v) const {
    constexpr Sample magic = sizeof(Sample) == 4 ? 0x1.8p23 : 0x1.8p52;
    return as<I16>(max(min(v * gain_, splat<Floats>(INT16_MAX)), splat<Floats>(INT16_MIN)) + magic);
  }

  CFMA_INLINE Counts convert(Floats a, Floats b) {
    bad_ |= as<I8>(a - a) | as<I8>(b - b);  // NOLINT(misc-redundant-expression): 0 if finite.
    const I16 both = shuffle(rounded(a), rounded(b), [](std::size_t i) {
      return i * (sizeof(Sample) / 2) % (2 * kLanesOf<I16>);
    });
    return load<Counts>(&both);
  }

  Floats gain_;
  I8 bad_{};
};

template <>
class CountConverter<std::int16_t> {
 public:
  explicit CountConverter(double /*gain*/) {}
  void operator()(const std::int16_t* in, std::size_t size, std::int16_t* out) {
    std::memcpy(out, in, size * sizeof *out);
  }
  static bool all_finite() { return true; }
};

}  // namespace cfma::CFMA_ISA
