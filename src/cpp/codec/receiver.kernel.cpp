// The successive receiver of one block.
//
// The front pass forms every stage's estimate from the samples alone and removes the dither. Once a
// stage is decoded, the exact error of its estimate is known, and the later stages subtract what
// that error predicts of their own. All of these are integers, so no rounding of one stage is
// amplified by the next.
//
// Each stage owns one block of rows, which holds its input and then, in place, its sum.
#include "codec/dither.hpp"
#include "codec/kernels.hpp"
#include "codec/stretch.hpp"
#include "codec/tile_reader.hpp"
#include "labeling/block_labels.hpp"
#include "runtime/clock.hpp"

namespace cfma::CFMA_ISA {
namespace {

// (v·tap + 2^14) >> 15 mod 2^16, from the tap's whole part and its fraction.
class Tap {
 public:
  explicit Tap(std::int32_t q15) : whole_(splat<I16>(q15 >> 15)), part_(splat<I16>(q15 & 0x7FFF)) {}
  CFMA_INLINE I16 operator()(I16 v) const {
    return wrap_add(wrap_mul(v, whole_), mulhrs(v, part_));
  }

 private:
  I16 whole_;
  I16 part_;
};

template <class Value>
CFMA_INLINE void fill_tile(I16* out, Value value) {
#pragma GCC unroll 4
  for (std::size_t i = 0; i < 2 * kTile; ++i) out[i] = value(i);
}

// The same for a tile of a whole block, whose next tile is fetched meanwhile.
template <class Value>
CFMA_INLINE void fill_in_block(I16* out, Value value) {
  fill_tile(out, [&](std::size_t i) {
    prefetch_next_tile<Row16>(out + i);
    return value(i);
  });
}

CFMA_INLINE void add_filtered(I16* out, const I16* in, std::int32_t q15) {
  fill_tile(out, [&, tap = Tap(q15)](std::size_t i) { return wrap_add(out[i], tap(in[i])); });
}

class Receiver final : public BlockReceiver {
 public:
  explicit Receiver(const ReceiverSpec& spec)
      : spec_(spec),
        rows_(padded_length(spec.format.n)),
        users_(spec.format.dither_periods.size()),
        stages_(spec.stages.size()),
        scratch_(spec.format.n),
        samples_(rows_),
        estimates_(stages_ * kTile) {
    for (std::size_t l = 0; l < stages_; ++l) {
      r_[l] = Buffer<Row16>(rows_);
      if (stages_ > 2 && l + 1 < stages_) error_[l] = Buffer<Row16>(rows_);
      quantizers_[l] = make_any_quantizer(spec.stages[l].lattice,
                                          {spec.format.frac_bits, spec.llr_bits}, scratch_);
    }
    for (std::size_t k = 0; k < spec.outputs.size(); ++k) {
      const Output& output = spec.outputs[k];
      readers_[k] = std::visit(
          [&](const auto& labeling) {
            return make_reader(labeling, output, spec.format, scratch_);
          },
          output.labeling);
      strides_[k] = message_stride(message_bits(output.labeling));
      if (strides_[k] > message_.size()) message_ = Buffer<I8>(strides_[k]);
    }
  }

  void decode(const ReceiverBlock& block) override {
    double mark = block.seconds != nullptr ? steady_seconds() : 0;
    const auto lap = [&](std::size_t step) {
      if (block.seconds == nullptr) return;
      const double last = std::exchange(mark, steady_seconds());
      block.seconds[step] += mark - last;
    };
    for (std::size_t k = 0; k < users_; ++k) dither_[k].start(spec_.format, k, block.frames);
    for (std::size_t first = 0; first < rows_; first += kTile) front(block, first);
    lap(0);
    I8 failed{};
    for (std::size_t l = 0; l < stages_; ++l) {
      quantizers_[l]->use_lanes(block.count);
      quantizers_[l]->solve(r_[l].data());
      failed |= quantizers_[l]->failed();
      for (std::size_t first = 0; first < rows_; first += kTile) finish(block, l, first);
      lap(1 + l);
    }
    for (std::size_t f = 0; block.passed != nullptr && f < block.count; ++f) {
      block.passed[f] = failed[f] == 0;
    }
    const Row16* sums[kMaxUsers] = {};
    for (std::size_t l = 0; l < stages_; ++l) sums[l] = r_[l].data();
    for (std::size_t k = 0; k < spec_.outputs.size(); ++k) {
      if (k > 0 && spec_.outputs[k].mix == spec_.outputs[k - 1].mix) {
        readers_[k]->read_after(spec_.outputs[k - 1].labeling, sums, message_.data());
      } else {
        readers_[k]->read(sums, message_.data());
      }
      store_bytes(message_.data(), strides_[k], block.messages[k], strides_[k]);
    }
    lap(1 + stages_);
  }

