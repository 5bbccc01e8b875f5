// Min-sum successive cancellation on one level of a polar lattice. For kernel files.
//
// A stored LLR v stands for v + ½, positive for an even digit. So negation is ~v, the int8 range is
// symmetric, and no LLR is ever zero. With no ties the decoder commutes exactly with lattice
// shifts, which has a useful consequence: a node whose positions are all free may return its hard
// decisions as they are, since any integer vector of that parity leads to the same final residual.
#pragma once

#include "lattice/polar/polar.hpp"
#include "runtime/read_ahead.hpp"
#include "simd/rows.hpp"

namespace cfma::CFMA_ISA {

// The LLR of the sum of two digits.
CFMA_INLINE I8 check_node(I8 a, I8 b) { return max(min(a, b), inverted_max(a, b)); }

// The LLR of the second digit, given `a` for the same digit. Adding two half-integers gives a whole
// number, so b first moves by ½ towards zero, which treats both signs alike.
CFMA_INLINE I8 bit_node(I8 a, I8 b) { return adds(a, raise_negative(b)); }

// Partial sums are integers mod 256 in the window's units, so a digit counts as `step`. On the top
// level that is the sign bit. There an LLR is its own decision, and the other bits hold anything.
template <bool kTopLevel>
struct PartialSums {
  static constexpr bool kInSigns = kTopLevel;

  CFMA_INLINE I8 decide(I8 llr) const { return kTopLevel ? llr : where_negative(llr, step); }
  CFMA_INLINE static I8 add(I8 x, I8 y) { return kTopLevel ? x ^ y : wrap_add(x, y); }
  CFMA_INLINE I8 subtract_from(I8 w, I8 x) const {
    return kTopLevel ? w ^ (x & step) : wrap_sub(w, x);
  }

  // The LLR of the second digit, given the sum x of both.
  CFMA_INLINE I8 second(I8 a, I8 b, I8 x) const {
    return bit_node(invert_where_negative(kTopLevel ? x : as<I8>(as<U16>(x) * to_sign), a), b);
  }

  I8 step;
  U16 to_sign = {};  // 128 / step.
};

// Whether a node's first step is to write its first child's LLRs to memory.
CFMA_INLINE bool starts_in_memory(const PolarCode::Kind* kind, std::size_t node, std::size_t size) {
  return size > kRegisters / 2 && kind[node] == PolarCode::mixed &&
         kind[2 * node] != PolarCode::frozen;
}

// Writes the `size` rows of a node's LLRs, which row(j) gives. Where the node starts in memory,
// this takes that step in the same pass, to `spare`, and returns true.
template <class Row>
CFMA_INLINE bool fill_node(const PolarCode::Kind* kind, std::size_t node, std::size_t size, I8* llr,
                           I8* spare, ReadAhead& ahead, Row row) {
  if (!starts_in_memory(kind, node, size)) {
    ahead.each_row<kTile>(size, [=](std::size_t j) CFMA_HOT { llr[j] = row(j); });
    return false;
  }
  const std::size_t half = size / 2;
  ahead.each_row<kTile / 2, 4>(half, [=](std::size_t j) CFMA_HOT {
    const I8 a = row(j);
    const I8 b = row(j + half);
    llr[j] = a;
    llr[j + half] = b;
    spare[j] = check_node(a, b);
  });
  return true;
}

// A node's last step gives the first half of its sums: the first child's, which lie at `spare`,
// plus the second half. A node that returns with them still `apart` leaves this step to its caller.
template <class Sums>
CFMA_INLINE void join_sums(bool apart, std::size_t size, I8* sums, const I8* spare) {
  if (!apart) return;
  const I8* const second = sums + size / 2;
  each_row(size / 2, [=](std::size_t j) { sums[j] = Sums::add(spare[j], second[j]); });
}

// fill_node for a second child, whose LLRs are row(j, the first child's sum). It joins those sums,
// which lie at `first` with their spare rows after them, in the same pass if it can.
template <class Sums, class Row>
CFMA_INLINE bool fill_second(const PolarCode::Kind* kind, std::size_t node, std::size_t size,
                             I8* llr, I8* spare, I8* first, bool apart, ReadAhead& ahead, Row row) {
  if (!apart || !starts_in_memory(kind, node, size)) {
    join_sums<Sums>(apart, size, first, first + size);
    return fill_node(kind, node, size, llr, spare, ahead,
                     [=](std::size_t j) CFMA_HOT { return row(j, first[j]); });
  }
  const std::size_t half = size / 2;
  ahead.each_row<kTile / 2, 4>(half, [=](std::size_t j) CFMA_HOT {
    const I8 high = in_register(first[j + half]);
    const I8 low = Sums::add(first[j + size], high);
    const I8 a = row(j, low);
    const I8 b = row(j + half, high);
    first[j] = low;
    llr[j] = a;
    llr[j + half] = b;
    spare[j] = check_node(a, b);
  });
  return true;
}

// One walk of the tree in three ranges of size: rows in memory, rows in registers, and, where a row
// holds several positions (kNarrow), the lanes of one row. Each turns a node's LLRs into its
// partial sums.
template <class Sums, bool kNarrow>
class LevelDecoder {
 public:
  // `watched` has the sign bit of the lanes that hold frames. If it is 0, no parity is ever tried.
  LevelDecoder(const PolarCode& code, Sums sums, std::size_t frames, I8 watched, ReadAhead& ahead)
      : sums_(sums),
        watched_(watched),
        ahead_(ahead),
        kind_(code.kind.data()),
        frames_(frames),
        parity_(any(watched) ? PolarCode::parity : PolarCode::free) {}

