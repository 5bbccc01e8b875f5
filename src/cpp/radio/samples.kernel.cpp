#include "radio/samples.hpp"

#include <limits>

#include "radio/iq.hpp"

namespace cfma::CFMA_ISA {
namespace iq {
namespace {

constexpr std::size_t kAhead = 10 * radio::kSegment;

CFMA_INLINE Iq load_iq(const float* samples, std::size_t i) {
  const F32 a = load<F32>(samples + 2 * i);
  const F32 b = load<F32>(samples + 2 * i + kFloatLanes);
  constexpr auto lanes = std::make_index_sequence<kFloatLanes>{};
  return {every_other<0>(a, b, lanes), every_other<1>(a, b, lanes)};
}

CFMA_INLINE Iq load_iq(const std::int16_t* samples, std::size_t i) {
  return from_pairs(load<U32>(samples + 2 * i));
}

// Adding 1.5·2^23 rounds to an integer and leaves it in the low bits of the mantissa. The sum's
// bits are clamped as an integer, which is one instruction a side where a float's may be two.
CFMA_INLINE U32 round_saturated(F32 v) {
  const F32 magic = splat<F32>(12582912);
  return as<U32>(min(max(as<I32>(v + magic), as<I32>(magic) - 32767), as<I32>(magic) + 32767));
}

template <class T>
void correct(const T* body, const radio::Correction& correction, const radio::Spin& spin,
             std::int16_t* out) {
  const Iq dc = repeat(correction.dc_re, correction.dc_im);
  const Iq step = repeat(spin.step_re, spin.step_im);
  Iq factor[kParts];
  for (std::size_t p = 0; p < kParts; ++p) {
    factor[p] = Iq{load<F32>(spin.re + p * kFloatLanes), load<F32>(spin.im + p * kFloatLanes)} *
                repeat(correction.scale_re, correction.scale_im);
  }
  for (std::size_t group = 0; group < radio::kBody; group += kGroup) {
    // Fetch the segments that the tracker will measure next, while the multipliers are busy.
    for (std::size_t byte = 0; byte < 2 * kGroup * sizeof(T); byte += 64) {
      prefetch(body + 2 * group, kAhead * 2 * sizeof(T) + byte);
    }
#pragma GCC unroll 4
    for (std::size_t p = 0; p < kParts; ++p) {
      const std::size_t i = group + p * kFloatLanes;
      const Iq y = (load_iq(body, i) - dc) * factor[p];
      store(out + 2 * i, (round_saturated(y.re) & 0xFFFFU) | round_saturated(y.im) << 16);
      factor[p] = factor[p] * step;
    }
  }
}

constexpr std::size_t kValues = 2 * radio::kSegment;

template <class V>
std::uint64_t count_equal(const Lane<V>* values, Lane<V> value) {
  decltype(V{} == V{}) found{};
  for (std::size_t i = 0; i < kValues; i += kLanesOf<V>) found -= load<V>(values + i) == value;
  std::uint64_t count = 0;
  for (std::size_t lane = 0; lane < kLanesOf<V>; ++lane) count += found[lane];
  return count;
}

// Most segments reach neither extreme, and cost one min and one max a vector.
template <class V>
void note(const Lane<V>* values, radio::Extremes& extremes) {
  using T = Lane<V>;
  constexpr T least = std::numeric_limits<T>::lowest();
  constexpr T most = std::numeric_limits<T>::max();
  const T old_top = extremes.at_top > 0 ? static_cast<T>(extremes.top) : least;
  const T old_bottom = extremes.at_bottom > 0 ? static_cast<T>(extremes.bottom) : most;
  V high = splat<V>(least);
  V low = splat<V>(most);
#pragma GCC unroll 3
  for (std::size_t i = 0; i < kValues; i += kLanesOf<V>) {
    const V v = load<V>(values + i);
    high = max(v, high);  // In this order a NaN is passed over.
    low = min(v, low);
  }
  if (!any(as<I8>((high >= old_top) | (low <= old_bottom)))) return;
  T top = old_top;
  T bottom = old_bottom;
  for (std::size_t lane = 0; lane < kLanesOf<V>; ++lane) {
    top = high[lane] > top ? high[lane] : top;
    bottom = low[lane] < bottom ? low[lane] : bottom;
  }
  extremes = {static_cast<float>(top), static_cast<float>(bottom),
              (top == old_top ? extremes.at_top : 0) + count_equal<V>(values, top),
              (bottom == old_bottom ? extremes.at_bottom : 0) + count_equal<V>(values, bottom)};
}

// The sums of a group's I and Q lanes, in an order that does not depend on the vector width.
struct Total {
  float re;
  float im;
};

CFMA_INLINE Total total(const Iq (&parts)[kParts]) {
  float re[kGroup];
  float im[kGroup];
  for (std::size_t p = 0; p < kParts; ++p) {
    store(re + p * kFloatLanes, parts[p].re);
    store(im + p * kFloatLanes, parts[p].im);
  }
#pragma GCC unroll 4
  for (std::size_t half = kGroup / 2; half > 0; half /= 2) {
    for (std::size_t i = 0; i < half; ++i) {
      re[i] += re[i + half];
      im[i] += im[i + half];
    }
  }
  return {re[0], im[0]};
}

template <class T>
void correlate(const T* block, float* out) {
  Iq sum[kParts]{};
  for (std::size_t i = 0; i < radio::kBlock / kFloatLanes; ++i) {
    sum[i % kParts] = sum[i % kParts] + load_iq(block, i * kFloatLanes);
  }
  const Total whole = total(sum);
  const Iq mean = repeat(whole.re / radio::kBlock, whole.im / radio::kBlock);
  Iq energy[kParts]{};
  Iq product[kParts]{};
  for (std::size_t i = 0; i < radio::kBlock / kFloatLanes; ++i) {
    const Iq a = load_iq(block, i * kFloatLanes) - mean;
    const Iq b = load_iq(block, i * kFloatLanes + radio::kLag) - mean;
    energy[i % kParts] = energy[i % kParts] + Iq{a.re * a.re, a.im * a.im};
    product[i % kParts] = product[i % kParts] + a * Iq{b.re, -b.im};
  }
  const Total squares = total(energy);
  const Total lagged = total(product);
  out[0] = squares.re + squares.im;
  out[1] = lagged.re;
  out[2] = lagged.im;
}

template <class Call>
CFMA_INLINE void with_type(radio::SampleType type, const void* samples, Call call) {
  if (type == radio::SampleType::int16) {
    call(static_cast<const std::int16_t*>(samples), I16{});
  } else {
    call(static_cast<const float*>(samples), F32{});
  }
}

}  // namespace
}  // namespace iq

void correct_body(radio::SampleType type, const void* body, const radio::Correction& correction,
                  const radio::Spin& spin, std::int16_t* out) {
  iq::with_type(type, body, [&](const auto* in, auto) { iq::correct(in, correction, spin, out); });
}

void note_extremes(radio::SampleType type, const void* segment, radio::Extremes& extremes) {
  iq::with_type(type, segment, [&]<class V>(const auto* in, V) { iq::note<V>(in, extremes); });
}

void correlate_blocks(radio::SampleType type, const void* samples, std::size_t blocks, float* out) {
  iq::with_type(type, samples, [&](const auto* in, auto) {
    for (std::size_t b = 0; b < blocks; ++b) iq::correlate(in + 2 * radio::kBlock * b, out + 3 * b);
  });
}

}  // namespace cfma::CFMA_ISA
