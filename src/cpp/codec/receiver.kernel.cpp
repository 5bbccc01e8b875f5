// The successive receiver of one block.
//
// The front pass forms every stage's estimate from the samples alone and removes the dither. Once a
// stage is decoded, the exact error of its estimate is known, and the later stages subtract what
// that error predicts of their own. All of these are integers, so no rounding of one stage is
// amplified by the next.
//
// Each stage owns one block of rows, which holds its input and then, in place, its sum. The last
// stage's sum goes to the readers tile by tile.
#include "codec/block_messages.hpp"
#include "codec/dither.hpp"
#include "codec/stretch.hpp"
#include "codec/weighted_sum.hpp"
#include "runtime/clock.hpp"

namespace cfma::CFMA_ISA {
namespace {

class Receiver final : public BlockReceiver {
 public:
  Receiver(const ReceiverSpec& spec, std::size_t frames)
      : spec_(spec),
        stride_(padded_length(spec.format.n)),
        users_(spec.format.dither_periods.size()),
        last_(spec.stages.size() - 1),
        scratch_(spec.format.n, frames),
        layout_(scratch_.layout()),
        samples_(layout_, stride_),
        dither_(spec.format, layout_, 0, users_),
        messages_(spec.outputs, spec.format, scratch_),
        tiles_(max<std::size_t>(last_ + 1, 2) * kTile) {
    for (std::size_t l = 0; l <= last_; ++l) wire_stage(l);
    for (std::size_t k = 0; k < spec.outputs.size(); ++k) wire_output(k);
  }

  void decode(const ReceiverBlock& block) override {
    Stopwatch watch(block.seconds);
    scratch_.use_frames(block.size.frames);
    const std::size_t rows = layout_.rows;
    dither_.start(block.numbers);
    for (std::size_t first = 0; first < rows; first += kTile) front(block, first);
    watch.lap();
    I8 failed{};
    for (std::size_t l = 0; l <= last_; ++l) {
      BlockQuantizer& quantizer = *stages_[l].quantizer;
      quantizer.use_lanes(block.size.count);
      quantizer.solve(stages_[l].r.data());
      failed |= quantizer.failed();
      if (l < last_) {
        for (std::size_t first = 0; first < rows; first += kTile) feed_forward(block, l, first);
      }
      watch.lap();
    }
    for (std::size_t first = 0; first < rows; first += kTile) feed_readers(block, first);
    messages_.deliver(block.messages);
    for (std::size_t f = 0; block.passed != nullptr && f < block.size.count; ++f) {
      block.passed[f] = failed[f] == 0;
    }
    watch.lap();
  }

 private:
  struct StageState {
    std::unique_ptr<BlockQuantizer> quantizer;
    Buffer<Row16> r;
    // With more than two stages: what was predicted of the estimate's error, and then that error.
    Buffer<Row16> error;
    WeightedSum estimate;
    WeightedSum dither;  // Negated.
    WeightedSum prediction;
  };

  // The front pass keeps the samples in tile 0, and stage l's estimate in tile l + 1. The later
  // passes keep a residual or a sum in tile 0, and an output's point in tile 1.
  Row16* tile(std::size_t index) const { return &tiles_[index * kTile]; }

  void wire_stage(std::size_t l) {
    const Stage& numbers = spec_.stages[l];
    StageState& stage = stages_[l];
    stage.quantizer = make_any_quantizer(numbers.lattice,
                                         {spec_.format.frac_bits, spec_.llr_bits, true}, scratch_);
    stage.r = Buffer<Row16>(layout_.rows);
    if (last_ > 1 && l < last_) stage.error = Buffer<Row16>(layout_.rows);
    for (std::size_t m = 0; m <= l; ++m) {
      stage.estimate.add_tap(RowSource::tile(tile(m)), numbers.taps[m]);
    }
    for (std::size_t k = 0; k < users_; ++k) {
      stage.dither.add(RowSource::tile(dither_.tile(k)), -numbers.dither_weights[k]);
    }
    for (std::size_t m = 0; m < l; ++m) {
      const RowSource error =
          last_ > 1 ? RowSource::block(stages_[m].error.data()) : RowSource::tile(tile(0));
      stage.prediction.add_tap(error, numbers.taps[1 + m]);
    }
  }

  void wire_output(std::size_t k) {
    const std::vector<std::int16_t>& mix = spec_.outputs[k].mix;
    follows_[k] = k > 0 && mix == spec_.outputs[k - 1].mix &&
                  messages_.reader(k).follow(messages_.reader(k - 1));
    for (std::size_t l = 0; l < last_; ++l) {
      mixes_[k].add(RowSource::block(stages_[l].r.data()), mix[l]);
    }
    mixes_[k].add(RowSource::tile(tile(0)), mix[last_]);
  }

