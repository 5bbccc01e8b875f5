// The encoder of one block: β·x = (t + d - γ·s) mod the shaping lattice.
#include "codec/dither.hpp"
#include "codec/interleaver.hpp"
#include "codec/kernels.hpp"
#include "codec/stretch.hpp"
#include "labeling/block_labels.hpp"
#include "simd/transpose.hpp"

namespace cfma::CFMA_ISA {
namespace {

class Encoder final : public BlockEncoder {
 public:
  Encoder(const EncoderSpec& spec, std::size_t frames)
      : spec_(spec),
        stride_(encoder_stride(spec.format.n)),
        message_stride_(message_stride(message_bits(spec.labeling))),
        scratch_(spec.format.n, frames),
        layout_(scratch_.layout()),
        dither_(spec.format, scratch_, spec.user, 1),
        message_(message_rows(message_stride_, layout_)),
        r_(layout_.rows),
        offset_(kTile),
        writer_(std::visit(
            [&](const auto& labeling) {
              return make_writer(labeling, spec.format.frac_bits, scratch_);
            },
            spec.labeling)),
        shaper_(make_any_quantizer(spec.shaping, {spec.format.frac_bits}, scratch_)),
        positions_(spec.format.order.empty() ? 0 : spec.format.n),
        to_samples_(positions_.size()) {
    for (std::uint32_t j = 0; j < spec.format.order.size(); ++j)
      positions_[spec.format.order[j]] = j;
  }

  void encode(const EncoderBlock& block) override {
    scratch_.use_frames(block.size.frames);
    Row16* const r = r_.data();
    load_bytes(block.message, message_stride_, message_stride_, message_.data(), layout_.frames);
    writer_->write(message_.data(), r);
    dither_.start(block.numbers);
    for (std::size_t first = 0; first < layout_.rows; first += kTile) {
      each_row(layout_.tile, [to = r + first, shift = next_shift(block, first)](std::size_t j) {
        to[j] = wrap_add(to[j], shift[j]);
      });
      clear_known(spec_.format, layout_, r, first);
      shaper_->window().fill(r, first, layout_.tile);
    }
    const Residuals residuals = shaper_->solve({r, block.size.count});
    const bool interleaves = positions_.size() != 0;
    if (block.points != nullptr) dither_.start(block.numbers);
    for (std::size_t first = 0; first < layout_.rows; first += kTile) {
      const std::size_t position = layout_.position(first);
      Row16 tile[kTile];
      residuals.write(layout_, r, first, tile);
      if (block.points != nullptr) {
        const Row16* const shift = next_shift(block, first);
        for (std::size_t j = 0; j < layout_.tile; ++j) offset_[j] = wrap_sub(tile[j], shift[j]);
        store_tile(layout_, offset_.data(), block.points + position, stride_);
      }
      if (is_stretched(spec_.shaping)) stretch_odd_rows(tile);
      if (interleaves) {
        each_row(layout_.tile, [&](std::size_t j) { r[first + j] = tile[j]; });
      } else if (spec_.is_complex) {
        store_complex_tile(layout_, tile, block.samples + 2 * position, 2 * stride_);
      } else {
        store_tile(layout_, tile, block.samples + position, stride_);
      }
    }
    if (interleaves) interleave_samples(block);
  }

 private:
  void interleave_samples(const EncoderBlock& block) {
    to_samples_.prepare(layout_, 0, [&](std::size_t sample) { return positions_[sample]; });
    for (std::size_t first = 0; first < layout_.rows; first += kTile) {
      Row16 tile[kTile];
      to_samples_.gather(layout_, r_.data(), first, layout_.tile, tile);
      store_complex_tile(layout_, tile, block.samples + 2 * layout_.position(first), 2 * stride_);
    }
  }

  // The next tile of d - γ·s.
  const Row16* next_shift(const EncoderBlock& block, std::size_t first) {
    dither_.next();
    const Row16* const dither = dither_.tile(0);
    if (block.offset == nullptr) return dither;
    Row16* const tile = offset_.data();
    load_tile(layout_, block.offset + layout_.position(first), stride_, tile);
    if (is_stretched(spec_.shaping)) shrink_odd_rows(tile);
    each_row(layout_.tile, [=](std::size_t j) { tile[j] = wrap_sub(dither[j], tile[j]); });
    return tile;
  }

  const EncoderSpec& spec_;
  std::size_t stride_;
  std::size_t message_stride_;
  Scratch scratch_;
  const BlockLayout& layout_;
  Dither dither_;
  Buffer<I8> message_;
  Buffer<Row16> r_;
  Buffer<Row16> offset_;
  std::unique_ptr<BlockWriter> writer_;
  std::unique_ptr<BlockQuantizer> shaper_;
  Buffer<std::uint32_t> positions_;  // On a wideband link, that of each sample.
  Gathering to_samples_;
};

}  // namespace

std::unique_ptr<BlockEncoder> make_encoder(const EncoderSpec& spec, std::size_t frames) {
  return std::make_unique<Encoder>(spec, frames);
}

}  // namespace cfma::CFMA_ISA
