// The layouts of a block of frames. For kernel files.
//
// A block of int8 is the array [position][frame], cut into rows of one vector. With kLanes frames a
// row is one position, and no step ever crosses lanes. With fewer, a row holds several positions:
// such a block takes less time and less cache, and pays with shuffles in the last layers of a tree.
// Steps that treat all samples alike see only rows, and so serve every layout.
#pragma once

#include "simd/shuffle.hpp"
#include "simd/width.hpp"

namespace cfma::CFMA_ISA {

// The most frames in a block.
inline constexpr std::size_t kLanes = kBytes;

// The most rows that a pass handles at a time, so that its temporaries stay in the L1 cache.
inline constexpr std::size_t kTile = 32;

struct BlockLayout {
  // `frames` is a power of two. Below kLanes, n is one too, and they fill at least kMinRows rows.
  BlockLayout(std::size_t n, std::size_t frames)
      : frames(frames), rows(padded_length(n) * frames / kLanes), tile(min(rows, kTile)) {}

  // The first position in a row.
  std::size_t position(std::size_t row) const { return row * kLanes >> std::countr_zero(frames); }

  // Lane b of a row belongs to frame b % frames. This gives every lane the value of its frame.
  I8 spread(I8 by_frame) const {
    std::int8_t lanes[2 * kLanes];
    store(lanes, by_frame);
    for (std::size_t b = frames; b < kLanes; b *= 2) store(lanes + b, load<I8>(lanes));
    return load<I8>(lanes);
  }

  std::size_t frames;
  std::size_t rows;
  std::size_t tile;  // In rows.
};

// Calls body.operator()<kFrames>() with the constant that equals `frames`, at least kLeast.
template <std::size_t kLeast = 1, std::size_t kFrames = kLanes, class Body>
CFMA_INLINE void with_frames(std::size_t frames, Body&& body) {
  if (kFrames == kLeast || frames == kFrames) {
    body.template operator()<kFrames>();
  } else if constexpr (kFrames > kLeast) {
    with_frames<kLeast, kFrames / 2>(frames, body);
  }
}

// Calls body(j) for each of `count` rows, a multiple of kStep.
template <std::size_t kStep = 8, class Body>
CFMA_INLINE void each_row(std::size_t count, Body body) {
  for (std::size_t j = 0; j < count; j += kStep)
    unrolled<kStep>([&](std::size_t i) { body(j + i); });
}

// -1 in the first `count` lanes, and 0 in the others.
inline I8 first_lanes(std::size_t count) {
  const auto numbers = []<std::size_t... kI>(std::index_sequence<kI...>) { return I8{kI...}; };
  return numbers(std::make_index_sequence<kLanes>{}) < splat<I8>(count);
}

// A row of int16. Byte lane 16c + 8h + i is lane i of chunk c of half[h], which is the order that
// pack and zip turn into a row of int8 and back without crossing chunks.
struct Row16 {
  I16 half[2];
};

CFMA_INLINE Row16 wrap_add(Row16 a, Row16 b) {
  return {wrap_add(a.half[0], b.half[0]), wrap_add(a.half[1], b.half[1])};
}
CFMA_INLINE Row16 wrap_sub(Row16 a, Row16 b) {
  return {wrap_sub(a.half[0], b.half[0]), wrap_sub(a.half[1], b.half[1])};
}
CFMA_INLINE Row16 wrap_mul(Row16 a, I16 b) {
  return {wrap_mul(a.half[0], b), wrap_mul(a.half[1], b)};
}

// For a value with a further use, which GCC would copy as a whole, through the stack.
CFMA_INLINE void assign(Row16& to, const Row16& value) {
  to.half[0] = value.half[0];
  to.half[1] = value.half[1];
}

CFMA_INLINE void assign(I8& to, I8 value) { to = value; }

CFMA_INLINE Row16 in_register(const Row16& r) {
  return {in_register(r.half[0]), in_register(r.half[1])};
}

// A factor in Q15, of any size: (v·q15 + 2^14) >> 15, from its fraction and its whole part.
struct Tap {
  explicit Tap(std::int32_t q15)
      : fraction(static_cast<std::int16_t>(q15 % 0x8000)),
        whole(static_cast<std::int16_t>(q15 / 0x8000)) {}

  CFMA_INLINE Row16 fraction_of(Row16 r) const {
    return {mulhrs(r.half[0], splat<I16>(fraction)), mulhrs(r.half[1], splat<I16>(fraction))};
  }
  CFMA_INLINE Row16 operator()(Row16 r) const {
    return wrap_add(fraction_of(r), wrap_mul(r, splat<I16>(whole)));
  }

  std::int16_t fraction;
  std::int16_t whole;
};

CFMA_INLINE I8 high_bytes(Row16 r) { return pack_high(r.half[0], r.half[1]); }
CFMA_INLINE Row16 from_bytes(I8 low, I8 high) {
  return {as<I16>(zip_low(low, high)), as<I16>(zip_high(low, high))};
}

// Rows as a flat array of vectors, for work that treats all lanes alike.
CFMA_INLINE I16* vectors(Row16* rows) { return reinterpret_cast<I16*>(rows); }
CFMA_INLINE const I16* vectors(const Row16* rows) { return reinterpret_cast<const I16*>(rows); }

// Where byte b of some rows of int8 lies among the int16 values of the same rows.
constexpr std::size_t lane_of(std::size_t b) {
  return b / kLanes * kLanes + b / 8 % 2 * (kLanes / 2) + b % kLanes / 16 * 8 + b % 8;
}

}  // namespace cfma::CFMA_ISA