  // Works in place on `size` rows, so that few lines of the cache are in use. It overwrites up to
  // `size` rows at `spare`. `begun` is what fill_node returned. Returns whether the sums are apart.
  CFMA_INLINE bool decode(std::size_t node, std::size_t size, I8* llr, I8* spare,
                          bool begun) const {
    if (size == kLeaf) {
      decode_rows<kLeaf>(node, size, llr, spare, begun);
      return false;
    }
    if (size == 2 * kLeaf) return decode_rows<2 * kLeaf>(node, size, llr, spare, begun);
    return decode_rows<0>(node, size, llr, spare, begun);
  }

 private:
  static constexpr std::size_t kLeaf = kNarrow ? kMinRows / 2 : kRegisters / 2;

  // Most nodes are small, and for those kSize is the size. It is 0 for the others.
  template <std::size_t kSize>
  [[gnu::noinline]] bool decode_rows(std::size_t node, std::size_t rows, I8* llr, I8* spare,
                                     bool begun) const {
    const std::size_t size = kSize != 0 ? kSize : rows;
    if (kSize == 0 && size <= 2 * kLeaf) __builtin_unreachable();
    const Sums sums = sums_;
    if (kind_[node] != PolarCode::mixed) {
      if (kind_[node] == PolarCode::frozen) {
        each_row(size, [=](std::size_t j) { llr[j] = I8{}; });
        return false;
      }
      if (is_decided<kLanes>(node, [=]() CFMA_HOT { return parity_of(llr, size); })) {
        if (!Sums::kInSigns) each_row(size, [=](std::size_t j) { llr[j] = sums.decide(llr[j]); });
        return false;
      }
    }
    if constexpr (kSize == kLeaf) {
      I8 v[kLeaf];
      unrolled<kLeaf>([&](std::size_t j) CFMA_HOT { v[j] = in_register(llr[j]); });
      split_registers(node, v, sums);
      unrolled<kLeaf>([&](std::size_t j) CFMA_HOT { llr[j] = v[j]; });
      return false;
    } else {
      return split_memory(node, size / 2, llr, spare, sums, begun);
    }
  }

  // Where the hard decisions of a node with one parity check already satisfy it, the walk would
  // return them. Near a lattice point that is the rule, and the test is off the critical path.
  template <std::size_t kWidth, class Parity>
  CFMA_INLINE bool is_decided(std::size_t node, Parity parity) const {
    const PolarCode::Kind kind = kind_[node];
    return kind == PolarCode::free || (kind == parity_ && is_even<kWidth>(parity()));
  }

  CFMA_INLINE static I8 parity_of(const I8* llr, std::size_t size) {
    I8 parity{};
    each_row(size, [&](std::size_t j) CFMA_HOT { parity ^= llr[j]; });
    return parity;
  }

  template <std::size_t kWidth>
  CFMA_INLINE bool is_even(I8 parity) const {
    if constexpr (kNarrow && kWidth > 1) {
      if (kWidth > frames_) return is_even<kWidth / 2>(parity ^ shift_down<kWidth / 2>(parity));
    }
    return !any(parity & watched_);
  }

  CFMA_INLINE bool split_memory(std::size_t node, std::size_t half, I8* a, I8* x, Sums sums,
                                bool begun) const {
    I8* const b = a + half;
    if (kind_[2 * node] == PolarCode::frozen) {
      ahead_.each_row<kTile>(half,
                             [=](std::size_t j) { b[j] = bit_node(a[j], in_register(b[j])); });
      join_sums<Sums>(decode(2 * node + 1, half, b, a, false), half, b, a);
      each_row(half, [=](std::size_t j) { a[j] = b[j]; });
      return false;
    }
    const auto first_llr = [=](std::size_t j) CFMA_HOT {
      return check_node(in_register(a[j]), in_register(b[j]));
    };
    const bool apart =
        decode(2 * node, half, x, x + half,
               !begun && fill_node(kind_, 2 * node, half, x, x + half, ahead_, first_llr));
    const auto second_llr = [=](std::size_t j, I8 first)
                                CFMA_HOT { return sums.second(a[j], in_register(b[j]), first); };
    if (kind_[2 * node + 1] == PolarCode::free) {
      join_sums<Sums>(apart, half, x, x + half);
      ahead_.each_row<kTile>(half, [=](std::size_t j) {
        const I8 first = in_register(x[j]);
        const I8 second = sums.decide(second_llr(j, first));
        a[j] = sums.add(first, second);
        b[j] = second;
      });
      return false;
    }
    begun = fill_second<Sums>(kind_, 2 * node + 1, half, b, a, x, apart, ahead_, second_llr);
    join_sums<Sums>(decode(2 * node + 1, half, b, a, begun), half, b, a);
    return true;
  }

