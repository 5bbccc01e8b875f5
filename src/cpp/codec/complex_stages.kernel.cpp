// Decodes the sums of one block of a complex link, in turn.
//
// A sample's I and Q are neighbours in a row, so that one quantizer call decodes both, and each
// pair of lanes has the taps of its own frame. Only the small residuals meet a fractional tap, so
// everything else may wrap.
//
// On a wideband link each position has the taps of its own run instead, from RunTables.
//
// Each stage owns one block of rows, which holds its input and then, in place, its sum.
#include "codec/complex_stages.hpp"
#include "codec/block_messages.hpp"
#include "codec/dither.hpp"
#include "codec/lane_matrix.hpp"
#include "codec/run_tables.hpp"
#include "runtime/clock.hpp"
#include "simd/pairs.hpp"

namespace cfma::CFMA_ISA {
namespace {

// -1 in the lanes of I, and 1 in those of Q.
CFMA_INLINE I16 part_signs() { return as<I16>(splat<U32>(0x0001FFFF)); }

bool has_byte_points(const ComplexDecoderSpec& spec) {
  for (const Output& output : spec.outputs) {
    const auto* const polar = std::get_if<PolarLabeling>(&output.labeling);
    if (polar == nullptr || polar->top() > kByteDigits) return false;
  }
  return has_integer_points(spec.lattice);
}

class GaussianSums final : public ComplexStages {
 public:
  GaussianSums(const ComplexDecoderSpec& spec, std::size_t frames)
      : spec_(spec),
        n_(spec.format.n),
        users_(spec.outputs.size()),
        in_bytes_(has_byte_points(spec)),
        scratch_(n_, 2 * frames),
        layout_(scratch_.layout()),
        dither_(spec.format, scratch_, 0, users_),
        messages_(spec.outputs, spec.format, scratch_),
        tile_(kTile),
        quantizer_(make_any_quantizer(
            spec.lattice, {spec.format.frac_bits, spec.llr_bits, true, spec.equaliser.wideband},
            scratch_)),
        window_(quantizer_->window()) {
    if (spec.equaliser.wideband) runs_ = std::make_unique<RunTables>(spec, scratch_);
    for (std::size_t l = 0; l < users_ && !runs_; ++l) {
      own_rows_[l] = Buffer<Row16>(layout_.rows);
      r_[l] = own_rows_[l].data();
    }
  }

  void decode(const ComplexBlock& block) override {
    Stopwatch watch(block.seconds);
    scratch_.use_frames(2 * block.size.frames);
    const std::size_t rows = sent_rows(spec_.format, layout_);
    const std::size_t known = layout_.rows - rows;  // They are 0 at every stage.
    take_plans(block);
    scratch_.ahead().start(block.upcoming);
    if (runs_) take_runs(block);
    dither_.start(block.codewords);
    for (std::size_t first = 0; first < rows; first += kTile) remove_dither(block, first);
    watch.lap();
    I8 failed{};
    for (std::size_t l = 0; l < users_; ++l) {
      std::memset(r_[l] + rows, 0, known * sizeof(Row16));
      window_.fill(r_[l], rows, known);
      solved_ = quantizer_->solve(
          {r_[l], 2 * block.size.count, hopeless(block, l), runs_ ? runs_->noise(l) : nullptr});
      failed |= (solved_.failed != 0) & splat<I8>(1 << l);
      if (l + 1 < users_) {
        for (std::size_t first = 0; first < rows; first += kTile) feed_forward(block, l, first);
      }
      watch.lap();
    }
    std::memcpy(block.failed, &failed, 2 * block.size.count);
    for (std::size_t first = 0; first < rows; first += kTile) feed_readers(block, first);
    for (std::size_t first = rows; first < layout_.rows; first += kTile) {
      for (std::size_t k = 0; k < users_; ++k) messages_.reader(k).load(&r_[0][first], first);
    }
    messages_.deliver(block.messages);
    watch.lap();
  }

 private:
  void take_runs(const ComplexBlock& block) {
    const std::size_t stride = block.size.frames * estimate_stride(n_);
    for (std::size_t l = 0; l < users_; ++l) {
      r_[l] = reinterpret_cast<Row16*>(block.estimates + l * stride);
    }
    runs_->take(block, r_);
  }

