// The polar lattice quantizer: successive cancellation, one level after another.
//
// The root of each level's tree works on the window itself. Its LLRs are never stored, since making
// them twice costs less than a trip to the L2 cache. Its last step, which subtracts the second
// child's sums from both halves of the window, is left to the pass that reads the window next.
#include "lattice/polar/sc.hpp"
#include "lattice/polar/window.hpp"

namespace cfma::CFMA_ISA {
namespace {

// Turns the window into the LLRs of a level that lies kDepth below the top (2 for any deeper one).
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
    half_ = splat<I8>(1 << lost >> 1);
  }

  // There are no byte shifts on x86; the mask drops what a word shift moves between bytes.
  CFMA_INLINE I8 operator()(I8 window) const {
    const U16 words = as<U16>(window);
    const U16 scaled = kDepth == 0 ? words >> 1 : kDepth == 1 ? words : words * scale_;
    const I8 phase = (as<I8>(scaled) & keep_) | half_;
    return max(phase - 96, 31 - phase);
  }

 private:
  U16 scale_;
  I8 keep_;
  I8 half_;
};

// Being local to this file lets the compiler keep registers across the decoder's calls.
template <bool kTopLevel>
struct LevelSums : PartialSums<kTopLevel> {};

class PolarQuantizer final : public WindowQuantizer {
 public:
  PolarQuantizer(const PolarLattice& lattice, QuantizerSettings settings, const Scratch& scratch)
      : WindowQuantizer(lattice, settings.frac_bits, scratch.layout(), scratch.plane(0)),
        lattice_(lattice),
        settings_(settings),
        child_(scratch.plane(1)) {}

  void use_lanes(std::size_t count) override { lanes_ = count; }

  void solve(const Row16* /*r*/) override {
    used_ = first_lanes(min(lanes_, layout().frames)) & splat<I8>(INT8_MIN);
    owed_ = Owed::nothing;
    const int last = lattice_.top() - 1;
    for (int p = lattice_.bottom(); p + 1 < last; ++p) level<2>(p);
    if (last > lattice_.bottom()) level<1>(last - 1);
    if (last < lattice_.bottom()) return;
    if (rounding_decodes(lattice_.code(last))) {
      owed_ = Owed::rounding;
    } else {
      level<0>(last);
    }
  }

  void residual(const Row16* r, std::size_t first, Row16* tile) override {
    const I8* const w = window() + first;
    if (owed_ == Owed::nothing) {
      WindowQuantizer::residual(r, first, tile);
    } else if (owed_ == Owed::rounding) {
      widen(r + first, 1, tile, [=](std::size_t j) { return wrap_add(w[j], w[j]); });
    } else {
      const PartialSums<true> sums{splat<I8>(INT8_MIN)};
      const std::size_t last = layout().rows / 2 - 1;
      const I8* const x = child_ + (first & last);
      widen(r + first, 0, tile,
            [=](std::size_t j) { return sums.subtract_from(w[j], x[j & last]); });
    }
  }

 private:
  // What is still to be taken from the window: the last child's sums, or the top level's rounding.
  enum class Owed : std::uint8_t { nothing, child, rounding };

  // Calls use(j, a, b) with rows j and j + half of the window, once nothing is owed.
  template <class Use>
  CFMA_INLINE void settle(Use use) {
    const std::size_t half = layout().rows / 2;
    I8* const w = window();
    const I8* const x = child_;
    if (std::exchange(owed_, Owed::nothing) == Owed::nothing) {
      each_row(half, [=](std::size_t j) { use(j, w[j], w[j + half]); });
      return;
    }
    each_row(half, [=](std::size_t j) {
      const I8 a = wrap_sub(w[j], x[j]);
      const I8 b = wrap_sub(w[j + half], x[j]);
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
    const std::size_t second = layout().rows / 2 % kHead;
    settle([&](std::size_t j, I8 a, I8 b) {
      rows[j % kHead] ^= wrap_add(a, splat<I8>(64));
      rows[(j + second) % kHead] ^= wrap_add(b, splat<I8>(64));
    });
    // Fold those rows down to kHead positions.
    const std::size_t frames = layout().frames;
    auto* const sums = reinterpret_cast<std::int8_t*>(rows);
    for (std::size_t size = kHead * kLanes / 2; size >= kHead * frames; size /= 2) {
      for (std::size_t b = 0; b < size; b += kLanes) {
        store(sums + b, CFMA_ISA::load<I8>(sums + b) ^ CFMA_ISA::load<I8>(sums + size + b));
      }
    }
    I8 odd{};
    for (std::size_t i = 0; i < kHead; ++i) {
      if (code.kind[lattice_.n() + i] == PolarCode::free) continue;
      I8 digit{};
      for (std::size_t j = i; j < kHead; j = (j + 1) | i)
        digit ^= CFMA_ISA::load<I8>(sums + j * frames);
      odd |= digit;
    }
    return !any(odd & used_);
  }

  template <int kDepth>
  void level(int p) {
    const int step_bit = 8 - lattice_.top() + p;
    const PolarCode& code = lattice_.code(p);
    const ChannelLlr<kDepth> llr(step_bit, settings_.llr_bits);
    const LevelSums<kDepth == 0> sums{splat<I8>(1 << step_bit)};
    const std::size_t half = layout().rows / 2;
    I8* const w = window();
    I8* const x = child_;
    settle([=](std::size_t j, I8 a, I8 b) { x[j] = check_node(llr(a), llr(b)); });
    decode_child(code, 2, sums);
    each_row(half, [=](std::size_t j) {
      const I8 a = w[j];
      const I8 first = x[j];
      x[j] = sums.second(llr(a), llr(w[j + half]), first);
      w[j] = sums.subtract_from(a, first);
    });
    decode_child(code, 3, sums);
    owed_ = Owed::child;
  }

  template <class Sums>
  void decode_child(const PolarCode& code, std::size_t node, const Sums& sums) const {
    const std::size_t frames = layout().frames;
    const std::size_t half = layout().rows / 2;
    const I8 watched = settings_.near_points ? used_ : I8{};
    if (frames == kLanes) {
      LevelDecoder<Sums, false>(code, sums, frames, watched)
          .decode(node, half, child_, child_ + half);
    } else {
      LevelDecoder<Sums, true>(code, sums, frames, watched)
          .decode(node, half, child_, child_ + half);
    }
  }

  I8 used_{};  // The sign bits of the lanes in use.
  const PolarLattice& lattice_;
  QuantizerSettings settings_;
  I8* child_;  // Half a plane for a child of the root, and half for the nodes below it.
  std::size_t lanes_ = kLanes;
  Owed owed_ = Owed::nothing;
};

}  // namespace

std::unique_ptr<BlockQuantizer> make_quantizer(const PolarLattice& lattice,
                                               QuantizerSettings settings, const Scratch& scratch) {
  return std::make_unique<PolarQuantizer>(lattice, settings, scratch);
}

}  // namespace cfma::CFMA_ISA
