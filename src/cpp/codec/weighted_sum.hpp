// Sums of rows with weights that are known only at run time. For kernel files.
#pragma once

#include "codec/spec.hpp"
#include "simd/rows.hpp"

namespace cfma::CFMA_ISA {

// Where a term's rows lie: in a whole block, or in a tile that is used again and again.
struct RowSource {
  static RowSource block(const Row16* rows) { return {rows, ~std::size_t{0}}; }
  static RowSource tile(const Row16* rows) { return {rows, kTile - 1}; }
  CFMA_INLINE const Row16* at(std::size_t row) const { return rows + (row & mask); }

  const Row16* rows;
  std::size_t mask;
};

// Everything wraps at 16 bits. A sum is worked out for the tile of `count` rows from `first` on.
class WeightedSum {
 public:
  void add(RowSource source, int weight);
  void add_tap(RowSource source, Tap tap);

  // The rows from `first` on where the sum is one source as it stands, and else null.
  const Row16* as_source(std::size_t first) const {
    const bool alone = fractions_.count == 0 && integers_.count == 1 && starts_with_one();
    return alone ? integers_.term[0].source.at(first) : nullptr;
  }

  // `tile` is none of the sources.
  void write(std::size_t first, std::size_t count, Row16* tile) const;
  void subtract_from(std::size_t first, std::size_t count, Row16* tile) const;
  // The integer terms mod 256, where each source has a tile of bytes at the start of each tile.
  void write_bytes(std::size_t first, std::size_t count, I8* tile) const;

  struct Term {
    RowSource source;
    std::int16_t weight;
  };

  enum class Start : std::uint8_t { nothing, add, subtract };

 private:
  struct Terms {
    Term term[2 * kMaxUsers] = {};
    std::size_t count = 0;
  };

  bool starts_with_one() const { return integers_.count > 0 && integers_.term[0].weight == 1; }
  void run(Start start, const Row16* base, std::size_t skipped, std::size_t first,
           std::size_t count, Row16* tile) const;

  Terms fractions_;
  Terms integers_;
};

}  // namespace cfma::CFMA_ISA