  // Padding takes the first frame's plan.
  void take_plans(const ComplexBlock& block) {
    constexpr std::size_t kPairs = kLanes / 2;
    std::size_t frames[kPairs];
    for (std::size_t pair = 0; pair < kPairs; ++pair) {
      const std::size_t f = pair & (block.size.frames - 1);
      frames[lane_of(2 * pair) / 2] = f < block.size.count ? f : 0;
    }
    // An integer's imaginary part is negated on I, ready for the swap. A rounded product cannot be.
    const auto take = [&](auto entry, std::size_t i, std::size_t j, I16 signs, LaneMatrix& to) {
      Complex16 entries[kPairs];
      for (std::size_t pair = 0; pair < kPairs; ++pair) entries[pair] = entry(frames[pair]);
      for (std::size_t h = 0; h < 2; ++h) {
        const I16 v = load<I16>(entries + h * kPairs / 2);
        const I16 im = shuffle(v, v, [](std::size_t lane) { return lane | 1; });
        to[i][h][j] = {shuffle(v, v, [](std::size_t lane) { return lane / 2 * 2; }),
                       wrap_mul(im, signs)};
      }
    };
    for (std::size_t i = 0; i < users_; ++i) {
      for (std::size_t j = 0; j < users_; ++j) {
        take([&](std::size_t f) { return block.sums[f].coefficients[i][j]; }, i, j, part_signs(),
             dither_weights_);
        take([&](std::size_t f) { return block.sums[f].inverse[i][j]; }, i, j, part_signs(),
             inverse_);
        byte_inverse_[i][j] = {inverse_[i][0][j], inverse_[i][1][j]};
        if (j >= i || runs_) continue;
        const Complex16* const taps = block.tables + pair_index(i, j) * block.size.frames;
        take([=](std::size_t f) { return taps[f]; }, i, j, splat<I16>(1), feedback_);
      }
    }
  }

  I8 hopeless(const ComplexBlock& block, std::size_t l) const {
    I16 pairs{};
    for (std::size_t f = 0; f < min(block.size.count, kLanes / 2); ++f) {
      if (block.sums[f].noise[l] > spec_.hopeless_noise) pairs[f] = -1;
    }
    return as<I8>(pairs);
  }

  void trace(const ComplexBlock& block, std::size_t plane, std::size_t first,
             const Row16* tile) const {
    if (block.trace == nullptr) return;
    std::int16_t* const frames = block.trace + plane * layout_.frames * n_;
    store_complex_tile(layout_, tile, frames + 2 * layout_.position(first), 2 * n_);
  }

  // One tile of every stage's estimate, less its dither.
  void remove_dither(const ComplexBlock& block, std::size_t first) {
    dither_.next();
    const Row16* dithers[kMaxUsers];
    for (std::size_t k = 0; k < users_; ++k) {
      dithers[k] = dither_.tile(k);
      trace(block, k, first, dithers[k]);
    }
    const std::size_t stride = estimate_stride(n_);
    const std::int16_t* const estimates = block.estimates + 2 * layout_.position(first);
    for (std::size_t l = 0; l < users_; ++l) {
      scratch_.ahead().step();
      Row16* const estimate = runs_ ? &r_[l][first] : tile_.data();
      if (!runs_)
        load_complex_tile(layout_, estimates + l * block.size.frames * stride, stride, estimate);
      subtract_tiles(dither_weights_[l], dithers, users_, layout_.tile, estimate, &r_[l][first],
                     scratch_.ahead());
      clear_known(spec_.format, layout_, r_[l], first);
    }
    window_.fill(r_[0], first, layout_.tile);
  }

  [[gnu::noinline]] void trace_stage(const ComplexBlock& block, std::size_t l, std::size_t first) {
    const std::size_t plane = users_ + 3 * l;
    Row16 sum[kTile];
    solved_.split(layout_, r_[l], first, tile_.data(), sum);
    trace(block, plane, first, &r_[l][first]);
    trace(block, plane + 1, first, tile_.data());
    trace(block, plane + 2, first, sum);
  }

