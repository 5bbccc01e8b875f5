// Multiplication of a block by the polar lattices' G, or by its inverse. For kernel files.
#pragma once

#include "simd/rows.hpp"

namespace cfma::CFMA_ISA {

template <bool kInverse>
class Butterfly {
 public:
  // Transforms rows that arrive in order; source(j) gives row j of [first, first + count). Each
  // pass runs as soon as its rows are there, so all but the widest run in the L1 cache.
  template <class Row, class Source>
  static void feed(const BlockLayout& layout, Row* rows, std::size_t first, std::size_t count,
                   Source source) {
    constexpr std::size_t kLeaf = leaf_rows<Row>();
    const std::size_t frames = layout.frames;
    const std::size_t size = layout.rows;
    for (std::size_t done = first; done < first + count;) {
      if (frames == kLanes) {
        leaf<kLeaf>(rows + done, [&](std::size_t i) CFMA_HOT { return source(done + i); });
      } else {
        for (std::size_t at = done; at < done + kLeaf; at += 8) {
          Row v[8];
          unrolled<8>([&](std::size_t i) { v[i] = source(at + i); });
          inside_rows<kLanes / 2>(v, frames);
          unrolled<8>([&](std::size_t i) { assign(rows[at + i], v[i]); });
        }
        leaf<kLeaf>(rows + done, [&](std::size_t i) CFMA_HOT { return rows[done + i]; });
      }
      done += kLeaf;
      if (done % (8 * kLeaf) == 0 || done == size) upper_passes(rows, done, size);
    }
  }

  template <class Row>
  static void in_place(const BlockLayout& layout, Row* rows) {
    feed(layout, rows, 0, layout.rows, [=](std::size_t j) { return rows[j]; });
  }

 private:
  // About as many rows as the registers hold.
  template <class Row>
  static constexpr std::size_t leaf_rows() {
    return min(kMinRows, kRegisters * kBytes / sizeof(Row));
  }

  template <std::size_t kLeaf, class Row, class Source>
  CFMA_INLINE static void leaf(Row* rows, Source source) {
    constexpr std::size_t half = kLeaf / 2;
    Row upper[half];
    Row lower[half];
    unrolled<half>([&](std::size_t i) { upper[i] = in_register(source(half + i)); });
    across_rows(upper);
    unrolled<half>([&](std::size_t i) { assign(rows[half + i], upper[i]); });
    unrolled<half>([&](std::size_t i) { lower[i] = in_register(source(i)); });
    across_rows(lower);
    unrolled<half>([&](std::size_t i) { assign(rows[i], combine(lower[i], upper[i])); });
  }

  template <class V>
  CFMA_INLINE static V combine(V a, V b) {
    return in_register(kInverse ? wrap_sub(a, b) : wrap_add(a, b));  // GCC would reorder the sums.
  }

  template <std::size_t kDistance>
  CFMA_INLINE static I8 layer(I8 row) {
    return combine(row, shift_down<kDistance>(row));
  }

  template <std::size_t kDistance>
  CFMA_INLINE static Row16 layer(Row16 row) {
    if constexpr (kDistance == 8) {
      row.half[0] = combine(row.half[0], row.half[1]);
    } else {
      constexpr std::size_t bytes = kDistance < 8 ? 2 * kDistance : kDistance;
      for (I16& v : row.half) v = combine(v, as<I16>(shift_down<bytes>(as<I8>(v))));
    }
    return row;
  }

  template <std::size_t kDistance, class Row>
  CFMA_INLINE static void inside_rows(Row (&v)[8], std::size_t frames) {
    if (kDistance < frames) return;
    unrolled<8>([&](std::size_t i) { v[i] = layer<kDistance>(v[i]); });
    if constexpr (kDistance > 1) inside_rows<kDistance / 2>(v, frames);
  }

  template <class Row, std::size_t kRadix>
  CFMA_INLINE static void across_rows(Row (&v)[kRadix]) {
#pragma GCC unroll 4
    for (std::size_t span = 1; span < kRadix; span *= 2) {
      unrolled<kRadix>([&](std::size_t i) {
        if ((i & span) == 0) v[i] = combine(v[i], v[i | span]);
      });
    }
  }

  // log2(kRadix) layers at once, on kRadix runs of `stride` rows.
  template <std::size_t kRadix, class Row>
  static void pass(Row* rows, std::size_t stride) {
    for (Row* at = rows; at < rows + stride; ++at) {
      Row v[kRadix];
      unrolled<kRadix>([&](std::size_t i) { v[i] = in_register(at[i * stride]); });
      across_rows(v);
      unrolled<kRadix - 1>([&](std::size_t i) { assign(at[i * stride], v[i]); });
    }
  }

  // The passes that end at row `done`.
  template <class Row>
  [[gnu::noinline]] static void upper_passes(Row* rows, std::size_t done, std::size_t size) {
    for (std::size_t part = leaf_rows<Row>(); part < size; part *= 8) {
      const std::size_t span = min(8 * part, size);
      if ((done & (span - 1)) != 0) return;
      if (span == 8 * part) pass<8>(rows + done - span, part);
      if (span == 4 * part) pass<4>(rows + done - span, part);
      if (span == 2 * part) pass<2>(rows + done - span, part);
    }
  }
};

}  // namespace cfma::CFMA_ISA