  void trace(const ReceiverBlock& block, std::size_t plane, std::size_t first,
             const Row16* rows) const {
    if (block.trace == nullptr) return;
    std::int16_t* const frames = block.trace + plane * layout_.frames * stride_;
    store_tile(layout_, rows, frames + layout_.position(first), stride_);
  }

  // One tile of every stage's estimate, less its dither.
  void front(const ReceiverBlock& block, std::size_t first) {
    dither_.next(samples_.load(block.samples, first, tile(0)));
    trace(block, 0, first, tile(0));
    for (std::size_t k = 0; k < users_; ++k) trace(block, 1 + k, first, dither_.tile(k));
    if (is_stretched(spec_.stages[0].lattice)) shrink_odd_rows(tile(0));
    for (std::size_t l = 0; l <= last_; ++l) {
      const StageState& stage = stages_[l];
      for (std::size_t j = 0; j < layout_.tile; j += Strip::kRows) {
        Strip sum;
        stage.estimate.evaluate(j, sum);
        if (l < last_) sum.store_to(tile(l + 1) + j);
        stage.dither.add_to(j, sum);
        sum.store_to(&stage.r[first + j]);
      }
    }
    stages_[0].quantizer->load(stages_[0].r.data(), first);
  }

  // One tile of stage l's residual, in tile 0, and then of its sum.
  void take_sum(const ReceiverBlock& block, std::size_t l, std::size_t first, Row16* sum) {
    const Row16* const r = &stages_[l].r[first];
    Row16* const residual = tile(0);
    const std::size_t plane = 1 + users_ + 3 * l;
    stages_[l].quantizer->residual(stages_[l].r.data(), first, residual);
    trace(block, plane, first, r);
    trace(block, plane + 1, first, residual);
    each_row(layout_.tile, [=](std::size_t j) { sum[j] = wrap_sub(r[j], residual[j]); });
    trace(block, plane + 2, first, sum);
  }

  // One tile of stage l's sum, and of the next stage's input.
  void feed_forward(const ReceiverBlock& block, std::size_t l, std::size_t first) {
    take_sum(block, l, first, &stages_[l].r[first]);
    if (last_ > 1) {  // Stage 0 has no prediction.
      Row16* const error = &stages_[l].error[first];
      each_row(layout_.tile, [=, residual = tile(0)](std::size_t j) {
        error[j] = l == 0 ? residual[j] : wrap_add(error[j], residual[j]);
      });
    }
    const StageState& next = stages_[l + 1];
    for (std::size_t row = first; row < first + layout_.tile; row += Strip::kRows) {
      Strip predicted;
      next.prediction.evaluate(row, predicted);
      if (l + 1 < last_) predicted.store_to(&next.error[row]);
      predicted.each(
          [r = vectors(&next.r[row])](I16& v, std::size_t i) { r[i] = wrap_sub(r[i], v); });
    }
    next.quantizer->load(next.r.data(), first);
  }

  // One tile of the last stage's sum, and of every output's point.
  void feed_readers(const ReceiverBlock& block, std::size_t first) {
    take_sum(block, last_, first, tile(0));
    for (std::size_t k = 0; k < spec_.outputs.size(); ++k) {
      if (follows_[k]) continue;
      const Row16* const ready = mixes_[k].as_source(first);
      for (std::size_t j = 0; ready == nullptr && j < layout_.tile; j += Strip::kRows) {
        Strip point;
        mixes_[k].evaluate(first + j, point);
        point.store_to(tile(1) + j);
      }
      messages_.reader(k).load(ready != nullptr ? ready : tile(1), first);
    }
  }

  const ReceiverSpec& spec_;
  std::size_t stride_;
  std::size_t users_;
  std::size_t last_;  // The last stage.
  Scratch scratch_;
  const BlockLayout& layout_;
  TileReader samples_;
  Dither dither_;
  BlockMessages messages_;
  Buffer<Row16> tiles_;
  StageState stages_[kMaxUsers];
  WeightedSum mixes_[kMaxUsers];
  bool follows_[kMaxUsers] = {};
};

}  // namespace

std::unique_ptr<BlockReceiver> make_receiver(const ReceiverSpec& spec, std::size_t frames) {
  return std::make_unique<Receiver>(spec, frames);
}

}  // namespace cfma::CFMA_ISA