  // One tile of stage l's sum. Its residual is in `tile_` where a later stage needs it.
  void take_sum(const ComplexBlock& block, std::size_t l, std::size_t first) {
    Row16* const residual = tile_.data();
    Row16* const r = &r_[l][first];
    if (block.trace != nullptr) trace_stage(block, l, first);
    scratch_.ahead().step();
    if (!in_bytes_) return solved_.split(layout_, r_[l], first, residual, r);
    I8* const bytes = reinterpret_cast<I8*>(r);
    const auto take = [&](auto to_byte) {
      if (l + 1 == users_) {
        return solved_.each(layout_, r_[l], first,
                            [=](std::size_t j, Row16 own, Row16 coarse, Row16) {
                              bytes[j] = to_byte(wrap_sub(own, coarse));
                            });
      }
      solved_.each(layout_, r_[l], first, [=](std::size_t j, Row16 own, Row16, Row16 w) {
        assign(residual[j], w);
        bytes[j] = to_byte(wrap_sub(own, w));
      });
    };
    const I16 up = splat<I16>(256 >> spec_.format.frac_bits);
    if (spec_.format.frac_bits == 8) return take([](Row16 sum) { return high_bytes(sum); });
    take([=](Row16 sum) { return high_bytes(wrap_mul(sum, up)); });
  }

  // The residual goes to all later stages at once, so it is not kept.
  void feed_forward(const ComplexBlock& block, std::size_t l, std::size_t first) {
    take_sum(block, l, first);
    const Row16* const residual = tile_.data();
    for (std::size_t later = l + 1; later < users_; ++later) {
      Row16* const to = &r_[later][first];
      scratch_.ahead().step();
      if (runs_) {
        runs_->feed(pair_index(later, l), first, residual, to);
        continue;
      }
      const LaneFactor taps[2] = {feedback_[later][0][l], feedback_[later][1][l]};
      each_row(layout_.tile, [=](std::size_t j) {
        unrolled<2>([&](std::size_t h) {
          const I16 w = in_register(residual[j].half[h]);
          const I16 crossed = wrap_mul(swap_parts(mulhrs(w, taps[h].im)), part_signs());
          to[j].half[h] = wrap_sub(to[j].half[h], wrap_add(mulhrs(w, taps[h].re), crossed));
        });
      });
    }
    window_.fill(r_[l + 1], first, layout_.tile);
  }

  // One tile of the last stage's sum, and of every user's point.
  void feed_readers(const ComplexBlock& block, std::size_t first) {
    take_sum(block, users_ - 1, first);
    const Row16* sums[kMaxUsers];
    for (std::size_t l = 0; l < users_; ++l) sums[l] = &r_[l][first];
    Row16* const point = tile_.data();
    for (std::size_t k = 0; k < users_; ++k) {
      scratch_.ahead().step();
      if (in_bytes_) {
        I8* const bytes = reinterpret_cast<I8*>(point);
        combine_bytes(byte_inverse_[k], sums, users_, layout_.tile, bytes);
        scratch_.ahead().step();
        messages_.reader(k).load_high_bytes(bytes, first);
        continue;
      }
      std::memset(point, 0, kTile * sizeof(Row16));
      subtract_tiles(inverse_[k], sums, users_, layout_.tile, point, point, scratch_.ahead());
      each_row(layout_.tile, [=](std::size_t j) { point[j] = wrap_sub(Row16{}, point[j]); });
      messages_.reader(k).load(point, first);
    }
  }

  Residuals solved_;  // Of the latest stage.
  LaneMatrix dither_weights_ = {};
  LaneMatrix feedback_ = {};
  LaneMatrix inverse_ = {};
  ByteFactor byte_inverse_[kMaxUsers][kMaxUsers] = {};
  const ComplexDecoderSpec& spec_;
  std::size_t n_;
  std::size_t users_;
  bool in_bytes_;  // Each tile of a sum is kept as bytes, at its start.
  Scratch scratch_;
  const BlockLayout& layout_;
  Dither dither_;
  BlockMessages messages_;
  Buffer<Row16> tile_;
  Buffer<Row16> own_rows_[kMaxUsers];
  Row16* r_[kMaxUsers] = {};  // Those, or on a wideband link the memory of the estimates.
  std::unique_ptr<BlockQuantizer> quantizer_;
  Window window_;
  std::unique_ptr<RunTables> runs_;  // On a wideband link.
};

}  // namespace

std::unique_ptr<ComplexStages> make_complex_stages(const ComplexDecoderSpec& spec,
                                                   std::size_t frames) {
  return std::make_unique<GaussianSums>(spec, frames);
}

}  // namespace cfma::CFMA_ISA
