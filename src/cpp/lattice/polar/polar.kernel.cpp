// The polar lattice quantizer: successive cancellation, one level after another.
#include "lattice/polar/sc.hpp"
#include "lattice/polar/window.hpp"

namespace cfma::CFMA_ISA {
namespace {

class PolarQuantizer final : public WindowQuantizer {
 public:
  PolarQuantizer(const PolarLattice& lattice, QuantizerSettings settings, const Scratch& scratch)
      : WindowQuantizer(lattice, settings.frac_bits, scratch),
        lattice_(lattice),
        llr_bits_(settings.llr_bits),
        stack_(scratch.plane(1)),
        sums_(scratch.plane(2)) {}

  void solve(const Row16* /*r*/) override {
    for (int p = lattice_.bottom(); p + 1 < lattice_.top(); ++p) level<false>(p);
    if (lattice_.bottom() == lattice_.top()) return;
    const bool rounds = rounding_decodes(lattice_.code(lattice_.top() - 1));
    round_top_level(rounds);
    if (!rounds) level<true>(lattice_.top() - 1);
  }

 private:
  // A top level with a few frozen positions guards against rare errors. Where the hard decisions of
  // every lane already satisfy those, successive cancellation would return the same, so one pass of
  // parity sums replaces it.
  bool rounding_decodes(const PolarCode& code) const {
    if (!code.nearly_free) return false;
    constexpr std::size_t kLeaf = PolarCode::kLeaf;
    I8 sums[kLeaf] = {};
    for (const I8* w = window(); w < window() + lattice_.n(); w += kLeaf) {
#pragma GCC unroll 16
      for (std::size_t i = 0; i < kLeaf; ++i) sums[i] ^= wrap_add(w[i], splat<I8>(64));
    }
    I8 odd{};
    for (std::size_t i = 0; i < kLeaf; ++i) {
      if ((code.pattern[0] >> i & 1) != 0) continue;
      I8 digit{};
      for (std::size_t j = i; j < kLeaf; j = (j + 1) | i) digit ^= sums[j];
      odd |= digit;
    }
    return !any(odd < 0);
  }

  // The root's LLRs are never stored: making them twice costs less than a trip to the L2 cache.
  template <bool kTopLevel>
  void level(int p) {
    const int step_bit = 8 - lattice_.top() + p;
    const std::size_t half = lattice_.n() / 2;
    I8* const w = window();
    I8* const x = sums_;
    LevelDecoder(lattice_.code(p), step_bit)
        .root(half, ChannelLlr<kTopLevel>(w, step_bit, llr_bits_), stack_, x);
    for (std::size_t j = 0; j < half; ++j) {
      const I8 second = x[j + half];
      w[j] = wrap_sub(w[j], wrap_add(x[j], second));
      w[j + half] = wrap_sub(w[j + half], second);
    }
  }

  const PolarLattice& lattice_;
  int llr_bits_;
  I8* stack_;
  I8* sums_;
};

}  // namespace

std::unique_ptr<BlockQuantizer> make_quantizer(const PolarLattice& lattice,
                                               QuantizerSettings settings, const Scratch& scratch) {
  return std::make_unique<PolarQuantizer>(lattice, settings, scratch);
}

}  // namespace cfma::CFMA_ISA
