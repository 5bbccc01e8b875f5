// The successive receiver of one block of a complex link.
//
// A row holds I in its first half and Q in its second, so that one quantizer call decodes both, and
// each lane has the taps of its own frame. Only the small residuals meet a fractional tap, so
// everything else may wrap.
//
// Each stage owns one block of rows, which holds its input, then its sum, then a user's point.
#include "codec/complex_kernels.hpp"
#include "codec/dither.hpp"
#include "labeling/block_labels.hpp"
#include "runtime/clock.hpp"

namespace cfma::CFMA_ISA {
namespace {

// One entry of a matrix, for every frame.
struct LaneFactor {
  I16 re, im;
};

using LaneMatrix = LaneFactor[kMaxUsers][kMaxUsers];

CFMA_INLINE Row16 times_integer(Row16 v, const LaneFactor& a) {
  return {wrap_sub(wrap_mul(v.half[0], a.re), wrap_mul(v.half[1], a.im)),
          wrap_add(wrap_mul(v.half[0], a.im), wrap_mul(v.half[1], a.re))};
}

CFMA_INLINE Row16 times_fraction(Row16 v, const LaneFactor& q15) {
  return {wrap_sub(mulhrs(v.half[0], q15.re), mulhrs(v.half[1], q15.im)),
          wrap_add(mulhrs(v.half[0], q15.im), mulhrs(v.half[1], q15.re))};
}

// Calls put(j, Σ_k factors[k]·tiles[k][j]) for each row of a tile.
template <class Put>
CFMA_INLINE void combine_tiles(const LaneFactor* factors, const Row16* tiles, std::size_t count,
                               Put put) {
  constexpr std::size_t kRows = 4;
  for (std::size_t j = 0; j < kTile; j += kRows) {
    Row16 total[kRows] = {};
    for (std::size_t k = 0; k < count; ++k) {
      const LaneFactor factor = factors[k];
#pragma GCC unroll 4
      for (std::size_t i = 0; i < kRows; ++i) {
        total[i] = wrap_add(total[i], times_integer(tiles[k * kTile + j + i], factor));
      }
    }
#pragma GCC unroll 4
    for (std::size_t i = 0; i < kRows; ++i) put(j + i, total[i]);
  }
}

class ComplexStages final : public ComplexBlockReceiver {
 public:
  explicit ComplexStages(const ComplexReceiverSpec& spec)
      : spec_(spec),
        n_(spec.format.n),
        users_(spec.outputs.size()),
        scratch_(n_),
        tiles_(users_ * kTile),
        quantizer_(
            make_any_quantizer(spec.lattice, {spec.format.frac_bits, spec.llr_bits}, scratch_)) {
    for (std::size_t k = 0; k < users_; ++k) {
      const Output& output = spec.outputs[k];
      r_[k] = Buffer<Row16>(n_);
      readers_[k] = std::visit(
          [&](const auto& labeling) {
            return make_reader(labeling, output, spec.format, scratch_);
          },
          output.labeling);
      strides_[k] = message_stride(message_bits(output.labeling));
      if (strides_[k] > message_.size()) message_ = Buffer<I8>(strides_[k]);
    }
  }

  void decode(const ComplexBlock& block) override {
    double mark = block.seconds != nullptr ? steady_seconds() : 0;
    const auto lap = [&](std::size_t step) {
      if (block.seconds == nullptr) return;
      const double last = std::exchange(mark, steady_seconds());
      block.seconds[step] += mark - last;
    };
    take_plans(block);
    for (std::size_t k = 0; k < users_; ++k) dither_[k].start(spec_.format, k, block.codewords);
    for (std::size_t first = 0; first < n_; first += kTile) remove_dither(block, first);
    lap(0);
    I8 failed{};
    for (std::size_t l = 0; l < users_; ++l) {
      quantizer_->use_lanes(codeword_of(block.count - 1, 1) + 1);
      quantizer_->solve(r_[l].data());
      failed |= (quantizer_->failed() != 0) & splat<I8>(1 << l);
      for (std::size_t first = 0; first < n_; first += kTile) finish(block, l, first);
      lap(1 + l);
    }
    store(block.failed, failed);
    for (std::size_t k = 0; k < users_; ++k) {
      const Row16* const point = r_[k].data();
      readers_[k]->read(&point, message_.data());
      store_bytes(message_.data(), strides_[k], block.messages[k], strides_[k]);
    }
    lap(1 + users_);
  }

