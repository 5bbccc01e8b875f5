// The polar lattice quantizer: successive cancellation, one level after another.
#include "lattice/polar_sc.hpp"
#include "lattice/polar_window.hpp"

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
    if (lattice_.bottom() < lattice_.top()) level<true>(lattice_.top() - 1);
  }

 private:
  // The root's LLRs are never stored: making them twice costs less than a trip to the L2 cache.
  template <bool kTopLevel>
  void level(int p) {
    const int step_bit = 8 - lattice_.top() + p;
    const std::size_t half = lattice_.n() / 2;
    I8* const w = window();
    I8* const x = sums_;
    LevelDecoder(lattice_.code(p), step_bit)
        .halves(1, half, ChannelLlr<kTopLevel>(w, step_bit, llr_bits_), stack_, x);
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
