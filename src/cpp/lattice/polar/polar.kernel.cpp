// Finds a point of a polar lattice near each codeword of a block, where the noise is even.
//
// It decodes the lattice's binary codes by successive cancellation, from the lowest level up, and
// subtracts each codeword before the next level. All of that runs on the 8-bit window, which
// resolves the noise to better than a tenth of its deviation, and ends as the residual.
//
// Two things save trips to the L2 cache. The root of a level's tree makes its LLRs from the window
// twice, and never stores them. And its last step, which subtracts the second child's sums from
// both halves of the window, is left to the pass that reads the window next.
#include "lattice/block_quantizer.hpp"
#include "lattice/polar/sc.hpp"

namespace cfma::CFMA_ISA {
namespace {

// Turns the window into the LLRs of a level that lies kDepth below the top (1 for any deeper one).
// They run from -32 to 31.
template <int kDepth>
class ChannelLlr {
 public:
  // The level's step is 2^step_bit counts of the window.
  ChannelLlr(int step_bit, int llr_bits) {
    const int shift = kDepth == 0 ? 0 : 6 - step_bit;
    const int lost = max(shift, kLlrBits - llr_bits);
    scale_ = splat<U16>(1 << shift);
    keep_ = splat<I8>(127 >> lost << lost);
    const int half = 1 << lost >> 1;  // The middle of what the lost bits span.
    rising_ = splat<I8>(half - 96);
    falling_ = splat<I8>(31 - half);
  }

  // The LLRs of the root's children. For the second, the first one's sums have been taken from a.
  CFMA_INLINE I8 first(I8 a, I8 b) const { return check_node(llr(a), llr(b)); }
  CFMA_INLINE I8 second(I8 a, I8 b) const { return bit_node(llr(a), llr(b)); }

 private:
  // There are no byte shifts on x86; the mask drops what a word shift moves between bytes.
  CFMA_INLINE I8 llr(I8 window) const {
    const U16 words = as<U16>(window);
    const U16 scaled = kDepth == 0 ? words >> 1 : words * scale_;
    const I8 phase = as<I8>(scaled) & keep_;
    return max(phase + rising_, falling_ - phase);
  }

  U16 scale_;
  I8 keep_;
  I8 rising_;
  I8 falling_;
};

// `sum`, plus 1 where q is below `middle`: bit_node's half step towards zero.
CFMA_INLINE I8 raised_below(I8 sum, I8 q, I8 middle) {
  if constexpr (kHasMasks) return q < middle ? sum + 1 : sum;
  return sum - (q < middle);
}

// The level just below the top with all its bits, in fewer steps. An LLR is the folded window
// less 96.
struct SecondLlr {
  SecondLlr(int /*step_bit*/, int /*llr_bits*/) {}

  CFMA_INLINE I8 folded(I8 window) const { return max(window & low_bits, ~window & low_bits); }

  CFMA_INLINE I8 first(I8 a, I8 b) const {
    const I8 p = folded(a);
    const I8 q = folded(b);
    return max(min(p, q), max(p, q) ^ 63) - 96;
  }

  CFMA_INLINE I8 second(I8 a, I8 b) const {
    const I8 q = folded(b);
    return raised_below(wrap_add(wrap_add(folded(a), q), splat<I8>(64)), q, middle);
  }

  // As constants, GCC would take more steps with these.
  I8 low_bits = in_register(splat<I8>(127));
  I8 middle = in_register(splat<I8>(96));
};

// ChannelLlr<0> with all its bits, in fewer steps. An LLR is 32 plus half the folded window.
struct TopLlr {
  TopLlr(int /*step_bit*/, int /*llr_bits*/) {}

  CFMA_INLINE static I8 folded(I8 window) { return as<I8>(max(as<U8>(window), as<U8>(~window))); }

  CFMA_INLINE static I8 first(I8 a, I8 b) {
    const I8 p = folded(a);
    const I8 q = folded(b);
    return halve_negative(max(min(p, q), max(p, q) ^ 127)) + 32;
  }

  CFMA_INLINE static I8 second(I8 a, I8 b) {
    const I8 q = folded(b);
    return raised_below(halve_negative(folded(a)) + 64 + halve_negative(q), q, splat<I8>(-64));
  }
};

// Being local to this file lets the compiler keep registers across the decoder's calls.
template <bool kTopLevel>
struct LevelSums : PartialSums<kTopLevel> {};

class PolarQuantizer final : public BlockQuantizer {
 public:
  PolarQuantizer(const PolarLattice& lattice, QuantizerSettings settings, const Scratch& scratch)
      : lattice_(lattice),
        settings_(settings),
        layout_(scratch.layout()),
        ahead_(scratch.ahead()),
        window_(scratch.plane(0)),
        child_(scratch.plane(1)) {}

  Window window() const override { return {window_, lattice_.headroom(settings_.frac_bits)}; }

  Residuals solve(const Request& request) override {
    used_ = first_lanes(min(request.lanes, layout_.frames)) & splat<I8>(INT8_MIN);
    owed_ = Owed::nothing;
    decode_levels();
    return {.window = window(),
            .signs = owed_ == Owed::child ? child_ : nullptr,
            .rounds = owed_ == Owed::rounding};
  }

