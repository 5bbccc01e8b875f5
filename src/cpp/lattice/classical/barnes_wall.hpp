// x mod BW16, with the layout of root_lattices.hpp. Include from *.kernel.cpp files only.
//
// BW16 is Construction B of the Reed-Muller code RM(1,4). In the terms of columns.hpp that code's
// four columns all have the same symbol.
#pragma once

#include "lattice/classical/columns.hpp"

namespace cfma::CFMA_ISA::classical {

inline constexpr Echelon<5> kReedMuller({0xFFFF, 0xAAAA, 0xCCCC, 0xF0F0, 0xFF00});

template <class V>
class BarnesWall {
 public:
  static constexpr std::size_t kDim = 16;
  explicit BarnesWall(Step<V> unit) : search_(unit) {}

  [[gnu::noinline]] void operator()(V (&x)[kDim]) const {
    Mask<V> parity = search_.fold(x);
    search_.template subtract_codeword<kReedMuller>(x, parity);

    Column<V> columns[4];
    search_.score(x, parity, columns);
    Best<V> best{word_cost(columns, 0), Mask<V>{}};
    for (std::size_t s = 1; s < 4; ++s) best.offer(word_cost(columns, s), splat<Mask<V>>(s * 0x55));

    States<V> chosen[4];
    for (std::size_t j = 0; j < 4; ++j) chosen[j] = pick(columns[j], best.label, 0);
    search_.finish(x, parity, best.label, chosen);
  }

 private:
  CFMA_INLINE static V word_cost(const Column<V> (&c)[4], std::size_t s) {
    return join(join(c[0].symbol[s], c[1].symbol[s]), join(c[2].symbol[s], c[3].symbol[s]), 0);
  }

  ColumnSearch<V, 4> search_;
};

}  // namespace cfma::CFMA_ISA::classical
