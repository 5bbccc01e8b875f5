#include "codec/run_tables.hpp"

#include "equalise/runs.hpp"
#include "simd/pairs.hpp"
#include "simd/transpose.hpp"

namespace cfma::CFMA_ISA {

RunTables::RunTables(const ComplexDecoderSpec& spec, const Scratch& scratch)
    : format_(spec.format),
      users_(spec.outputs.size()),
      scratch_(scratch),
      layout_(scratch.layout()),
      from_samples_(spec.format.n),
      from_runs_(spec.format.n),
      noise_(scratch.plane_rows()) {}

const void* RunTables::as_block(const void* frames, std::size_t stride, std::size_t rows,
                                Row16* room) const {
  if (layout_.frames == 2) return frames;
  BlockLayout part = layout_;
  for (std::size_t first = 0; first < rows; first += kTile) {
    part.tile = min(kTile, rows - first);
    load_complex_tile(part, static_cast<const std::int16_t*>(frames) + 2 * part.position(first),
                      stride, room + first);
  }
  return room;
}

void RunTables::take(const ComplexBlock& block, const Buffer<Row16>* stages) {
  const std::size_t n = format_.samples();
  const bool single = layout_.frames == 2;
  const auto sample = [&](std::size_t position) {
    return position < n ? format_.order[position] : 0;
  };
  const auto length = static_cast<std::uint32_t>(n / block.runs);
  from_samples_.prepare(layout_, 0, single, sample);
  from_runs_.prepare(layout_, length, single, [&](std::size_t j) { return sample(j) / length; });

  const std::size_t stride = estimate_stride(format_.n);
  for (std::size_t l = 0; l < users_; ++l) {
    const void* const estimates =
        as_block(block.estimates + l * block.size.frames * stride, stride, layout_.rows,
                 reinterpret_cast<Row16*>(scratch_.plane(0)));
    from_samples_.gather(layout_, estimates, 0, layout_.rows, stages[l].data());
  }

  const std::size_t count = pair_count(users_) + users_;
  const std::size_t rows = padded_length(block.runs) * layout_.frames / kLanes;
  if (room_.size() < count * rows) room_ = Buffer<Row16>(count * rows);
  for (std::size_t t = 0; t < count; ++t) {
    tables_[t] = as_block(block.tables + t * block.size.frames * block.table_stride,
                          2 * block.table_stride, rows, &room_[t * rows]);
  }
}

const I8* RunTables::noise(std::size_t stage) {
  for (std::size_t first = 0; first < layout_.rows; first += kTile) {
    Row16 tile[kTile];
    from_runs_.gather(layout_, tables_[pair_count(users_) + stage], first, layout_.tile, tile);
    each_row(layout_.tile, [&, to = &noise_[first]](std::size_t j) {
      to[j] = pack(tile[j].half[0], tile[j].half[1]);
    });
  }
  return noise_.data();
}

void RunTables::feed(std::size_t pair, std::size_t first, const Row16* residuals, Row16* to) const {
  Row16 taps[kTile];
  from_runs_.gather(layout_, tables_[pair], first, layout_.tile, taps);
  each_row(2 * layout_.tile, [&, w = vectors(residuals), r = vectors(to)](std::size_t i) {
    PairSum product{};
    product.add(Pairs(w[i]), vectors(taps)[i]);
    r[i] = wrap_sub(r[i], product.rounded(16 - kFeedbackBits));
  });
}

}  // namespace cfma::CFMA_ISA