  template <std::size_t kSize>
  CFMA_INLINE void decode_registers(std::size_t node, I8 (&v)[kSize], Sums sums) const {
    if constexpr (kSize == 1 && kNarrow) {
      v[0] = kind_[node] == PolarCode::free ? sums.decide(v[0]) : decode_row<kLanes>(node, v[0]);
    } else if (kind_[node] == PolarCode::frozen) {
      unrolled<kSize>([&](std::size_t j) CFMA_HOT { v[j] = I8{}; });
    } else if (kSize == 1 || kind_[node] == PolarCode::free) {
      unrolled<kSize>([&](std::size_t j) CFMA_HOT { v[j] = sums.decide(v[j]); });
    } else if constexpr (kSize > 1) {
      split_registers(node, v, sums);
    }
  }

  template <std::size_t kSize>
  CFMA_INLINE void split_registers(std::size_t node, I8 (&v)[kSize], Sums sums) const {
    constexpr std::size_t half = kSize / 2;
    I8 first[half] = {};
    I8 second[half];
    if (kind_[2 * node] == PolarCode::frozen) {
      unrolled<half>([&](std::size_t j) CFMA_HOT { second[j] = bit_node(v[j], v[j + half]); });
    } else {
      unrolled<half>([&](std::size_t j) CFMA_HOT { first[j] = check_node(v[j], v[j + half]); });
      decode_registers(2 * node, first, sums);
      unrolled<half>([&](std::size_t j)
                         CFMA_HOT { second[j] = sums.second(v[j], v[j + half], first[j]); });
    }
    decode_registers(2 * node + 1, second, sums);
    unrolled<half>([&](std::size_t j) CFMA_HOT {
      v[j] = sums.add(first[j], second[j]);
      v[j + half] = second[j];
    });
  }

  // A node in the first kWidth lanes of a row.
  template <std::size_t kWidth>
  CFMA_INLINE I8 decode_lanes(std::size_t node, I8 llr) const {
    if (kind_[node] == PolarCode::frozen) return I8{};
    if constexpr (kWidth > 1) {
      if (!is_decided<kWidth>(node, [=]() CFMA_HOT { return llr; }))
        return split_lanes<kWidth / 2>(node, llr);
    }
    return sums_.decide(llr);
  }

  template <std::size_t kWidth>
  [[gnu::noinline]] I8 decode_row(std::size_t node, I8 llr) const {
    return decode_lanes<kWidth>(node, llr);
  }

  template <std::size_t kHalf>
  CFMA_INLINE I8 split_lanes(std::size_t node, I8 a) const {
    const auto child = [&](std::size_t at, I8 llr) CFMA_HOT {
      if constexpr (kHalf <= 4) return decode_lanes<kHalf>(at, llr);
      return kind_[at] == PolarCode::free ? sums_.decide(llr) : decode_row<kHalf>(at, llr);
    };
    const I8 b = shift_down<kHalf>(a);
    if (kind_[2 * node] == PolarCode::frozen) {
      const I8 second = child(2 * node + 1, bit_node(a, b));
      return join_lanes<kHalf>(second, second);
    }
    const I8 first = child(2 * node, check_node(a, b));
    const I8 second = child(2 * node + 1, sums_.second(a, b, first));
    return join_lanes<kHalf>(sums_.add(first, second), second);
  }

  Sums sums_;
  I8 watched_;
  ReadAhead& ahead_;
  const PolarCode::Kind* kind_;
  std::size_t frames_;
  PolarCode::Kind parity_;
};

// LevelDecoder::decode, in the layout of a block.
template <class Sums>
CFMA_INLINE bool decode_apart(const PolarCode& code, std::size_t node, Sums sums,
                              const BlockLayout& layout, I8 watched, ReadAhead& ahead,
                              std::size_t size, I8* llr, I8* spare, bool begun) {
  if (layout.frames == kLanes) {
    return LevelDecoder<Sums, false>(code, sums, kLanes, watched, ahead)
        .decode(node, size, llr, spare, begun);
  }
  return LevelDecoder<Sums, true>(code, sums, layout.frames, watched, ahead)
      .decode(node, size, llr, spare, begun);
}

// The same, with the sums joined.
template <class Sums>
CFMA_INLINE void decode_node(const PolarCode& code, std::size_t node, Sums sums,
                             const BlockLayout& layout, I8 watched, ReadAhead& ahead,
                             std::size_t size, I8* llr, I8* spare, bool begun) {
  const bool apart =
      decode_apart(code, node, sums, layout, watched, ahead, size, llr, spare, begun);
  join_sums<Sums>(apart, size, llr, spare);
}

}  // namespace cfma::CFMA_ISA
