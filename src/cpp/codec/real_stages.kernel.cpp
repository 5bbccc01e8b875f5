// Decodes the sums of one block of a real-valued link, in turn.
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
#include "codec/tile_reader.hpp"
#include "codec/weighted_sum.hpp"
#include "runtime/clock.hpp"

namespace cfma::CFMA_ISA {
namespace {

// Two users whose sum is decoded first, and then one of them. With so few terms, the steps of a
// pass fit the registers together, and need no tiles between them.
struct UsualPair {
  static UsualPair of(const RealDecoderSpec& spec) {
    if (spec.stages.size() != 2 || spec.format.dither_periods.size() != 2) return {};
    const Stage& sum = spec.stages[0];
    const Stage& one = spec.stages[1];
    const std::size_t user = one.dither_weights[1] == 1 ? 1 : 0;
    UsualPair pair{Tap(sum.taps[0]), Tap(one.taps[0]), Tap(one.taps[1]), user};
    pair.applies = sum.dither_weights[0] == 1 && sum.dither_weights[1] == 1 &&
                   one.dither_weights[user] == 1 && one.dither_weights[1 - user] == 0 &&
                   pair.samples_to_sum.whole == 0 && pair.samples_to_user.whole == 0;
    return pair;
  }

  Tap samples_to_sum{0};
  Tap samples_to_user{0};
  Tap sum_to_user{0};
  std::size_t user = 0;
  bool applies = false;
};

class SuccessiveSums final : public RealStages {
 public:
  SuccessiveSums(const RealDecoderSpec& spec, std::size_t frames)
      : spec_(spec),
        stride_(padded_length(spec.format.n)),
        users_(spec.format.dither_periods.size()),
        outputs_(spec.outputs.size()),
        last_(spec.stages.size() - 1),
        stretched_(is_stretched(spec.stages[0].lattice)),
        in_bytes_(spec.format.frac_bits == 8),
        scratch_(spec.format.n, frames),
        layout_(scratch_.layout()),
        samples_(layout_, spec.format.n),
        dither_(spec.format, scratch_, 0, users_),
        messages_(spec.outputs, spec.format, scratch_),
        tiles_(max<std::size_t>(last_, 2) * kTile) {
    for (std::size_t l = 0; l <= last_; ++l) wire_stage(l);
    for (std::size_t k = 0; k < spec.outputs.size(); ++k) wire_output(k);
    for (const Stage& stage : spec.stages)
      in_bytes_ = in_bytes_ && has_integer_points(stage.lattice);
    if (in_bytes_) pair_ = UsualPair::of(spec);
  }