 private:
  // What is still to be taken from the window: the last child's sums, or the top level's rounding.
  enum class Owed : std::uint8_t { nothing, child, rounding };

  void decode_levels() {
    const int last = lattice_.top() - 1;
    for (int p = lattice_.bottom(); p + 1 < last; ++p) level<1>(p);
    const bool all_bits = settings_.llr_bits == kLlrBits;
    if (last > lattice_.bottom()) all_bits ? level<1, SecondLlr>(last - 1) : level<1>(last - 1);
    if (last < lattice_.bottom()) return;
    if (rounding_decodes(lattice_.code(last))) {
      owed_ = Owed::rounding;
    } else if (all_bits) {
      level<0, TopLlr>(last);
    } else {
      level<0>(last);
    }
  }

  // Calls use(j, a, b) with rows j and j + half of the window, once nothing is owed.
  template <class Use>
  CFMA_INLINE void settle(Use use) {
    const std::size_t half = layout_.rows / 2;
    I8* const w = window_;
    const I8* const x = child_;
    if (std::exchange(owed_, Owed::nothing) == Owed::nothing) {
      ahead_.each_row<kTile>(half, [=](std::size_t j) { use(j, w[j], w[j + half]); });
      return;
    }
    ahead_.each_row<kTile / 2>(half, [=](std::size_t j) {
      const I8 sums = in_register(x[j]);
      const I8 a = wrap_sub(w[j], sums);
      const I8 b = wrap_sub(w[j + half], sums);
      w[j] = a;
      w[j + half] = b;
      use(j, a, b);
    });
  }

  // A top level with a few frozen positions guards against rare errors. Where the hard decisions of
  // every frame already satisfy those, successive cancellation would return the same, so one pass
  // of parity sums replaces it.
  bool rounding_decodes(const PolarCode& code) {
    if (!code.nearly_free) return false;
    constexpr std::size_t kHead = PolarCode::kHead;
    I8 rows[kHead + 1] = {};
    const std::size_t second = layout_.rows / 2 % kHead;
    settle([&](std::size_t j, I8 a, I8 b) {
      rows[j % kHead] ^= wrap_add(a, splat<I8>(64));
      rows[(j + second) % kHead] ^= wrap_add(b, splat<I8>(64));
    });
    // Fold those rows down to kHead positions.
    const std::size_t frames = layout_.frames;
    auto* const sums = reinterpret_cast<std::int8_t*>(rows);
    for (std::size_t size = kHead * kLanes / 2; size >= kHead * frames; size /= 2) {
      for (std::size_t b = 0; b < size; b += kLanes) {
        store(sums + b, load<I8>(sums + b) ^ load<I8>(sums + size + b));
      }
    }
    I8 odd{};
    for (std::size_t i = 0; i < kHead; ++i) {
      if (code.kind[lattice_.n() + i] == PolarCode::free) continue;
      I8 digit{};
      for (std::size_t j = i; j < kHead; j = (j + 1) | i) digit ^= load<I8>(sums + j * frames);
      odd |= digit;
    }
    return !any(odd & used_);
  }

  template <int kDepth, class Llr = ChannelLlr<kDepth>>
  void level(int p) {
    const int step_bit = 8 - lattice_.top() + p;
    const PolarCode& code = lattice_.code(p);
    const Llr llr(step_bit, settings_.llr_bits);
    using Sums = LevelSums<kDepth == 0>;
    const Sums sums{{splat<I8>(1 << step_bit), splat<U16>(128 >> step_bit)}};
    const std::size_t half = layout_.rows / 2;
    I8* const w = window_;
    I8* const x = child_;
    settle([=](std::size_t j, I8 a, I8 b) { x[j] = llr.first(a, b); });
    const bool apart = decode_child(code, 2, sums, false);
    const bool begun = fill_second<Sums>(code.kind.data(), 3, half, x, x + half, x, apart, ahead_,
                                         [=](std::size_t j, I8 first) CFMA_HOT {
                                           const I8 a = w[j] = sums.subtract_from(w[j], first);
                                           return llr.second(a, in_register(w[j + half]));
                                         });
    join_sums<Sums>(decode_child(code, 3, sums, begun), half, x, x + half);
    owed_ = Owed::child;
  }

  template <class Sums>
  bool decode_child(const PolarCode& code, std::size_t node, const Sums& sums, bool begun) const {
    const std::size_t half = layout_.rows / 2;
    const I8 watched = settings_.near_points ? used_ : I8{};
    return decode_apart(code, node, sums, layout_, watched, ahead_, half, child_, child_ + half,
                        begun);
  }

  I8 used_{};  // The sign bits of the lanes in use.
  const PolarLattice& lattice_;
  QuantizerSettings settings_;
  const BlockLayout& layout_;
  ReadAhead& ahead_;
  I8* window_;
  I8* child_;  // Half a plane for a child of the root, and half for the nodes below it.
  Owed owed_ = Owed::nothing;
};

}  // namespace

std::unique_ptr<BlockQuantizer> make_quantizer(const PolarLattice& lattice,
                                               QuantizerSettings settings, const Scratch& scratch) {
  if (settings.weighted || lattice.known() != 0)
    return make_weighted_quantizer(lattice, settings, scratch);
  return std::make_unique<PolarQuantizer>(lattice, settings, scratch);
}

}  // namespace cfma::CFMA_ISA
