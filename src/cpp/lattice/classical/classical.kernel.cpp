// The classical quantizers on arrays of vectors. A block of as many vectors as there are lanes is
// transposed in registers, so that each lane holds one vector, then reduced and transposed back.
#include "lattice/classical/classical.hpp"

#include "lattice/block_quantizer.hpp"
#include "lattice/classical/barnes_wall.hpp"
#include "lattice/classical/leech.hpp"

namespace cfma::CFMA_ISA {
namespace classical {
namespace {

// Calls `use` with the quantizer of unit·Λ.
template <class Modulus, class Use>
void with_quantizer(Classical lattice, Step<typename Modulus::Vec> unit, Use use) {
  switch (lattice) {
    case Classical::z:
      return use(Integers<Modulus>(unit));
    case Classical::a2:
      return use(Hexagonal<Modulus>(unit));
    case Classical::d4:
      return use(Checkerboard<Modulus>(unit));
    case Classical::e8:
      return use(Gosset<Modulus>(unit));
    case Classical::bw16:
      return use(BarnesWall<typename Modulus::Vec>(unit));
    case Classical::leech:
      return use(Leech<typename Modulus::Vec>(unit));
  }
}

template <class Use>
void with_integer_quantizer(Classical lattice, int unit, Use use) {
  if ((unit & (unit - 1)) == 0) return with_quantizer<BinaryModulus>(lattice, unit, use);
  with_quantizer<IntegerModulus>(lattice, unit, use);
}

// The transposition of one block. Vectors shorter than a chunk share a lane, one after the other.
template <class V, std::size_t kDim>
struct Block {
  static constexpr std::size_t kSide = 16 / sizeof(Lane<V>);
  static constexpr std::size_t kRows = kDim == 1 || kDim > kSide ? kDim : kSide;
  static constexpr std::size_t kValues = kRows * kLanesOf<V>;

  V vectors[kRows / kDim][kDim];

  CFMA_INLINE V& row(std::size_t i) { return vectors[i / kDim][i % kDim]; }

  CFMA_INLINE void read(const Lane<V>* from) {
    if constexpr (kDim == 1) {
      row(0) = load<V>(from);
    } else {
#pragma GCC unroll 1
      for (std::size_t j = 0; j < kRows; j += kSide) {
        V v[kSide];
#pragma GCC unroll 8
        for (std::size_t i = 0; i < kSide; ++i) {
          v[i] = kRows == kSide ? load<V>(from + i * kLanesOf<V>)
                                : as<V>(load_chunks([&](std::size_t c) {
                                    return from + (c * kSide + i) * kRows + j;
                                  }));
        }
        interleave(v);
#pragma GCC unroll 8
        for (std::size_t i = 0; i < kSide; ++i) row(j + i) = v[i];
      }
    }
  }

  CFMA_INLINE void write(Lane<V>* to) {
    if constexpr (kDim == 1) {
      store(to, row(0));
    } else {
#pragma GCC unroll 1
      for (std::size_t j = 0; j < kRows; j += kSide) {
        V v[kSide];
#pragma GCC unroll 8
        for (std::size_t i = 0; i < kSide; ++i) v[i] = row(j + i);
        interleave(v);
#pragma GCC unroll 8
        for (std::size_t i = 0; i < kSide; ++i) {
          if constexpr (kRows == kSide) {
            store(to + i * kLanesOf<V>, v[i]);
          } else {
            store_chunks(as<I8>(v[i]),
                         [&](std::size_t c) { return to + (c * kSide + i) * kRows + j; });
          }
        }
      }
    }
  }
};

// The quantizer is copied so that its constants stay in registers while `out` is written.
template <class V, class Quantizer>
[[gnu::noinline]] void mod_blocks(const Quantizer& shared, const Lane<V>* in, Lane<V>* out,
                                  std::size_t values) {
  const Quantizer quantizer = shared;
  Block<V, Quantizer::kDim> block;
  for (std::size_t at = 0; at < values; at += block.kValues) {
    block.read(in + at);
#pragma GCC unroll 4
    for (auto& vector : block.vectors) quantizer(vector);
    block.write(out + at);
  }
}

template <class V, class Quantizer>
void mod_values(const Quantizer& quantizer, const Lane<V>* in, Lane<V>* out, std::size_t values) {
  constexpr std::size_t block = Block<V, Quantizer::kDim>::kValues;
  const std::size_t rest = values % block;
  mod_blocks<V>(quantizer, in, out, values - rest);
  if (rest == 0) return;
  Lane<V> last[block]{};
  std::memcpy(last, in + values - rest, rest * sizeof(Lane<V>));
  mod_blocks<V>(quantizer, last, last, block);
  std::memcpy(out + values - rest, last, rest * sizeof(Lane<V>));
}

// Doubles pass through a buffer in the L1 cache that holds whole blocks of every lattice.
constexpr std::size_t kBuffer = 768;

void mod_reals(Classical lattice, double unit, const double* in, double* out, std::size_t values) {
  with_quantizer<RealModulus>(
      lattice, unit, [=](const auto& quantizer) { mod_values<F64>(quantizer, in, out, values); });
}

// A block of frames already has one vector a lane.
template <class Quantizer>
class RowQuantizer final : public BlockQuantizer {
 public:
  RowQuantizer(const Quantizer& quantizer, std::size_t n, const Scratch& scratch)
      : quantizer_(quantizer), n_(n), residuals_(reinterpret_cast<Row16*>(scratch.plane(0))) {}

