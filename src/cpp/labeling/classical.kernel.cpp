// Messages of classical lattices: the digits z mod the radix, where a point is z·B.
//
// A group's number is held in limbs of 8 bits, the lowest first, each in a 16-bit lane: a limb
// times a chunk's base, plus a carry, then fits. A chunk is as many digits as make a base of 256 at
// most.
#include <bit>

#include "labeling/block_labels.hpp"
#include "lattice/classical/modulus.hpp"

namespace cfma::CFMA_ISA {
namespace {

constexpr std::size_t kMaxLimbs = ClassicalLabeling::kGroup;

// The number of digits in a chunk and in a group. Digits of a power of two are plain bit fields
// however they are grouped, so there a group is one chunk.
struct Grouping {
  explicit Grouping(int radix) {
    for (int base = radix; chunk < 8 && base * radix <= 256; base *= radix) ++chunk;
    group = std::has_single_bit(static_cast<unsigned>(radix)) ? chunk : ClassicalLabeling::kGroup;
  }
  std::size_t chunk = 1;
  std::size_t group;
};

int power(int radix, std::size_t digits) {
  return digits == 0 ? 1 : radix * power(radix, digits - 1);
}

class Divider {
 public:
  explicit Divider(int divisor)
      : divisor_(splat<U16>(divisor)), inverse_(splat<U16>(0xFFFF / divisor)) {}

  // Divides x in place and returns the remainder. The estimate is at most one too low.
  CFMA_INLINE U16 operator()(U16& x) const {
    const U16 estimate = mulhi(x, inverse_);
    const U16 rest = x - estimate * divisor_;
    x = estimate - as<U16>(rest >= divisor_);
    return min(rest, rest - divisor_);
  }

 private:
  U16 divisor_, inverse_;
};

struct Words {
  U16 half[2];
};

// Takes fields of up to 8 bits from rows of message bytes.
class BitSource {
 public:
  explicit BitSource(const I8* message) : next_(message) {}

  CFMA_INLINE Words take(std::size_t bits) {
    if (held_ < bits) {
      const Row16 byte = from_bytes(*next_++, I8{});
      for (int h = 0; h < 2; ++h) pool_.half[h] = pool_.half[h] << 8 | as<U16>(byte.half[h]);
      held_ += 8;
    }
    held_ -= bits;
    const U16 mask = splat<U16>((1U << bits) - 1);
    const int shift = static_cast<int>(held_);
    return {pool_.half[0] >> shift & mask, pool_.half[1] >> shift & mask};
  }

 private:
  const I8* next_;
  Words pool_{};
  std::size_t held_ = 0;
};

// Puts fields of up to 8 bits into rows of message bytes.
class BitSink {
 public:
  explicit BitSink(I8* message) : next_(message) {}

  CFMA_INLINE void put(Words field, std::size_t bits) {
    const U16 mask = splat<U16>((1U << bits) - 1);
    for (int h = 0; h < 2; ++h) {
      pool_.half[h] = pool_.half[h] << static_cast<int>(bits) | (field.half[h] & mask);
    }
    held_ += bits;
    if (held_ < 8) return;
    const int up = 16 - static_cast<int>(held_);
    *next_++ = high_bytes({as<I16>(pool_.half[0] << up), as<I16>(pool_.half[1] << up)});
    held_ -= 8;
  }

  void flush() {
    if (held_ > 0) put({}, 8 - held_);
  }

 private:
  I8* next_;
  Words pool_{};
  std::size_t held_ = 0;
};

// What the writer and the reader both need of a labeling, in the form that their loops use.
class Labels {
 protected:
  explicit Labels(const ClassicalLabeling& labeling)
      : labeling_(labeling),
        grouping_(labeling.radix()),
        full_bits_(labeling.group_bits(grouping_.group)),
        last_bits_(labeling.group_bits(labeling.n() % grouping_.group)) {
    for (std::size_t row = 0; row < labeling.dim(); ++row) {
      for (std::size_t column = 0; column < row; ++column) {
        const int weight = labeling.basis(row, column);
        if (weight != 0) below_[row][count_[row]++] = {column, weight};
      }
    }
  }

  // Calls visit(first digit, digits, bits) for each group.
  template <class Visit>
  CFMA_INLINE void each_group(Visit visit) const {
    const std::size_t n = labeling_.n();
    for (std::size_t first = 0; first < n; first += grouping_.group) {
      const bool full = n - first >= grouping_.group;
      visit(first, full ? grouping_.group : n - first, full ? full_bits_ : last_bits_);
    }
  }

