// What the Barnes-Wall and Leech quantizers share. Include from *.kernel.cpp files only.
//
// Both search a lattice of the points g·(b + 2z): b is a binary codeword and the integers z have an
// even sum (Construction B). The coordinates form columns of four. A column of b has even weight,
// so its top bit and a symbol of GF(4) name it; the symbol is the sum of the labels 0, 1, ω, ω² of
// the rows that are set. The codewords are those whose symbols form a word of a quaternary code
// and whose top bits have an even sum.
//
// A column therefore has four states for each symbol: its top bit, and the parity of its z. States
// add by XOR and must add up to zero. The least cost of each state of a group of columns is the
// min-plus convolution of its parts' costs, which takes additions and minima but no branch.
//
// A cost is a squared distance less Σ y², divided by 2g, where y is x folded into [-g, g). That is
// linear in y, so it is exact in 16 bits.
#pragma once

#include <array>
#include <bit>

#include "lattice/classical/root_lattices.hpp"

namespace cfma::CFMA_ISA::classical {

// The cost of each state: bit 0 of the index is the top bit, bit 1 the parity of z.
template <class V>
struct States {
  V cost[4];
};

template <class V>
struct Column {
  States<V> symbol[4];
};

// The rows of a column whose top bit is 0, as bits. A top bit of 1 complements them.
constexpr unsigned column_bits(unsigned symbol) { return 0x6AC0U >> 4 * symbol & 15U; }

// The binary word of a quaternary one, which has two bits a symbol.
constexpr std::uint32_t binary_word(unsigned symbols, std::size_t columns) {
  std::uint32_t word = 0;
  for (std::size_t j = 0; j < columns; ++j) word |= column_bits(symbols >> 2 * j & 3U) << 4 * j;
  return word;
}

// A basis of a binary code in which no row has the lowest set bit of an earlier row.
template <std::size_t kRows>
struct Echelon {
  std::uint32_t row[kRows]{};
  std::size_t pivot[kRows]{};

  consteval explicit Echelon(std::array<std::uint32_t, kRows> basis) {
    for (std::size_t r = 0; r < kRows; ++r) {
      row[r] = basis[r];
      for (std::size_t s = 0; s < r; ++s) row[r] ^= (row[r] >> pivot[s] & 1U) * row[s];
      pivot[r] = static_cast<std::size_t>(std::countr_zero(row[r]));
    }
  }
};

// The least cost of the given state of two groups of columns together.
template <class V>
CFMA_INLINE V join(const States<V>& a, const States<V>& b, std::size_t state) {
  return min(min(a.cost[0] + b.cost[state], a.cost[1] + b.cost[state ^ 1]),
             min(a.cost[2] + b.cost[state ^ 2], a.cost[3] + b.cost[state ^ 3]));
}

template <class V>
CFMA_INLINE States<V> join(const States<V>& a, const States<V>& b) {
  return {join(a, b, 0), join(a, b, 1), join(a, b, 2), join(a, b, 3)};
}

template <class V>
CFMA_INLINE States<V> select(Mask<V> where, const States<V>& a, const States<V>& b) {
  return {where ? a.cost[0] : b.cost[0], where ? a.cost[1] : b.cost[1],
          where ? a.cost[2] : b.cost[2], where ? a.cost[3] : b.cost[3]};
}

template <class M>
CFMA_INLINE M bit_mask(M label, std::size_t bit) {
  return (label & splat<M>(1 << bit)) != 0;
}

// The states of each lane's own symbol, which is bits 2j and 2j + 1 of its label.
template <class V>
CFMA_INLINE States<V> pick(const Column<V>& column, Mask<V> label, std::size_t j) {
  const Mask<V> low = bit_mask(label, 2 * j);
  return select(bit_mask(label, 2 * j + 1), select(low, column.symbol[3], column.symbol[2]),
                select(low, column.symbol[1], column.symbol[0]));
}

// The best word so far in each lane. Of equal ones the first stays.
template <class V>
struct Best {
  V cost;
  Mask<V> label;

  CFMA_INLINE void offer(V other_cost, Mask<V> other_label) {
    label = other_cost < cost ? other_label : label;
    cost = min(other_cost, cost);
  }
};

// The steps of a search that do not depend on the quaternary code.
template <class V, std::size_t kColumns>
class ColumnSearch {
 public:
  static constexpr std::size_t kDim = 4 * kColumns;

  explicit ColumnSearch(Step<V> g) : modulus_(2 * g), g_(splat<V>(g)), half_(splat<V>(g / 2)) {}

  // Replaces x by x mod 2g. The parity returned keeps what that forgets of x mod the lattice.
  CFMA_INLINE Mask<V> fold(V (&x)[kDim]) const {
    Mask<V> parity{};
#pragma GCC unroll 2
    for (std::size_t i = 0; i < kDim; ++i) x[i] = modulus_.fold(x[i], parity);
    return parity;
  }

  // The folded y less a shift from 0 to 2g, folded again.
  CFMA_INLINE V subtract(V y, V shift, Mask<V>& parity) const {
    return modulus_.refold(y - shift, parity);
  }