  Residuals solve(const Request& request) override {
    const Row16* const r = request.r;
    const std::size_t stride = request.lanes <= 8 ? 2 : 1;  // Eight lie in the first half of a row.
    constexpr std::size_t dim = Quantizer::kDim;
    const Quantizer quantizer = quantizer_;
    for (std::size_t i = 0; i < 2 * n_ / dim; i += stride) {
      const std::size_t first = i / 2 * dim;
      I16 x[dim];
#pragma GCC unroll 8
      for (std::size_t j = 0; j < dim; ++j) x[j] = r[first + j].half[i % 2];
      quantizer(x);
#pragma GCC unroll 8
      for (std::size_t j = 0; j < dim; ++j) residuals_[first + j].half[i % 2] = x[j];
    }
    return {.whole = residuals_};
  }

 private:
  Quantizer quantizer_;
  std::size_t n_;
  Row16* residuals_;
};

}  // namespace
}  // namespace classical

std::unique_ptr<BlockQuantizer> make_quantizer(const ClassicalLattice& lattice,
                                               QuantizerSettings /*settings*/,
                                               const Scratch& scratch) {
  std::unique_ptr<BlockQuantizer> made;
  classical::with_integer_quantizer(lattice.kind, lattice.unit, [&]<class Q>(const Q& quantizer) {
    made = std::make_unique<classical::RowQuantizer<Q>>(quantizer, lattice.n, scratch);
  });
  return made;
}

void nearest_points(Classical lattice, const double* x, double* points, std::size_t count) {
  using namespace classical;
  // x less its residual is a lattice point only up to rounding, so it is put on the lattice's grid.
  const double grid[2] = {0.5, lattice == Classical::a2 ? std::numbers::sqrt3 / 2 : 0.5};
  const double inverse[2] = {1 / grid[0], 1 / grid[1]};
  const std::size_t values = count * kClassical[static_cast<std::size_t>(lattice)].dim;
  for (std::size_t at = 0; at < values; at += kBuffer) {
    const std::size_t size = values - at < kBuffer ? values - at : kBuffer;
    alignas(64) double residuals[kBuffer];
    mod_reals(lattice, 1, x + at, residuals, size);
    const auto snap = [&](std::size_t i, std::size_t axis) {
      points[at + i] = round_to_integer((x[at + i] - residuals[i]) * inverse[axis]) * grid[axis];
    };
    for (std::size_t i = 0; i < size / 2; ++i) {
      snap(2 * i, 0);
      snap(2 * i + 1, 1);
    }
    if (size % 2 != 0) snap(size - 1, 0);
  }
}

void mod_fixed(Classical lattice, double unit, const std::int16_t* q, std::int16_t* residuals,
               std::size_t count) {
  using namespace classical;
  const ClassicalFacts& facts = kClassical[static_cast<std::size_t>(lattice)];
  const std::size_t values = count * facts.dim;
  if (lattice != Classical::a2 && unit <= facts.max_unit &&
      round_to_integer(unit / 2) == unit / 2) {
    with_integer_quantizer(lattice, static_cast<int>(unit), [=]<class Q>(const Q& quantizer) {
      if constexpr (Q::kDim != 2) mod_values<I16>(quantizer, q, residuals, values);
    });
    return;
  }
  for (std::size_t at = 0; at < values; at += kBuffer) {
    const std::size_t size = values - at < kBuffer ? values - at : kBuffer;
    alignas(64) double wide[kBuffer];
    for (std::size_t i = 0; i < size; ++i) wide[i] = q[at + i];
    mod_reals(lattice, unit, wide, wide, size);
    for (std::size_t i = 0; i < size; ++i) {
      residuals[at + i] = static_cast<std::int16_t>(round_to_integer(wide[i]));
    }
  }
}

}  // namespace cfma::CFMA_ISA