 private:
  // Padding gets zeros, so that its lanes hold the origin and never need a list.
  void take_plans(const ComplexBlock& block) {
    for (std::size_t i = 0; i < users_; ++i) {
      for (std::size_t j = 0; j < users_; ++j) {
        std::int16_t lanes[6][kLanesOf<I16>] = {};
        for (std::size_t f = 0; f < block.count; ++f) {
          const FramePlan& plan = *block.plans[f];
          lanes[0][f] = plan.dither_weights[i][j].re;
          lanes[1][f] = plan.dither_weights[i][j].im;
          lanes[2][f] = plan.feedback[i][j].re;
          lanes[3][f] = plan.feedback[i][j].im;
          lanes[4][f] = plan.inverse[i][j].re;
          lanes[5][f] = plan.inverse[i][j].im;
        }
        dither_weights_[i][j] = {load<I16>(lanes[0]), load<I16>(lanes[1])};
        feedback_[i][j] = {load<I16>(lanes[2]), load<I16>(lanes[3])};
        inverse_[i][j] = {load<I16>(lanes[4]), load<I16>(lanes[5])};
      }
    }
  }

  void trace(const ComplexBlock& block, std::size_t plane, std::size_t first,
             const Row16* tile) const {
    if (block.trace != nullptr) store_tile(tile, block.trace + plane * kLanes * n_ + first, n_);
  }

  void remove_dither(const ComplexBlock& block, std::size_t first) {
    for (std::size_t k = 0; k < users_; ++k) {
      dither_[k].next(&tiles_[k * kTile], [] {});
      trace(block, k, first, &tiles_[k * kTile]);
    }
    const std::size_t stride = estimate_stride(n_);
    for (std::size_t l = 0; l < users_; ++l) {
      Row16 estimate[kTile];
      load_tile(block.estimates + l * kLanes * stride + first, stride, estimate);
      trace(block, users_ + 4 * l, first, estimate);
      Row16* const r = &r_[l][first];
      combine_tiles(dither_weights_[l], tiles_.data(), users_,
                    [&](std::size_t j, Row16 dither) { r[j] = wrap_sub(estimate[j], dither); });
    }
    quantizer_->load(r_[0].data(), first);
  }

  // One tile of stage l's sum. Its residual goes to all later stages at once, so it is not kept.
  void finish(const ComplexBlock& block, std::size_t l, std::size_t first) {
    Row16 residual[kTile];
    Row16* const r = &r_[l][first];
    const std::size_t plane = users_ + 4 * l;
    quantizer_->residual(r_[l].data(), first, residual);
    trace(block, plane + 1, first, r);
    trace(block, plane + 2, first, residual);
    for (std::size_t j = 0; j < kTile; ++j) r[j] = wrap_sub(r[j], residual[j]);
    trace(block, plane + 3, first, r);
    for (std::size_t later = l + 1; later < users_; ++later) {
      Row16* const to = &r_[later][first];
      const LaneFactor tap = feedback_[later][l];
      for (std::size_t j = 0; j < kTile; ++j) {
        to[j] = wrap_sub(to[j], times_fraction(residual[j], tap));
      }
    }
    if (l + 1 < users_) {
      quantizer_->load(r_[l + 1].data(), first);
    } else {
      solve_for_points(first);
    }
  }

  void solve_for_points(std::size_t first) {
    for (std::size_t l = 0; l < users_; ++l) {
      std::memcpy(&tiles_[l * kTile], &r_[l][first], kTile * sizeof(Row16));
    }
    for (std::size_t k = 0; k < users_; ++k) {
      Row16* const point = &r_[k][first];
      combine_tiles(inverse_[k], tiles_.data(), users_,
                    [&](std::size_t j, Row16 row) { point[j] = row; });
    }
  }

  LaneMatrix dither_weights_ = {};
  LaneMatrix feedback_ = {};
  LaneMatrix inverse_ = {};
  Dither dither_[kMaxUsers];
  const ComplexReceiverSpec& spec_;
  std::size_t n_;
  std::size_t users_;
  Scratch scratch_;
  Buffer<Row16> tiles_;
  Buffer<Row16> r_[kMaxUsers];
  Buffer<I8> message_;
  std::size_t strides_[kMaxUsers] = {};
  std::unique_ptr<BlockQuantizer> quantizer_;
  std::unique_ptr<BlockReader> readers_[kMaxUsers];
};

}  // namespace

std::unique_ptr<ComplexBlockReceiver> make_complex_receiver(const ComplexReceiverSpec& spec) {
  return std::make_unique<ComplexStages>(spec);
}

}  // namespace cfma::CFMA_ISA
