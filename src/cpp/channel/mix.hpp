// A complex channel's matrix product, which gives the same bits on every back end.
#pragma once

#include <cstddef>

#include "simd/backend.hpp"

namespace cfma {

// out += (re + j·im)·signal, for `size` samples of I and Q in turn. `size` is a multiple of 8.
CFMA_DECLARE_KERNEL(void add_faded(const float* signal, float re, float im, std::size_t size,
                                   float* out))

}  // namespace cfma
