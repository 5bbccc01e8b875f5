// Multiplication of a block's rows by the polar lattices' G, or by its inverse. For kernel files.
#pragma once

#include "simd/rows.hpp"

namespace cfma::CFMA_ISA {

inline constexpr std::size_t kButterflyLeaf = 16;

// log2(kRadix) stages at once, in registers, on kRadix runs of `stride` rows.
template <bool kInverse, std::size_t kRadix, class Row>
void butterfly_pass(Row* rows, std::size_t stride) {
  for (Row* at = rows; at < rows + stride; ++at) {
    Row v[kRadix];
#pragma GCC unroll 16
    for (std::size_t i = 0; i < kRadix; ++i) v[i] = at[i * stride];
#pragma GCC unroll 4
    for (std::size_t span = 1; span < kRadix; span *= 2) {
#pragma GCC unroll 16
      for (std::size_t i = 0; i < kRadix; ++i) {
        if ((i & span) != 0) continue;
        v[i] = kInverse ? wrap_sub(v[i], v[i | span]) : wrap_add(v[i], v[i | span]);
      }
    }
#pragma GCC unroll 16
    for (std::size_t i = 0; i + 1 < kRadix; ++i) at[i * stride] = v[i];
  }
}

// Transforms rows [first, first + size). It goes depth first, so all passes but the widest run in
// the L1 cache; fill(j) makes rows [j, j + kButterflyLeaf) just before their turn.
template <bool kInverse, class Row, class Fill>
void butterfly(Row* rows, std::size_t first, std::size_t size, const Fill& fill) {
  Row* const at = rows + first;
  if (size == kButterflyLeaf) {
    fill(first);
    butterfly_pass<kInverse, kButterflyLeaf>(at, 1);
    return;
  }
  const std::size_t radix = min<std::size_t>(8, size / kButterflyLeaf);
  const std::size_t part = size / radix;
  for (std::size_t i = 0; i < radix; ++i) butterfly<kInverse>(rows, first + i * part, part, fill);
  if (radix == 8) butterfly_pass<kInverse, 8>(at, part);
  if (radix == 4) butterfly_pass<kInverse, 4>(at, part);
  if (radix == 2) butterfly_pass<kInverse, 2>(at, part);
}

}  // namespace cfma::CFMA_ISA
