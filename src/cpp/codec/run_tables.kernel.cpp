#include "codec/run_tables.hpp"

#include "equalise/runs.hpp"
#include "simd/pairs.hpp"
#include "simd/transpose.hpp"

namespace cfma::CFMA_ISA {

RunTables::RunTables(const ComplexDecoderSpec& spec, const Scratch& scratch)
    : format_(spec.format),
      users_(spec.outputs.size()),
      tables_in_use_(table_count(spec.equaliser)),
      scratch_(scratch),
      layout_(scratch.layout()),
      from_samples_(spec.format.n),
      from_runs_(spec.format.n),
      noise_(scratch.plane_rows()) {}

void RunTables::transpose(const void* frames, std::size_t stride, std::size_t rows,
                          Row16* to) const {
  BlockLayout part = layout_;
  for (std::size_t first = 0; first < rows; first += kTile) {
    part.tile = min(kTile, rows - first);
    load_complex_tile(part, static_cast<const std::int16_t*>(frames) + 2 * part.position(first),
                      stride, to + first);
  }
}

void RunTables::take(const ComplexBlock& block, Row16* const* stages) {
  if (layout_.frames == 2) return take_frame(block, stages);
  const auto length = static_cast<std::uint32_t>(format_.samples() / block.runs);
  from_samples_.prepare(layout_, 0, [&](std::size_t j) { return sample(j); });
  from_runs_.prepare(layout_, length, [&](std::size_t j) { return sample(j) / length; });

  const std::size_t sent = sent_rows(format_, layout_);
  auto* const by_sample = reinterpret_cast<Row16*>(scratch_.plane(0));
  for (std::size_t l = 0; l < users_; ++l) {
    transpose(stages[l], estimate_stride(format_.n), sent, by_sample);
    from_samples_.gather(layout_, by_sample, 0, sent, stages[l]);
  }

  const std::size_t rows = padded_length(block.runs) * layout_.frames / kLanes;
  if (room_.size() < tables_in_use_ * rows) room_ = Buffer<Row16>(tables_in_use_ * rows);
  for (std::size_t t = 0; t < tables_in_use_; ++t) {
    tables_[t] = &room_[t * rows];
    transpose(block.tables + t * block.size.frames * block.table_stride, 2 * block.table_stride,
              rows, tables_[t]);
  }
}

void RunTables::take_frame(const ComplexBlock& block, Row16* const* stages) {
  const std::size_t n = format_.samples();
  const auto length = static_cast<std::uint32_t>(n / block.runs);
  frame_from_samples_.prepare(format_.n, 0, [&](std::size_t j) { return sample(j); });
  frame_from_runs_.prepare(format_.n, length, [&](std::size_t j) { return sample(j) / length; });

  const std::size_t sent = sent_rows(format_, layout_);
  const std::size_t size = (tables_in_use_ + FrameGathering::kWays) * sent;
  if (room_.size() < size) room_ = Buffer<Row16>(size);
  for (std::size_t t = 0; t < tables_in_use_; ++t) tables_[t] = &room_[t * sent];
  Row16* const spare = &room_[tables_in_use_ * sent];
  frame_from_samples_.gather(block.estimates, estimate_stride(format_.n), n, users_, stages, sent,
                             spare);
  frame_from_runs_.gather(reinterpret_cast<const std::int16_t*>(block.tables),
                          2 * block.table_stride, block.runs, tables_in_use_, tables_, sent, spare);
}

template <class Use>
void RunTables::each_of_tile(std::size_t table, std::size_t first, Use use) const {
  const Row16* const rows = tables_[table];
  if (layout_.frames == kLanes) {
    each_row<4>(layout_.tile, [&](std::size_t j) { use(j, from_runs_.row(rows, first + j)); });
    return;
  }
  Row16 room[kTile];
  if (layout_.frames != 2) from_runs_.gather(layout_, rows, first, layout_.tile, room);
  const Row16* const tile = layout_.frames == 2 ? rows + first : room;
  each_row<4>(layout_.tile, [&](std::size_t j) { use(j, tile[j]); });
}

const I8* RunTables::noise(std::size_t stage) {
  const std::size_t table = pair_count(users_) + stage / kClassesInTable;
  const std::size_t sent = sent_rows(format_, layout_);
  const unsigned shift = 8 * (stage % kClassesInTable);
  const auto in_both_parts = [=](I16 classes) {
    const U32 own = as<U32>(classes) >> shift & 0xFF;
    return as<I16>(own | own << 16);
  };
  for (std::size_t first = 0; first < sent; first += kTile) {
    each_of_tile(table, first, [=, to = &noise_[first]](std::size_t j, const Row16& classes) {
      to[j] = pack(in_both_parts(classes.half[0]), in_both_parts(classes.half[1]));
    });
  }
  return noise_.data();
}

void RunTables::feed(std::size_t pair, std::size_t first, const Row16* residuals, Row16* to) const {
  each_of_tile(pair, first, [=](std::size_t j, const Row16& taps) {
    unrolled<2>([&](std::size_t h) {
      PairSum product{};
      product.add(Pairs(residuals[j].half[h]), taps.half[h]);
      to[j].half[h] = wrap_sub(to[j].half[h], product.rounded(16 - kFeedbackBits));
    });
  });
}

}  // namespace cfma::CFMA_ISA
