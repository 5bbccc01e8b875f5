#include "channel/mix.hpp"

#include "simd/vec.hpp"

namespace cfma::CFMA_ISA {

void add_faded(const float* signal, float re, float im, std::size_t size, float* out) {
  const auto turn = as<F32>(as<U64>(splat<F32>(im)) ^ 0x80000000U);  // -im on I, im on Q.
  for (std::size_t j = 0; j < 2 * size; j += kLanesOf<F32>) {
    const U64 pairs = load<U64>(signal + j);
    const F32 swapped = as<F32>(pairs << 32 | pairs >> 32);
    store(out + j, load<F32>(out + j) + (as<F32>(pairs) * re + swapped * turn));
  }
}

}  // namespace cfma::CFMA_ISA
