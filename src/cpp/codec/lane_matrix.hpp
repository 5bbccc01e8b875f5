// Gaussian-integer combinations of tiles, where each frame has its own factors. For kernel files.
#pragma once

#include "base/limits.hpp"
#include "runtime/read_ahead.hpp"
#include "simd/pairs.hpp"

namespace cfma::CFMA_ISA {

// One entry of a matrix, for the frames in half a row. Both lanes of a frame hold the same, but an
// integer's imaginary part is negated on I, ready for the swap.
struct LaneFactor {
  I16 re, im;
};

// For each half of a row.
using LaneMatrix = LaneFactor[kMaxUsers][2][kMaxUsers];

// Most codes need their points only mod 2^7. Then a sum is one byte, a factor is from -64 to 63,
// and one madd is a whole part of their product.
inline constexpr int kByteDigits = 7;

// One entry of a matrix, for the frames in a row of bytes.
struct ByteFactor {
  ByteFactor() = default;
  ByteFactor(const LaneFactor& low, const LaneFactor& high) {
    const auto narrow = [](I16 a, I16 b) {
      const auto centred = [](I16 v) { return as<I16>(as<U16>(v) << 9) >> 9; };
      return as<U16>(pack(centred(a), centred(b)));
    };
    const U16 re = narrow(low.re, high.re);
    const U16 im = narrow(low.im, high.im);
    to_i = as<I8>((re & 0xFF) | im << 8);
    to_q = as<I8>(im >> 8 | (re & 0xFF00));
  }

  I8 to_i, to_q;
};

// Calls body.operator()<kCount>(first) for groups of terms whose factors fit the registers.
template <class Body>
CFMA_INLINE void each_group(std::size_t count, Body body) {
  for (std::size_t first = 0; first < count;) {
    const std::size_t size = std::bit_floor(min<std::size_t>(count - first, 4));
    if (size == 4) body.template operator()<4>(first);
    if (size == 2) body.template operator()<2>(first);
    if (size == 1) body.template operator()<1>(first);
    first += size;
  }
}

// to[j] = from[j] - Σ_k factors[k]·tiles[k][j], for each row of a tile. `to` may be `from`.
[[gnu::noinline]] inline void subtract_tiles(const LaneFactor (&factors)[2][kMaxUsers],
                                             const Row16* const* tiles, std::size_t count,
                                             std::size_t rows, const Row16* from, Row16* to,
                                             ReadAhead& ahead) {
  each_group(count, [&]<std::size_t kCount>(std::size_t first) CFMA_HOT {
    for (std::size_t h = 0; h < 2; ++h) {
      LaneFactor own[kCount];
      const I16* terms[kCount];
      unrolled<kCount>([&](std::size_t k) {
        own[k] = {factors[h][first + k].re, factors[h][first + k].im};
        terms[k] = vectors(tiles[first + k]) + h;
      });
      ahead.each_row<kTile / 2, 4>(rows, [&, from, to](std::size_t j) CFMA_HOT {
        I16 straight = from[j].half[h];
        I16 crossed{};
        unrolled<kCount>([&](std::size_t k) {
          const I16 v = in_register(terms[k][2 * j]);
          straight = in_register(wrap_sub(straight, wrap_mul(v, own[k].re)));
          crossed = in_register(wrap_add(crossed, wrap_mul(v, own[k].im)));
        });
        to[j].half[h] = wrap_add(straight, swap_parts(crossed));
      });
    }
    from = to;
  });
}

// out[j] = Σ_k factors[k]·tiles[k][j], where each tile starts with its rows of bytes.
[[gnu::noinline]] inline void combine_bytes(const ByteFactor* factors, const Row16* const* tiles,
                                            std::size_t count, std::size_t rows, I8* out) {
  each_group(count, [&]<std::size_t kCount>(std::size_t first) CFMA_HOT {
    I8 more[kTile];
    ByteFactor own[kCount];
    const U8* terms[kCount];
    unrolled<kCount>([&](std::size_t k) {
      own[k].to_i = factors[first + k].to_i;
      own[k].to_q = factors[first + k].to_q;
      terms[k] = reinterpret_cast<const U8*>(tiles[first + k]);
    });
    each_row<4>(rows, [&, to = first == 0 ? out : more](std::size_t j) CFMA_HOT {
      U16 in_phase{};
      U16 quadrature{};
      unrolled<kCount>([&](std::size_t k) {
        const U8 v = in_register(terms[k][j]);
        in_phase = in_register(in_phase + as<U16>(madd(v, own[k].to_i)));
        quadrature = in_register(quadrature + as<U16>(madd(v, own[k].to_q)));
      });
      to[j] = as<I8>((in_phase & 0xFF) | quadrature << 8);
    });
    for (std::size_t j = 0; j < rows && first != 0; ++j) out[j] = wrap_add(out[j], more[j]);
  });
}

}  // namespace cfma::CFMA_ISA