  // Adds z times the part of a basis row that is left of the diagonal.
  CFMA_INLINE void add_row(Row16* vector, std::size_t row, Row16 z) const {
    for (std::size_t t = 0; t < count_[row]; ++t) {
      const Entry entry = below_[row][t];
      vector[entry.column] = wrap_add(vector[entry.column], times(z, entry.weight));
    }
  }

  CFMA_INLINE static Row16 times(Row16 row, int weight) {
    return {wrap_mul(row.half[0], splat<I16>(weight)), wrap_mul(row.half[1], splat<I16>(weight))};
  }

  const ClassicalLabeling& labeling_;
  Grouping grouping_;

 private:
  struct Entry {
    std::size_t column;
    int weight;
  };

  std::size_t full_bits_, last_bits_;
  Entry below_[kMaxClassicalDim][kMaxClassicalDim] = {};
  std::size_t count_[kMaxClassicalDim] = {};
};

class ClassicalWriter final : public BlockWriter, Labels {
 public:
  explicit ClassicalWriter(const ClassicalLabeling& labeling) : Labels(labeling) {}

  void write(const I8* message, Row16* points) override {
    BitSource source(message);
    each_group([&](std::size_t first, std::size_t digits, std::size_t bits) {
      Words limbs[kMaxLimbs];
      const std::size_t count = (bits + 7) / 8;
      for (std::size_t i = count; i-- > 0;)
        limbs[i] = source.take(min(bits - 8 * i, std::size_t{8}));
      to_digits(limbs, count, points + first, digits);
    });
    to_points(points);
  }

 private:
  // Long division, which yields the last chunk first. Each chunk left needs one limb at most.
  void to_digits(Words* limbs, std::size_t count, Row16* out, std::size_t digits) const {
    const std::size_t chunk = grouping_.chunk;
    for (; digits > 0; digits -= min(chunk, digits)) {
      count = min(count, (digits + chunk - 1) / chunk);
      Words rest{};
      for (std::size_t i = count; i-- > 0;) {
        for (int h = 0; h < 2; ++h) {
          limbs[i].half[h] |= rest.half[h] << 8;
          rest.half[h] = by_chunk_(limbs[i].half[h]);
        }
      }
      for (std::size_t j = 1; j <= min(chunk, digits); ++j) {
        out[digits - j] = {as<I16>(by_digit_(rest.half[0])), as<I16>(by_digit_(rest.half[1]))};
      }
    }
  }

  // z·B in place, folded by the shaping lattice's period so that it fits in int16.
  void to_points(Row16* rows) const {
    const std::size_t dim = labeling_.dim();
    for (std::size_t first = 0; first < labeling_.n(); first += dim) {
      for (std::size_t i = 0; i < dim; ++i) {
        add_row(rows + first, i, rows[first + i]);
        rows[first + i] = times(rows[first + i], labeling_.basis(i, i));
      }
    }
    const classical::IntegerModulus period(labeling_.period() / labeling_.below());
    const I16 grid = splat<I16>(labeling_.grid() * labeling_.below());
    I16* const v = vectors(rows);
    for (std::size_t i = 0; i < 2 * labeling_.n(); ++i) v[i] = wrap_mul(fold(period, v[i]), grid);
  }

  Divider by_chunk_{power(labeling_.radix(), grouping_.chunk)};
  Divider by_digit_{labeling_.radix()};
};

template <class Modulus>
class ClassicalReader final : public BlockReader, Labels {
 public:
  explicit ClassicalReader(const ClassicalLabeling& labeling)
      : Labels(labeling),
        digits_(padded_length(labeling.n())),
        grid_shift_(std::countr_zero(static_cast<unsigned>(labeling.grid()))),
        grid_inverse_(odd_inverse(static_cast<unsigned>(labeling.grid()) >> grid_shift_)) {}

  // The division by the odd part of the grid is exact, so it is a multiplication by its inverse.
  void load(const Row16* tile, std::size_t first) override {
    const I16 inverse = splat<I16>(grid_inverse_);
    each_row(2 * kTile, [=, out = vectors(&digits_[first]), shift = grid_shift_](std::size_t i) {
      out[i] = wrap_mul(vectors(tile)[i], inverse) >> shift;
    });
  }

