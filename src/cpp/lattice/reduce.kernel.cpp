#include "lattice/reduce.hpp"

#include "lattice/block_quantizer.hpp"
#include "runtime/blocks.hpp"
#include "simd/transpose.hpp"

namespace cfma::CFMA_ISA {

void reduce_frames(const Lattice& lattice, std::size_t n, int frac_bits, const std::int16_t* in,
                   std::size_t frames, std::int16_t* out) {
  const std::size_t length = has_narrow_layouts(lattice) ? std::bit_ceil(n) : n;
  const BlockCutter cutter(Backend::CFMA_ISA, length, has_narrow_layouts(lattice), 1,
                           wants_wide_blocks(lattice));
  const std::size_t stride = padded_length(length);
  Scratch scratch(length, cutter.first_block(frames).frames);
  const BlockLayout& layout = scratch.layout();
  const auto quantizer = make_any_quantizer(lattice, {frac_bits}, scratch);
  const Buffer<std::int16_t> block(layout.frames * stride);
  const Buffer<Row16> r(layout.rows);
  for (std::size_t done = 0; done < frames;) {
    const BlockSize size = cutter.first_block(frames - done);
    scratch.use_frames(size.frames);
    for (std::size_t f = 0; f < size.count; ++f) {
      std::memcpy(&block[f * stride], in + (done + f) * n, n * sizeof *in);
    }
    for (std::size_t j = 0; j < layout.rows; j += kTile) {
      load_tile(layout, &block[layout.position(j)], stride, &r[j]);
      quantizer->window().fill(r.data(), j, layout.tile);
    }
    const Residuals residuals = quantizer->solve({r.data(), size.count});
    for (std::size_t j = 0; j < layout.rows; j += kTile) {
      Row16 tile[kTile];
      residuals.write(layout, r.data(), j, tile);
      store_tile(layout, tile, &block[layout.position(j)], stride);
    }
    for (std::size_t f = 0; f < size.count; ++f, ++done) {
      std::memcpy(out + done * n, &block[f * stride], n * sizeof *out);
    }
  }
}

}  // namespace cfma::CFMA_ISA