 private:
  void trace(const ReceiverBlock& block, std::size_t plane, std::size_t first,
             const Row16* tile) const {
    if (block.trace != nullptr)
      store_tile(tile, block.trace + plane * kLanes * rows_ + first, rows_);
  }

  // One tile of every stage's estimate, less its dither.
  void front(const ReceiverBlock& block, std::size_t first) {
    Row16 tile[kTile];
    const I16* const in = vectors(tile);
    auto next_samples = samples_.load(block.samples, first, tile);
    trace(block, 0, first, tile);
    if (is_stretched(spec_.stages[0].lattice)) shrink_odd_rows(tile);
    const I16* source[kMaxUsers] = {};
    for (std::size_t l = 0; l < stages_; ++l) {
      const std::int32_t* const taps = spec_.stages[l].taps.data();
      I16* const estimate = vectors(&estimates_[l * kTile]);
      fill_tile(estimate, [&, tap = Tap(taps[0])](std::size_t i) { return tap(in[i]); });
      for (std::size_t m = 0; m < l; ++m) add_filtered(estimate, source[m], taps[1 + m]);
      source[l] = estimate;
    }
    for (std::size_t k = 0; k < users_; ++k) {
      dither_[k].next(tile, next_samples);
      trace(block, 1 + k, first, tile);
      for (std::size_t l = 0; l < stages_; ++l) {
        const std::int16_t weight = spec_.stages[l].dither_weights[k];
        const I16* const from = source[l];
        I16* const r = vectors(&r_[l][first]);
        if (weight == 0 && (k + 1 < users_ || from == r)) continue;
        fill_in_block(r, [&, scale = splat<I16>(weight)](std::size_t i) {
          return wrap_sub(from[i], wrap_mul(in[i], scale));
        });
        source[l] = r;
      }
    }
    quantizers_[0]->load(r_[0].data(), first);
  }

  // One tile of stage l's sum, and of the next stage's input.
  void finish(const ReceiverBlock& block, std::size_t l, std::size_t first) {
    Row16 tile[kTile];
    I16* const error = vectors(tile);
    I16* const r = vectors(&r_[l][first]);
    const std::size_t plane = 1 + users_ + 3 * l;
    quantizers_[l]->residual(r_[l].data(), first, tile);
    trace(block, plane, first, &r_[l][first]);
    trace(block, plane + 1, first, tile);
    fill_in_block(r, [&](std::size_t i) { return wrap_sub(r[i], error[i]); });
    trace(block, plane + 2, first, &r_[l][first]);
    if (l + 1 == stages_) return;

    // The estimate's error is the residual plus what was predicted of it, which error_ holds.
    if (l > 0) {
      const I16* const predicted = vectors(&error_[l][first]);
      fill_tile(error, [&](std::size_t i) { return wrap_add(error[i], predicted[i]); });
    }
    const std::int32_t* const taps = spec_.stages[l + 1].taps.data() + 1;
    I16* const next = vectors(&r_[l + 1][first]);
    const Tap last(taps[l]);
    if (stages_ == 2) {
      fill_in_block(next, [&](std::size_t i) { return wrap_sub(next[i], last(error[i])); });
    } else {
      const bool more = l + 2 < stages_;
      if (more) std::memcpy(&error_[l][first], tile, sizeof tile);
      I16* const predicted = more ? vectors(&error_[l + 1][first]) : error;
      fill_tile(predicted, [&](std::size_t i) { return last(error[i]); });
      for (std::size_t m = 0; m < l; ++m) {
        add_filtered(predicted, vectors(&error_[m][first]), taps[m]);
      }
      fill_in_block(next, [&](std::size_t i) { return wrap_sub(next[i], predicted[i]); });
    }
    quantizers_[l + 1]->load(r_[l + 1].data(), first);
  }

  Dither dither_[kMaxUsers];
  const ReceiverSpec& spec_;
  std::size_t rows_;
  std::size_t users_;
  std::size_t stages_;
  Scratch scratch_;
  TileReader samples_;
  Buffer<Row16> estimates_;
  Buffer<Row16> r_[kMaxUsers];
  Buffer<Row16> error_[kMaxUsers];
  Buffer<I8> message_;
  std::size_t strides_[kMaxUsers] = {};
  std::unique_ptr<BlockQuantizer> quantizers_[kMaxUsers];
  std::unique_ptr<BlockReader> readers_[kMaxUsers];
};

}  // namespace

std::unique_ptr<BlockReceiver> make_receiver(const ReceiverSpec& spec) {
  return std::make_unique<Receiver>(spec);
}

}  // namespace cfma::CFMA_ISA
