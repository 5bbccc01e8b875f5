// The matrix product that turns white noise into a multipath channel's gains. Unlike BLAS, it gives
// the same bits on every machine.
#pragma once

#include <cstddef>

#include "simd/backend.hpp"

namespace cfma {

// Complex matrices, as I and Q in turn. Steps count floats.
struct MatrixProduct {
  std::size_t rows = 0;
  std::size_t terms = 0;
  std::size_t columns = 0;
  std::size_t left_row_step = 0;
  std::size_t left_term_step = 0;
  std::size_t right_term_step = 0;
};

// out = left·right. Each of an entry's four real sums is added in the order of its terms, so the
// product of the transposes has the same bits.
CFMA_DECLARE_KERNEL(void matrix_product(const MatrixProduct& shape, const float* left,
                                        const float* right, float* out))

}  // namespace cfma
