// x mod the Leech lattice, with the layout of root_lattices.hpp. Include from *.kernel.cpp only.
//
// The lattice has the integer coordinates of the Miracle Octad Generator, minimal norm 32. It is
// four cosets of the lattice that columns.hpp searches, with g = 2 and the hexacode: a coset may
// add twice a Golay word whose columns are odd, and may add (-3, 1, ..., 1).
//
// The search is exhaustive, and so is maximum likelihood. The decoders that need fewest operations
// sort and branch, which lanes cannot. This one joins the columns in pairs, 16 ways each, and then
// spends 36 additions and minima on each of the 4 × 64 hexacode words.
#pragma once

#include "lattice/classical/columns.hpp"

namespace cfma::CFMA_ISA::classical {

// In GF(4), with ω = 2 and ω² = 3.
constexpr unsigned times_omega(unsigned a) { return a == 0 ? 0 : a % 3 + 1; }

// The word (a, b, c, f(1), f(ω), f(ω²)) of f(x) = ax² + bx + c, two bits a symbol.
constexpr unsigned hexacode_word(unsigned abc) {
  const unsigned a = abc & 3U;
  const unsigned b = abc >> 2 & 3U;
  const unsigned c = abc >> 4;
  const unsigned at_omega = times_omega(times_omega(a) ^ b) ^ c;
  const unsigned at_omega_squared = times_omega(a ^ times_omega(b)) ^ c;
  return abc | (a ^ b ^ c) << 6 | at_omega << 8 | at_omega_squared << 10;
}

struct Hexacode {
  std::uint16_t word[64]{};
  consteval Hexacode() {
    for (unsigned i = 0; i < 64; ++i) word[i] = static_cast<std::uint16_t>(hexacode_word(i));
  }
};
inline constexpr Hexacode kHexacode;

inline constexpr std::uint32_t kOddGolayWord = 0x11111E;

consteval Echelon<12> golay_code() {
  std::array<std::uint32_t, 12> basis{};
  for (unsigned i = 0; i < 6; ++i) basis[i] = binary_word(hexacode_word(1U << i), 6);
  for (unsigned j = 0; j < 5; ++j) basis[6 + j] = 0xFFU << 4 * j;
  basis[11] = kOddGolayWord;
  return Echelon<12>(basis);
}
inline constexpr Echelon<12> kGolay = golay_code();

// The cheapest hexacode word. Nearly all the time is spent here, inside 12 KiB of tables.
template <class V>
[[gnu::noinline]] Best<V> search_hexacode(const Column<V> (&columns)[6]) {
  States<V> pairs[3][16];
  for (std::size_t p = 0; p < 3; ++p) {
    for (std::size_t high = 0; high < 4; ++high) {
      const States<V> second = columns[2 * p + 1].symbol[high];
      for (std::size_t low = 0; low < 4; ++low) {
        pairs[p][4 * high + low] = join(columns[2 * p].symbol[low], second);
      }
    }
  }
  const auto cost = [&pairs](unsigned word) {
    return join(join(pairs[0][word & 15U], pairs[1][word >> 4 & 15U]), pairs[2][word >> 8], 0);
  };
  Best<V> best{cost(0), Mask<V>{}};
  for (std::size_t i = 1; i < 64; ++i) {
    best.offer(cost(kHexacode.word[i]), splat<Mask<V>>(kHexacode.word[i]));
  }
  return best;
}

template <class V>
class Leech {
 public:
  static constexpr std::size_t kDim = 24;
  explicit Leech(Step<V> unit)
      : search_(2 * unit), unit_(splat<V>(unit)), half_(splat<V>(unit / 2)) {}

  [[gnu::noinline]] void operator()(V (&x)[kDim]) const {
    Mask<V> parity = search_.fold(x);
    // Of x and x - (-3, 1, ..., 1), start from the one with x[0] mod 2 in [0, 1), for the ties.
    const Mask<V> odd = (x[0] < 0) ^ (x[0] < -unit_) ^ (x[0] >= unit_);
    parity = subtract_coset(x, parity, Mask<V>{}, odd, x);
    search_.template subtract_codeword<kGolay>(x, parity);

    Best<V> best{};
    States<V> chosen[6]{};
#pragma GCC unroll 1
    for (int coset = 0; coset < 4; ++coset) {
      const auto label = splat<Mask<V>>(coset << kCosetBit);
      V y[kDim];
      const Mask<V> own_parity =
          subtract_coset(x, parity, bit_mask(label, kCosetBit), bit_mask(label, kCosetBit + 1), y);
      Column<V> columns[6];
      search_.score(y, own_parity, columns);
      const Best<V> word = search_hexacode(columns);
      const V cost = comparable_cost(word.cost, y);
      const Mask<V> better = coset == 0 ? ~Mask<V>{} : cost < best.cost;
      best = {better ? cost : best.cost, better ? label | word.label : best.label};
#pragma GCC unroll 1
      for (std::size_t j = 0; j < 6; ++j) {
        chosen[j] = select(better, pick(columns[j], word.label, j), chosen[j]);
      }
    }
    parity = subtract_coset(x, parity, bit_mask(best.label, kCosetBit),
                            bit_mask(best.label, kCosetBit + 1), x);
    search_.finish(x, parity, best.label, chosen);
  }

 private:
  // A label holds the hexacode word, and from this bit on the coset.
  static constexpr std::size_t kCosetBit = 12;

  // Returns the new parity. -3 is 1 less a step, which changes only that.
  [[gnu::noinline]] Mask<V> subtract_coset(const V (&x)[kDim], Mask<V> parity, Mask<V> odd_columns,
                                           Mask<V> odd_coordinates, V (&y)[kDim]) const {
    const V two = odd_columns ? unit_ + unit_ : V{};
    const V one = odd_coordinates ? unit_ : V{};
    const V shift[2] = {one, one + two};
#pragma GCC unroll 4
    for (std::size_t i = 0; i < kDim; ++i) {
      y[i] = search_.subtract(x[i], shift[kOddGolayWord >> i & 1U], parity);
    }
    return parity ^ odd_coordinates;
  }

  // Costs leave out Σ y², which differs between the cosets. This puts it back, less the squared
  // distance to Z^24, which does not: what is left, over 2·unit, is piecewise linear in each |y|.
  // The total is at most 24 units, but a partial sum may wrap.
  CFMA_INLINE V comparable_cost(V cost, const V (&y)[kDim]) const {
    V total = wrap_add(cost, cost);
    for (const V& coordinate : y) {
      const V excess = max(abs(coordinate) - half_, V{});
      total = wrap_add(total, excess + max(excess - unit_, V{}));
    }
    return total;
  }

  ColumnSearch<V, 6> search_;
  V unit_, half_;
};

}  // namespace cfma::CFMA_ISA::classical
