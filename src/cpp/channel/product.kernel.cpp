#include "channel/product.hpp"

#include "channel/pairs.hpp"

namespace cfma::CFMA_ISA {
namespace {

// Several rows share each load of `right`, and their sums overlap in the CPU.
template <std::size_t kRows>
CFMA_INLINE void product_rows(const MatrixProduct& shape, const float* left, const float* right,
                              float* out) {
  cover(0, shape.columns, [&]<class V>(V /*type*/, std::size_t column) CFMA_HOT {
    V by_re[kRows] = {};
    V by_im[kRows] = {};
    for (std::size_t t = 0; t < shape.terms; ++t) {
      const V term = load<V>(right + t * shape.right_term_step + 2 * column);
      unrolled<kRows>([&](std::size_t r) {
        const float* factor = left + r * shape.left_row_step + t * shape.left_term_step;
        by_re[r] += term * factor[0];
        by_im[r] += term * factor[1];
      });
    }
    unrolled<kRows>([&](std::size_t r) {
      store(out + 2 * (r * shape.columns + column), by_re[r] + times_j(by_im[r]));
    });
  });
}

}  // namespace

void matrix_product(const MatrixProduct& shape, const float* left, const float* right, float* out) {
  const MatrixProduct own = shape;  // A store to `out` cannot change a copy.
  constexpr std::size_t kLead = 8192;
  const std::size_t row_bytes = 2 * own.columns * sizeof(float);
  std::size_t row = 0;
  for (; row + 4 <= own.rows; row += 4) {
    // With Doppler the products are many and small, and lie one after another in no cache.
    if (own.left_row_step < own.left_term_step) {
      for (std::size_t t = 0; t < own.terms; ++t) {
        prefetch(left + row * own.left_row_step + t * own.left_term_step, kLead);
      }
      for (std::size_t b = 0; b < 4 * row_bytes; b += 64)
        prefetch(out, row * row_bytes + kLead + b);
    }
    product_rows<4>(own, left + row * own.left_row_step, right, out + 2 * row * own.columns);
  }
  for (; row < own.rows; ++row) {
    product_rows<1>(own, left + row * own.left_row_step, right, out + 2 * row * own.columns);
  }
}

}  // namespace cfma::CFMA_ISA
