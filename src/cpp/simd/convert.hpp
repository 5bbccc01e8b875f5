// Conversions between floating-point samples and counts, and from packed bits.
#pragma once

#include <cstddef>
#include <cstdint>

#include "simd/backend.hpp"

namespace cfma {

// out = in·gain, rounded to even and saturated. False if a sample is not finite.
CFMA_DECLARE_KERNEL(bool floats_to_counts(const float* in, std::size_t size, float gain,
                                          std::int16_t* out))
CFMA_DECLARE_KERNEL(bool doubles_to_counts(const double* in, std::size_t size, double gain,
                                           std::int16_t* out))
CFMA_DECLARE_KERNEL(void counts_to_floats(const std::int16_t* in, std::size_t size, float step,
                                          float* out))

// Multiplies `size` complex samples by re + j·im.
CFMA_DECLARE_KERNEL(void turn_samples(float* samples, std::size_t size, float re, float im))

// `count` bits, eight a byte with the first in the highest place, to one a byte.
CFMA_DECLARE_KERNEL(void unpack_bits(const std::uint8_t* packed, std::size_t count,
                                     std::uint8_t* bits))

}  // namespace cfma
