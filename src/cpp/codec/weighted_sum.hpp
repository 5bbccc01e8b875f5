// Sums of rows with weights that are known only at run time. For kernel files.
#pragma once

#include "codec/spec.hpp"
#include "simd/rows.hpp"

namespace cfma::CFMA_ISA {

// As many vectors of a tile as stay in registers while the terms go by.
struct Strip {
  static constexpr std::size_t kVectors = kRegisters / 2;
  static constexpr std::size_t kRows = kVectors / 2;

  // Calls body(v[i], i) for each vector.
  template <class Body>
  CFMA_INLINE void each(Body body) {
    unrolled<kVectors>([&](std::size_t i) { body(v[i], i); });
  }

  CFMA_INLINE void store_to(Row16* rows) {
    each([to = vectors(rows)](I16& value, std::size_t i) { to[i] = value; });
  }

  I16 v[kVectors];
};

// Where a term's rows lie: in a whole block, or in a tile that is used again and again.
struct RowSource {
  static RowSource block(const Row16* rows) { return {rows, ~std::size_t{0}}; }
  static RowSource tile(const Row16* rows) { return {rows, kTile - 1}; }
  CFMA_INLINE const Row16* at(std::size_t row) const { return rows + (row & mask); }

  const Row16* rows;
  std::size_t mask;
};

// Everything wraps at 16 bits. Most weights are 0, ±1 or below 1, and those cost less.
class WeightedSum {
 public:
  void add(RowSource source, int weight) {
    if (weight == 0) return;
    const Kind kind = weight == 1 ? Kind::plus : weight == -1 ? Kind::minus : Kind::integer;
    terms_[count_++] = {source, static_cast<std::int16_t>(weight), kind};
  }

  // (v·q15 + 2^14) >> 15, from the tap's fraction and its whole part.
  void add_tap(RowSource source, std::int32_t q15) {
    const auto fraction = static_cast<std::int16_t>(q15 % 0x8000);
    if (fraction != 0) terms_[count_++] = {source, fraction, Kind::fraction};
    add(source, q15 / 0x8000);
  }

  // The rows from `row` on where the sum is one source as it stands, and else null.
  const Row16* as_source(std::size_t row) const {
    return count_ == 1 && terms_[0].kind == Kind::plus ? terms_[0].source.at(row) : nullptr;
  }

  CFMA_INLINE void evaluate(std::size_t row, Strip& sum) const {
    if (count_ == 0) {
      sum = {};
      return;
    }
    apply<true>(terms_[0], row, sum);
    for (std::size_t t = 1; t < count_; ++t) apply<false>(terms_[t], row, sum);
  }

  CFMA_INLINE void add_to(std::size_t row, Strip& sum) const {
    for (std::size_t t = 0; t < count_; ++t) apply<false>(terms_[t], row, sum);
  }

 private:
  enum class Kind : std::uint8_t { plus, minus, integer, fraction };

  struct Term {
    RowSource source;
    std::int16_t weight;
    Kind kind;
  };

  template <bool kFirst>
  CFMA_INLINE static void apply(const Term& term, std::size_t row, Strip& sum) {
    const I16* const in = vectors(term.source.at(row));
    const auto old = [](I16 v) { return kFirst ? I16{} : v; };
    if (term.kind == Kind::plus) {
      sum.each([&](I16& v, std::size_t i) { v = wrap_add(old(v), in[i]); });
    } else if (term.kind == Kind::minus) {
      sum.each([&](I16& v, std::size_t i) { v = wrap_sub(old(v), in[i]); });
    } else if (const I16 weight = splat<I16>(term.weight); term.kind == Kind::integer) {
      sum.each([&](I16& v, std::size_t i) { v = wrap_add(old(v), wrap_mul(in[i], weight)); });
    } else {
      sum.each([&](I16& v, std::size_t i) { v = wrap_add(old(v), mulhrs(in[i], weight)); });
    }
  }

  Term terms_[2 * kMaxUsers] = {};
  std::size_t count_ = 0;
};

}  // namespace cfma::CFMA_ISA
