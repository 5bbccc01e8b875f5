// Finds a point of a polar lattice near each codeword of a block, where not all samples count
// alike: on a wideband link each has its own noise, and a shortened lattice's last samples are
// known.
//
// It decodes level by level, as polar.kernel.cpp does, but stores each level's LLRs, which cost
// more here. A wideband lattice has more levels too, so the bits below the window take part.
#include "lattice/block_quantizer.hpp"
#include "lattice/polar/sc.hpp"
#include "lattice/polar/weights.hpp"

namespace cfma::CFMA_ISA {
namespace {

// Being local to this file lets the compiler keep registers across the decoder's calls.
struct WeightedSums : PartialSums<false> {};

class WeightedQuantizer final : public BlockQuantizer {
 public:
  WeightedQuantizer(const PolarLattice& lattice, QuantizerSettings settings, const Scratch& scratch)
      : lattice_(lattice), settings_(settings), scratch_(scratch), below_(scratch.plane_rows()) {}

  Residuals solve(const Request& request) override {
    const BlockLayout& layout = scratch_.layout();
    const int headroom = lattice_.headroom(settings_.frac_bits);
    I8* const window = scratch_.plane(0);
    I8* const sums = scratch_.plane(1);  // A level's LLRs, and then its partial sums.
    I8* const below = below_.data();
    const I8 watched = first_lanes(min(request.lanes, layout.frames)) &
                       splat<I8>(settings_.near_points ? INT8_MIN : 0);
    I8* const spare = scratch_.plane(2);
    const std::size_t half = layout.rows / 2;
    bool apart = false;
    for (int p = lattice_.bottom(); p < lattice_.top(); ++p) {
      if (p == lattice_.bottom()) {
        write_llrs(request, p, [=, r = request.r](std::size_t j, I8(&high)[2], I8(&low)[2]) {
          unrolled<2>([&](std::size_t i) {
            split_window(r[j + i * half], headroom, high[i], low[i]);
            below[j + i * half] = low[i];
          });
        });
      } else {
        // The last level's sums may still be apart. Joining them here saves a pass.
        const I8* const first = apart ? spare : sums;
        const I8 joins = splat<I8>(apart ? -1 : 0);
        write_llrs(request, p, [=](std::size_t j, I8(&high)[2], I8(&low)[2]) {
          const I8 second = in_register(sums[j + half]);
          high[0] = wrap_sub(window[j], wrap_add(first[j], second & joins));
          high[1] = wrap_sub(window[j + half], second);
          unrolled<2>([&](std::size_t i) { low[i] = below[j + i * half]; });
        });
      }
      const int step_bit = 8 - lattice_.top() + p;
      const PolarCode& code = lattice_.code(p);
      const WeightedSums level{{splat<I8>(1 << step_bit), splat<U16>(128 >> step_bit)}};
      apart = decode_apart(code, 1, level, layout, watched, scratch_.ahead(), layout.rows, sums,
                           spare, starts_in_memory(code.kind.data(), 1, layout.rows));
    }
    join_sums<WeightedSums>(apart, layout.rows, sums, spare);
    if (lattice_.bottom() == lattice_.top()) {
      Window{window, headroom}.fill(request.r, 0, layout.rows);
    } else {
      each_row(layout.rows, [=](std::size_t j) { window[j] = wrap_sub(window[j], sums[j]); });
    }
    return {.window = {window, headroom}};
  }

 private:
  // Level p's, and those of its root's first child. read(j, window, below) gives row j of each half
  // of what the levels under it have left.
  template <class Read>
  void write_llrs(const Request& request, int p, Read read) const {
    const BlockLayout& layout = scratch_.layout();
    const WeightedLevel level(8 - lattice_.top() + p, p, settings_.llr_bits);
    const std::size_t half = layout.rows / 2;
    I8* const window = scratch_.plane(0);
    I8* const llr = scratch_.plane(1);
    I8* const child = scratch_.plane(2);
    const auto write = [&](auto weigh) {
      each_row<2>(half, [=](std::size_t j) CFMA_HOT {
        I8 high[2];
        I8 low[2];
        I8 own[2];
        read(j, high, low);
        unrolled<2>([&](std::size_t i) CFMA_HOT {
          window[j + i * half] = high[i];
          llr[j + i * half] = own[i] = weigh(j + i * half, high[i], low[i]);
        });
        child[j] = check_node(own[0], own[1]);
      });
    };
    if (const I8* const noise = request.noise) {
      write([=](std::size_t j, I8 w, I8 below) CFMA_HOT { return level.llr(w, below, noise[j]); });
    } else if (settings_.llr_bits < kLlrBits) {
      // A narrow triangle is even, so it needs an odd weight: 63, which is that of class 1.
      const I8 even = splat<I8>(kClassesPerLevel * p + 1);
      write([=](std::size_t /*j*/, I8 w, I8 below) CFMA_HOT { return level.llr(w, below, even); });
    } else {
      write([=](std::size_t /*j*/, I8 w, I8 below) CFMA_HOT { return level.llr(w, below); });
    }
    const std::size_t sent = (lattice_.n() - lattice_.known()) * layout.frames;
    std::memset(reinterpret_cast<char*>(llr) + sent, kKnownLlr, layout.rows * kLanes - sent);
    for (std::size_t j = sent / kLanes - half; j < half; ++j) {
      child[j] = check_node(llr[j], llr[j + half]);
    }
  }

  const PolarLattice& lattice_;
  QuantizerSettings settings_;
  const Scratch& scratch_;
  Buffer<I8> below_;
};

}  // namespace

std::unique_ptr<BlockQuantizer> make_weighted_quantizer(const PolarLattice& lattice,
                                                        QuantizerSettings settings,
                                                        const Scratch& scratch) {
  return std::make_unique<WeightedQuantizer>(lattice, settings, scratch);
}

}  // namespace cfma::CFMA_ISA
