// Conversions between floating-point samples and counts, and from packed bits.
#include "codec/kernels.hpp"
#include "simd/vec.hpp"

namespace cfma::CFMA_ISA {
namespace {

// Adding `magic`, 1.5·2^(mantissa bits), rounds to an integer and leaves it in the lowest bits.
template <class Floats, class Integers, class Counts>
bool to_counts(const Lane<Floats>* in, std::size_t size, Lane<Floats> gain, Lane<Floats> magic,
               std::int16_t* out) {
  constexpr std::size_t width = kLanesOf<Floats>;
  Integers bad{};
  const auto convert = [&](Floats v) {
    bad |= as<Integers>(v * 0 + 0);  // Zero bits, unless v is infinite or NaN.
    v = max(min(v * gain, splat<Floats>(INT16_MAX)), splat<Floats>(INT16_MIN));
    return __builtin_convertvector(as<Integers>(v + magic), Counts);
  };
  std::size_t i = 0;
  for (; i + width <= size; i += width) store(out + i, convert(load<Floats>(in + i)));
  for (; i < size; ++i) out[i] = convert(splat<Floats>(in[i]))[0];
  return !any(as<I8>(bad));
}

using HalfI16 = std::int16_t __attribute__((vector_size(kBytes / 2)));
using QuarterI16 = std::int16_t __attribute__((vector_size(kBytes / 4)));

}  // namespace

bool floats_to_counts(const float* in, std::size_t size, float gain, std::int16_t* out) {
  return to_counts<F32, I32, HalfI16>(in, size, gain, 0x1.8p23F, out);
}

bool doubles_to_counts(const double* in, std::size_t size, double gain, std::int16_t* out) {
  return to_counts<F64, I64, QuarterI16>(in, size, gain, 0x1.8p52, out);
}

void counts_to_floats(const std::int16_t* in, std::size_t size, float step, float* out) {
  for (std::size_t i = 0; i < size; ++i) out[i] = static_cast<float>(in[i]) * step;
}

void turn_samples(float* samples, std::size_t size, float re, float im) {
  const F32 signed_im = shuffle(splat<F32>(-im), splat<F32>(im),
                                [](std::size_t i) { return i + i % 2 * kLanesOf<F32>; });
  for (float* at = samples; at < samples + 2 * size; at += kLanesOf<F32>) {
    const F32 v = load<F32>(at);
    store(at, v * re + shuffle(v, v, [](std::size_t i) { return i ^ 1; }) * signed_im);
  }
}

void unpack_bits(const std::uint8_t* packed, std::size_t count, std::uint8_t* bits) {
  using Word = Unsigned<kBytes / 8>;
  const I8 masks = as<I8>(splat<U64>(0x0102040810204080));
  const auto unpack = [&](Word word) {
    I8 bytes = as<I8>(splat<Vector<Word>>(word));
    if constexpr (kChunks == 1) {
      unrolled<3>([&](std::size_t /*round*/) { bytes = zip_low(bytes, bytes); });
    } else {
      bytes = shuffle(bytes, bytes, [](std::size_t i) { return i / 16 * 16 + i / 8; });
    }
    return as<I8>(min(as<U8>(bytes & masks), splat<U8>(1)));
  };
  std::size_t i = 0;
  for (; i + kBytes <= count; i += kBytes) store(bits + i, unpack(load<Word>(packed + i / 8)));
  if (i == count) return;
  Word word = 0;
  std::memcpy(&word, packed + i / 8, (count - i + 7) / 8);
  const I8 last = unpack(word);
  std::memcpy(bits + i, &last, count - i);
}

}  // namespace cfma::CFMA_ISA
