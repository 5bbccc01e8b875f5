#include "lattice/reduce.hpp"

#include "lattice/block_quantizer.hpp"

namespace cfma::CFMA_ISA {

void reduce_frames(const Lattice& lattice, std::size_t n, int frac_bits, const std::int16_t* in,
                   std::size_t frames, std::int16_t* out) {
  const std::size_t rows = whole_tiles(n);
  const Scratch scratch(n);
  const auto quantizer = make_any_quantizer(lattice, {frac_bits}, scratch);
  const Buffer<std::int16_t> block(kLanes * rows);
  const Buffer<Row16> r(rows);
  for (std::size_t done = 0; done < frames; done += kLanes) {
    const std::size_t count = min(kLanes, frames - done);
    for (std::size_t f = 0; f < count; ++f) {
      std::memcpy(&block[f * rows], in + (done + f) * n, n * sizeof *in);
    }
    for (std::size_t j = 0; j < rows; j += kTile) {
      load_tile(&block[j], rows, &r[j]);
      quantizer->load(r.data(), j);
    }
    quantizer->use_lanes(count);
    quantizer->solve(r.data());
    for (std::size_t j = 0; j < rows; j += kTile) {
      Row16 tile[kTile];
      quantizer->residual(r.data(), j, tile);
      store_tile(tile, &block[j], rows);
    }
    for (std::size_t f = 0; f < count; ++f) {
      std::memcpy(out + (done + f) * n, &block[f * rows], n * sizeof *out);
    }
  }
}

}  // namespace cfma::CFMA_ISA