  void read(I8* message) override {
    // Leech's dimension and every other one divide this; a piece stays in the L1 cache.
    constexpr std::size_t piece = 48;
    for (std::size_t first = 0; first < labeling_.n(); first += piece) {
      const std::size_t rows = min(piece, labeling_.n() - first);
      to_digits(&digits_[first], rows);
      if (labeling_.modulus() > labeling_.radix()) keep_own_place(&digits_[first], rows);
    }
    BitSink sink(message);
    each_group([&](std::size_t first, std::size_t digits, std::size_t bits) {
      Words limbs[kMaxLimbs];
      const std::size_t count = (bits + 7) / 8;
      to_limbs(&digits_[first], digits, limbs, count);
      for (std::size_t i = count; i-- > 0;) sink.put(limbs[i], min(bits - 8 * i, std::size_t{8}));
    });
    sink.flush();
  }

 private:
  // By Newton's iteration mod 2^16, which doubles the three right bits that it starts with.
  static int odd_inverse(unsigned odd) {
    unsigned inverse = odd;
    for (int i = 0; i < 3; ++i) inverse *= 2 - odd * inverse;
    return static_cast<std::int16_t>(inverse);
  }

  // Back substitution in place. Folding each coordinate by the period first keeps the z small.
  void to_digits(Row16* rows, std::size_t count) const {
    const std::size_t dim = labeling_.dim();
    const Modulus period(labeling_.period());
    const Modulus twice(2 * labeling_.modulus());
    const I16 modulus = splat<I16>(labeling_.modulus());
    for (std::size_t i = dim; i-- > 0;) {
      const int shift = std::countr_zero(static_cast<unsigned>(labeling_.basis(i, i)));
      for (Row16* vector = rows; vector < rows + count; vector += dim) {
        Row16 minus_z;
        for (int h = 0; h < 2; ++h) {
          const I16 z = fold(period, vector[i].half[h]) >> shift;
          vector[i].half[h] = (fold(twice, z + z - modulus) + modulus) >> 1;
          minus_z.half[h] = -z;
        }
        add_row(vector, i, minus_z);
      }
    }
  }

  void keep_own_place(Row16* rows, std::size_t count) const {
    const Divider by_below(labeling_.below());
    const Divider by_radix(labeling_.radix());
    for (std::size_t i = 0; i < 2 * count; ++i) {
      U16 z = as<U16>(vectors(rows)[i]);
      by_below(z);
      vectors(rows)[i] = as<I16>(by_radix(z));
    }
  }

  // Horner's rule, a chunk at a time. A wrong frame's number may be too large, and loses its top.
  CFMA_INLINE void to_limbs(const Row16* in, std::size_t digits, Words* limbs,
                            std::size_t count) const {
    const U16 radix = splat<U16>(labeling_.radix());
    std::size_t used = 0;
    for (std::size_t first = 0; first < digits; first += grouping_.chunk) {
      Words carry{};
      U16 base = splat<U16>(1);
      for (std::size_t j = first; j < min(first + grouping_.chunk, digits); ++j) {
        for (int h = 0; h < 2; ++h) carry.half[h] = carry.half[h] * radix + as<U16>(in[j].half[h]);
        base *= radix;
      }
      for (std::size_t i = 0; i < used; ++i) {
        for (int h = 0; h < 2; ++h) {
          const U16 value = limbs[i].half[h] * base + carry.half[h];
          limbs[i].half[h] = value & 0xFF;
          carry.half[h] = value >> 8;
        }
      }
      if (used < count) limbs[used++] = carry;
    }
  }

  Buffer<Row16> digits_;
  int grid_shift_;
  int grid_inverse_;
};

}  // namespace

std::unique_ptr<BlockWriter> make_writer(const ClassicalLabeling& labeling, int /*frac_bits*/,
                                         const Scratch& /*scratch*/) {
  return std::make_unique<ClassicalWriter>(labeling);
}

std::unique_ptr<BlockReader> make_reader(const ClassicalLabeling& labeling, int /*frac_bits*/,
                                         const Scratch& /*scratch*/) {
  if (std::has_single_bit(static_cast<unsigned>(labeling.modulus()))) {
    return std::make_unique<ClassicalReader<classical::BinaryModulus>>(labeling);
  }
  return std::make_unique<ClassicalReader<classical::IntegerModulus>>(labeling);
}

}  // namespace cfma::CFMA_ISA
