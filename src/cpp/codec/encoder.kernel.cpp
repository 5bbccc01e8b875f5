// The encoder of one block: β·x = (t + d - γ·s) mod the shaping lattice.
#include "codec/dither.hpp"
#include "codec/kernels.hpp"
#include "codec/stretch.hpp"
#include "labeling/block_labels.hpp"

namespace cfma::CFMA_ISA {
namespace {

class Encoder final : public BlockEncoder {
 public:
  explicit Encoder(const EncoderSpec& spec)
      : spec_(spec),
        rows_(padded_length(spec.format.n)),
        scratch_(spec.format.n),
        message_(message_stride(message_bits(spec.labeling))),
        r_(rows_),
        writer_(std::visit(
            [&](const auto& labeling) { return make_writer(labeling, spec.format, scratch_); },
            spec.labeling)),
        shaper_(make_any_quantizer(spec.shaping, {spec.format.frac_bits}, scratch_)) {}

  void encode(const EncoderBlock& block) override {
    Row16* const r = r_.data();
    Row16 tile[kTile];
    load_bytes(block.message, message_.size(), message_.size(), message_.data());
    writer_->write(message_.data(), r);
    dither_.start(spec_.format, spec_.user, block.frames);
    for (std::size_t first = 0; first < rows_; first += kTile) {
      next_shift(block, first, tile);
      for (std::size_t j = 0; j < kTile; ++j) r[first + j] = wrap_add(r[first + j], tile[j]);
      shaper_->load(r, first);
    }
    shaper_->use_lanes(block.count);
    shaper_->solve(r);
    if (block.points != nullptr) dither_.start(spec_.format, spec_.user, block.frames);
    for (std::size_t first = 0; first < rows_; first += kTile) {
      shaper_->residual(r, first, tile);
      if (block.points != nullptr) {
        Row16 point[kTile];
        next_shift(block, first, point);
        for (std::size_t j = 0; j < kTile; ++j) point[j] = wrap_sub(tile[j], point[j]);
        store_tile(point, block.points + first, rows_);
      }
      if (is_stretched(spec_.shaping)) stretch_odd_rows(tile);
      store_tile(tile, block.samples + first, rows_);
    }
  }

 private:
  // The next tile of d - γ·s.
  void next_shift(const EncoderBlock& block, std::size_t first, Row16* tile) {
    dither_.next(tile, [] {});
    if (block.offset == nullptr) return;
    Row16 offset[kTile];
    load_tile(block.offset + first, rows_, offset);
    if (is_stretched(spec_.shaping)) shrink_odd_rows(offset);
    for (std::size_t j = 0; j < kTile; ++j) tile[j] = wrap_sub(tile[j], offset[j]);
  }

  Dither dither_;
  const EncoderSpec& spec_;
  std::size_t rows_;
  Scratch scratch_;
  Buffer<I8> message_;
  Buffer<Row16> r_;
  std::unique_ptr<BlockWriter> writer_;
  std::unique_ptr<BlockQuantizer> shaper_;
};

}  // namespace

std::unique_ptr<BlockEncoder> make_encoder(const EncoderSpec& spec) {
  return std::make_unique<Encoder>(spec);
}

}  // namespace cfma::CFMA_ISA
