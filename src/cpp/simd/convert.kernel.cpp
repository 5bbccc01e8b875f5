#include "simd/convert.hpp"

#include "simd/count_converter.hpp"

namespace cfma::CFMA_ISA {
namespace {

template <class Sample>
bool to_counts(const Sample* in, std::size_t size, Sample gain, std::int16_t* out) {
  CountConverter<Sample> convert(gain);
  convert(in, size, out);
  return convert.all_finite();
}

}  // namespace

bool floats_to_counts(const float* in, std::size_t size, float gain, std::int16_t* out) {
  return to_counts(in, size, gain, out);
}

bool doubles_to_counts(const double* in, std::size_t size, double gain, std::int16_t* out) {
  return to_counts(in, size, gain, out);
}

void counts_to_floats(const std::int16_t* in, std::size_t size, float step, float* out) {
  for (std::size_t i = 0; i < size; ++i) out[i] = static_cast<float>(in[i]) * step;
}

void turn_samples(float* samples, std::size_t size, float re, float im) {
  const F32 signed_im = shuffle(splat<F32>(-im), splat<F32>(im),
                                [](std::size_t i) { return i + i % 2 * kLanesOf<F32>; });
  const auto turn = [=](F32 v) {
    return v * re + shuffle(v, v, [](std::size_t i) { return i ^ 1; }) * signed_im;
  };
  std::size_t i = 0;
  for (; i + kLanesOf<F32> <= 2 * size; i += kLanesOf<F32>) {
    store(samples + i, turn(load<F32>(samples + i)));
  }
  for (; i < 2 * size; i += 2) {
    const F32 last = turn(F32{samples[i], samples[i + 1]});
    std::memcpy(samples + i, &last, 2 * sizeof(float));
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