  bool decode(const RealBlock& block) override {
    Stopwatch watch(block.seconds);
    scratch_.use_frames(block.size.frames);
    const std::size_t rows = layout_.rows;
    scratch_.ahead().start(block.upcoming);
    dither_.start(block.numbers);
    for (std::size_t first = 0; first < rows; first += kTile) {
      if (!samples_.load(block, first)) return false;
      dither_.next();
      front(block, first);
    }
    watch.lap();
    I8 failed{};
    for (std::size_t l = 0; l <= last_; ++l) {
      solved_ = stages_[l].quantizer->solve({stages_[l].r.data(), block.size.count});
      failed |= solved_.failed;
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
    return true;
  }

 private:
  struct StageState {
    std::unique_ptr<BlockQuantizer> quantizer;
    Window window;
    Buffer<Row16> r;
    // With more than two stages: what was predicted of the estimate's error, and then that error.
    Buffer<Row16> error;
    WeightedSum estimate;  // Only where a later stage needs it.
    WeightedSum input;     // The estimate less the dither.
    WeightedSum prediction;
  };

  // The front pass keeps stage l's estimate in tile l. The later
  // passes keep a residual or an output's point in tile 0, and the last sum in tile 1.
  Row16* tile(std::size_t index) const { return &tiles_[index * kTile]; }

  void wire_stage(std::size_t l) {
    const Stage& numbers = spec_.stages[l];
    StageState& stage = stages_[l];
    stage.quantizer = make_any_quantizer(numbers.lattice,
                                         {spec_.format.frac_bits, spec_.llr_bits, true}, scratch_);
    stage.window = stage.quantizer->window();
    stage.r = Buffer<Row16>(layout_.rows);
    if (last_ > 1 && l < last_) stage.error = Buffer<Row16>(layout_.rows);
    WeightedSum& estimate = l < last_ ? stage.estimate : stage.input;
    estimate.add_tap(samples_.source(), Tap(numbers.taps[0]));
    for (std::size_t m = 0; m < l; ++m)
      estimate.add_tap(RowSource::tile(tile(m)), Tap(numbers.taps[1 + m]));
    if (l < last_) stage.input.add(RowSource::tile(tile(l)), 1);
    for (std::size_t k = 0; k < users_; ++k) {
      stage.input.add(RowSource::tile(dither_.tile(k)), -numbers.dither_weights[k]);
    }
    for (std::size_t m = 0; m < l; ++m) {
      const RowSource error =
          last_ > 1 ? RowSource::block(stages_[m].error.data()) : RowSource::tile(tile(0));
      stage.prediction.add_tap(error, Tap(numbers.taps[1 + m]));
    }
  }

  void wire_output(std::size_t k) {
    const std::vector<std::int16_t>& mix = spec_.outputs[k].mix;
    in_bytes_ = in_bytes_ && messages_.reader(k).takes_high_bytes();
    follows_[k] = k > 0 && mix == spec_.outputs[k - 1].mix &&
                  messages_.reader(k).follow(messages_.reader(k - 1));
    for (std::size_t l = 0; l < last_; ++l) {
      mixes_[k].add(RowSource::block(stages_[l].r.data()), mix[l]);
    }
    mixes_[k].add(RowSource::tile(tile(1)), mix[last_]);
  }

  void trace(const RealBlock& block, std::size_t plane, std::size_t first,
             const Row16* rows) const {
    if (block.trace == nullptr) return;
    std::int16_t* const frames = block.trace + plane * layout_.frames * stride_;
    store_tile(layout_, rows, frames + layout_.position(first), stride_);
  }

  // One tile of every stage's estimate, less its dither.
  void front(const RealBlock& block, std::size_t first) {
    trace(block, 0, first, samples_.tile(first));
    for (std::size_t k = 0; k < users_; ++k) trace(block, 1 + k, first, dither_.tile(k));
    if (pair_.applies) return front_of_pair(first);
    if (stretched_) shrink_odd_rows(samples_.tile(first));
    for (std::size_t l = 0; l <= last_; ++l) {
      const StageState& stage = stages_[l];
      if (l < last_) stage.estimate.write(first, layout_.tile, tile(l));
      stage.input.write(first, layout_.tile, &stage.r[first]);
    }
    stages_[0].window.fill(stages_[0].r.data(), first, layout_.tile);
  }

  [[gnu::noinline]] void front_of_pair(std::size_t first) {
    const Row16* const samples = samples_.tile(first);
    const Row16* const own = dither_.tile(pair_.user);
    const Row16* const other = dither_.tile(1 - pair_.user);
    Row16* const sum = &stages_[0].r[first];
    Row16* const user = &stages_[1].r[first];
    const Window window = stages_[0].window;
    scratch_.ahead().each_row<kTile / 2>(layout_.tile, [=, pair = pair_](std::size_t j) CFMA_HOT {
      const Row16 y = in_register(samples[j]);
      const Row16 dither = in_register(own[j]);
      const Row16 estimate = pair.samples_to_sum.fraction_of(y);
      const Row16 input = wrap_sub(wrap_sub(estimate, dither), other[j]);
      const Row16 later = wrap_add(pair.samples_to_user.fraction_of(y), pair.sum_to_user(estimate));
      assign(sum[j], input);
      assign(user[j], wrap_sub(later, dither));
      window.put(first + j, input);
    });
  }

  void trace_stage(const RealBlock& block, std::size_t l, std::size_t first) {
    const std::size_t plane = 1 + users_ + 3 * l;
    Row16 sum[kTile];
    solved_.split(layout_, stages_[l].r.data(), first, tile(0), sum);
    trace(block, plane, first, &stages_[l].r[first]);
    trace(block, plane + 1, first, tile(0));
    trace(block, plane + 2, first, sum);
  }

  // One tile of stage l's sum. Its residual is in tile 0 where a later stage needs it.
  // In bytes, the bits below the window lie in the low byte, and borrow nothing from the high one.
  [[gnu::noinline]] void take_sum(std::size_t l, std::size_t first, Row16* sum) {
    const Row16* const r = stages_[l].r.data();
    Row16* const kept = tile(0);
    I8* const bytes = reinterpret_cast<I8*>(sum);
    if (!in_bytes_) return solved_.split(layout_, r, first, kept, sum);
    if (l == last_) {
      return solved_.each(layout_, r, first, [=](std::size_t j, Row16 own, Row16 coarse, Row16) {
        bytes[j] = high_bytes(wrap_sub(own, coarse));
      });
    }
    solved_.each(layout_, r, first, [=](std::size_t j, Row16 own, Row16 coarse, Row16 residual) {
      assign(kept[j], residual);
      bytes[j] = high_bytes(wrap_sub(own, coarse));
    });
  }

  [[gnu::noinline]] void feed_pair(std::size_t first) {
    Row16* const r = stages_[0].r.data();
    solved_.each(layout_, r, first,
                 [first, tap = pair_.sum_to_user, window = stages_[1].window,
                  bytes = reinterpret_cast<I8*>(r + first), next = &stages_[1].r[first]](
                     std::size_t j, Row16 own, Row16 coarse, Row16 residual) {
                   const Row16 input = wrap_sub(next[j], tap(residual));
                   bytes[j] = high_bytes(wrap_sub(own, coarse));
                   assign(next[j], input);
                   window.put(first + j, input);
                 });
  }

  // One tile of stage l's sum, and of the next stage's input.
  void feed_forward(const RealBlock& block, std::size_t l, std::size_t first) {
    if (block.trace != nullptr) trace_stage(block, l, first);
    scratch_.ahead().step();
    if (pair_.applies) return feed_pair(first);
    take_sum(l, first, &stages_[l].r[first]);
    if (last_ > 1) {  // Stage 0 has no prediction.
      Row16* const error = &stages_[l].error[first];
      each_row(layout_.tile, [=, residual = tile(0)](std::size_t j) {
        error[j] = l == 0 ? residual[j] : wrap_add(error[j], residual[j]);
      });
    }
    const StageState& next = stages_[l + 1];
    if (l + 1 < last_) next.prediction.write(first, layout_.tile, &next.error[first]);
    next.prediction.subtract_from(first, layout_.tile, &next.r[first]);
    next.window.fill(next.r.data(), first, layout_.tile);
  }

  // One tile of the last stage's sum, and of every output's point.
  void feed_readers(const RealBlock& block, std::size_t first) {
    if (block.trace != nullptr) trace_stage(block, last_, first);
    scratch_.ahead().step();
    take_sum(last_, first, tile(1));
    for (std::size_t k = 0; k < outputs_; ++k) {
      if (follows_[k]) continue;
      scratch_.ahead().step();
      const Row16* const ready = mixes_[k].as_source(first);
      const Row16* const point = ready != nullptr ? ready : tile(0);
      if (in_bytes_) {
        if (ready == nullptr)
          mixes_[k].write_bytes(first, layout_.tile, reinterpret_cast<I8*>(tile(0)));
        messages_.reader(k).load_high_bytes(reinterpret_cast<const I8*>(point), first);
      } else {
        if (ready == nullptr) mixes_[k].write(first, layout_.tile, tile(0));
        messages_.reader(k).load(point, first);
      }
    }
  }

  Residuals solved_;  // Of the latest stage.
  const RealDecoderSpec& spec_;
  std::size_t stride_;
  std::size_t users_;
  std::size_t outputs_;
  std::size_t last_;  // The last stage.
  bool stretched_;
  bool in_bytes_;  // Sums and points have only high bytes, which lie at the start of their tile.
  UsualPair pair_;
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

std::unique_ptr<RealStages> make_real_stages(const RealDecoderSpec& spec, std::size_t frames) {
  return std::make_unique<SuccessiveSums>(spec, frames);
}

}  // namespace cfma::CFMA_ISA