  // Subtracts the codeword that makes the folded y non-negative at the code's pivots. All points of
  // a coset then look alike to the search, so it breaks their ties alike.
  template <const auto& kCode>
  CFMA_INLINE void subtract_codeword(V (&y)[kDim], Mask<V>& parity) const {
    constexpr std::size_t rows = std::size(kCode.row);
    Mask<V> bit[kDim]{};
#pragma GCC unroll 12
    for (std::size_t r = 0; r < rows; ++r) {
      const Mask<V> used = (y[kCode.pivot[r]] < 0) ^ bit[kCode.pivot[r]];
#pragma GCC unroll 24
      for (std::size_t i = 0; i < kDim; ++i) {
        if ((kCode.row[r] >> i & 1U) != 0) bit[i] ^= used;
      }
    }
#pragma GCC unroll 4
    for (std::size_t i = 0; i < kDim; ++i) y[i] = subtract(y[i], bit[i] ? g_ : V{}, parity);
  }

  // The costs of each column of the folded y. The first column takes up `parity`.
  CFMA_INLINE void score(const V (&y)[kDim], Mask<V> parity, Column<V> (&columns)[kColumns]) const {
#pragma GCC unroll 1
    for (std::size_t j = 0; j < kColumns; ++j) score_column(y + 4 * j, columns[j]);
    const Mask<V> odd = modulus_.odd(parity);
    for (States<V>& s : columns[0].symbol) {
      s = select(odd, {s.cost[2], s.cost[3], s.cost[0], s.cost[1]}, s);
    }
  }

  // Turns y into the residual, given the best word's symbols and the states of its columns. Only
  // the top bits are traced back: with b known, z is the nearest point of D_n.
  CFMA_INLINE void finish(V (&y)[kDim], Mask<V> parity, Mask<V> label,
                          const States<V> (&columns)[kColumns]) const {
    States<V> before[kColumns - 1] = {columns[0]};
#pragma GCC unroll 1
    for (std::size_t j = 1; j + 1 < kColumns; ++j) before[j] = join(before[j - 1], columns[j]);
    Mask<V> state{};
#pragma GCC unroll 1
    for (std::size_t j = kColumns - 1; j > 0; --j) {
      const Mask<V> own = best_state(columns[j], before[j - 1], state);
      subtract_column(y + 4 * j, label, j, bit_mask(own, 0), parity);
      state ^= own;
    }
    subtract_column(y, label, 0, bit_mask(state, 0), parity);
    fix_parity(modulus_, g_ + g_, y, parity);
  }

 private:
  // Costs for an even and an odd z.
  struct Parities {
    V even, odd;
  };

  CFMA_INLINE static Parities combine(Parities a, Parities b) {
    return {min(a.even + b.even, a.odd + b.odd), min(a.even + b.odd, a.odd + b.even)};
  }

  CFMA_INLINE void score_column(const V* y, Column<V>& column) const {
    Parities single[4][2];
#pragma GCC unroll 4
    for (std::size_t i = 0; i < 4; ++i) {
      const V slack = g_ - abs(y[i]);
      single[i][0] = {V{}, slack + slack};          // the points 0 and ±2g
      single[i][1] = {half_ - y[i], half_ + y[i]};  // the points g and -g
    }
#pragma GCC unroll 8
    for (unsigned choice = 0; choice < 8; ++choice) {
      const unsigned top = choice & 1U;
      const unsigned b = column_bits(choice / 2) ^ top * 15U;
      const Parities all = combine(combine(single[0][b & 1U], single[1][b >> 1 & 1U]),
                                   combine(single[2][b >> 2 & 1U], single[3][b >> 3]));
      column.symbol[choice / 2].cost[top] = all.even;
      column.symbol[choice / 2].cost[top + 2] = all.odd;
    }
  }

  // The state of `column` in the cheapest way for it and `rest` to add up to each lane's `total`.
  CFMA_INLINE static Mask<V> best_state(const States<V>& column, States<V> rest, Mask<V> total) {
    const V* r = rest.cost;
    rest = select(bit_mask(total, 0), {r[1], r[0], r[3], r[2]}, rest);
    rest = select(bit_mask(total, 1), {r[2], r[3], r[0], r[1]}, rest);
    Best<V> best{column.cost[0] + r[0], Mask<V>{}};
#pragma GCC unroll 3
    for (std::size_t s = 1; s < 4; ++s) best.offer(column.cost[s] + r[s], splat<Mask<V>>(s));
    return best.label;
  }

  CFMA_INLINE void subtract_column(V* y, Mask<V> label, std::size_t j, Mask<V> top,
                                   Mask<V>& parity) const {
    const Mask<V> low = bit_mask(label, 2 * j);
    const Mask<V> high = bit_mask(label, 2 * j + 1);
    const Mask<V> bit[4] = {top, top ^ high, top ^ low, top ^ low ^ high};
#pragma GCC unroll 4
    for (std::size_t i = 0; i < 4; ++i) y[i] = subtract(y[i], bit[i] ? g_ : V{}, parity);
  }

  AnyModulus<V> modulus_;
  V g_, half_;
};

}  // namespace cfma::CFMA_ISA::classical
