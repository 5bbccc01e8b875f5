// Messages of polar lattices: the digits of u, where the point is u·G.
#include "labeling/block_labels.hpp"
#include "lattice/polar/butterfly.hpp"

namespace cfma::CFMA_ISA {
namespace {

constexpr std::size_t kLeaf = kButterflyLeaf;

struct BitTable {
  BitTable() {
    for (int i = 0; i < 8; ++i) bit[i] = splat<I8>(1 << i);
  }
  I8 bit[8];
};

class PolarWriter final : public BlockWriter {
 public:
  PolarWriter(const PolarLabeling& labeling, int frac_bits, const Scratch& scratch)
      : labeling_(labeling), frac_bits_(frac_bits), bytes_(scratch.plane(0)) {}

  void write(const I8* message, Row16* points) override {
    scatter(message);
    const I8* const bytes = bytes_;
    const I16 unit = splat<I16>(1 << frac_bits_);
    const bool wide = labeling_.wide();
    butterfly<false>(points, 0, labeling_.n(), [&](std::size_t first) {
      for (std::size_t j = first; j < first + kLeaf; ++j) {
        const Row16 u =
            wide ? from_bytes(bytes[2 * j], bytes[2 * j + 1]) : from_bytes(bytes[j], I8{});
        points[j] = {wrap_mul(u.half[0], unit), wrap_mul(u.half[1], unit)};
      }
    });
  }

 private:
  void scatter(const I8* message) {
    const PolarLabeling::Digit* const digits = labeling_.digits().data();
    const std::size_t bits = labeling_.bits();
    I8* const bytes = bytes_;
    std::memset(bytes, 0, labeling_.n() * sizeof(I8) * (labeling_.wide() ? 2 : 1));
    for (std::size_t i = 0; i < bits; ++i) {
      const auto digit = digits[i];
      const I8 set = message[i / 8] & table_.bit[7 - i % 8];
      const I8 byte = bytes[digit.byte];
      bytes[digit.byte] = set != 0 ? wrap_add(byte, table_.bit[digit.bit]) : byte;
    }
    for (const auto& parity : labeling_.parities()) {
      I8 odd{};
      for (const auto term : parity.terms) odd ^= (bytes[term.byte] & table_.bit[term.bit]) != 0;
      bytes[parity.digit.byte] |= odd & table_.bit[parity.digit.bit];
    }
  }

  BitTable table_;
  const PolarLabeling& labeling_;
  int frac_bits_;
  I8* bytes_;
};

class PolarReader final : public BlockReader {
 public:
  PolarReader(const PolarLabeling& labeling, const Output& output, int frac_bits,
              const Scratch& scratch)
      : labeling_(labeling), frac_bits_(frac_bits), bytes_(scratch.plane(0)) {
    for (std::size_t l = 0; l < output.mix.size(); ++l) {
      if (output.mix[l] != 0) terms_[count_++] = {l, output.mix[l]};
    }
  }

  void read(const Row16* const* sums, I8* message) override {
    if (labeling_.wide()) {
      solve_wide(sums);
    } else {
      solve_narrow(sums);
    }
    gather(message);
  }

  // Where one sum holds several messages, its digits are still in the scratch.
  void read_after(const Labeling& previous, const Row16* const* sums, I8* message) override {
    const auto* const polar = std::get_if<PolarLabeling>(&previous);
    if (polar != nullptr && polar->wide() == labeling_.wide()) {
      gather(message);
    } else {
      read(sums, message);
    }
  }

 private:
  struct Term {
    std::size_t stage;
    int weight;
  };

  // Calls put(j, row) with rows [first, first + kLeaf) of the sums' combination, times `scale`.
  template <class Put>
  CFMA_INLINE void mix(const Row16* const* sums, std::size_t first, int scale, Put put) const {
    constexpr std::size_t kRows = 4;
    for (std::size_t j = first; j < first + kLeaf; j += kRows) {
      I16 total[2 * kRows] = {};
      for (std::size_t t = 0; t < count_; ++t) {
        const I16 weight = splat<I16>(terms_[t].weight * scale);
        const I16* const in = vectors(sums[terms_[t].stage] + j);
#pragma GCC unroll 8
        for (std::size_t i = 0; i < 2 * kRows; ++i) {
          prefetch_next_tile<Row16>(in + i);
          total[i] = wrap_add(total[i], wrap_mul(in[i], weight));
        }
      }
#pragma GCC unroll 4
      for (std::size_t i = 0; i < kRows; ++i) put(j + i, Row16{total[2 * i], total[2 * i + 1]});
    }
  }

  // All digits lie below 256, so the butterfly can run on bytes.
  void solve_narrow(const Row16* const* sums) {
    I8* const bytes = bytes_;
    butterfly<true>(bytes, 0, labeling_.n(), [&](std::size_t first) {
      mix(sums, first, 256 >> frac_bits_,
          [=](std::size_t j, Row16 row) { bytes[j] = high_bytes(row); });
    });
  }

  void solve_wide(const Row16* const* sums) {
    auto* const rows = reinterpret_cast<Row16*>(bytes_);
    butterfly<true>(rows, 0, labeling_.n(), [&](std::size_t first) {
      mix(sums, first, 1, [=](std::size_t j, Row16 row) { rows[j] = row; });
    });
    const I16 up = splat<I16>(256 >> frac_bits_);
    for (std::size_t j = 0; j < labeling_.n(); ++j) {
      const Row16 u = rows[j];
      const I8 low = high_bytes({wrap_mul(u.half[0], up), wrap_mul(u.half[1], up)});
      const I8 high = high_bytes({u.half[0] >> frac_bits_, u.half[1] >> frac_bits_});
      store(bytes_ + 2 * j, low);
      store(bytes_ + 2 * j + 1, high);
    }
  }

  void gather(I8* message) const {
    const PolarLabeling::Digit* const digits = labeling_.digits().data();
    const std::size_t bits = labeling_.bits();
    const I8* const bytes = bytes_;
    const auto pack_byte = [&](std::size_t first, std::size_t count) {
      I8 byte{};
#pragma GCC unroll 8
      for (std::size_t i = 0; i < count; ++i) {
        const auto digit = digits[first + i];
        const I8 set = bytes[digit.byte] & table_.bit[digit.bit];
        byte = set != 0 ? wrap_add(byte, splat<I8>(128 >> i)) : byte;
      }
      message[first / 8] = byte;
    };
    for (std::size_t first = 0; first + 8 <= bits; first += 8) pack_byte(first, 8);
    if (bits % 8 != 0) pack_byte(bits / 8 * 8, bits % 8);
  }

  BitTable table_;
  const PolarLabeling& labeling_;
  int frac_bits_;
  I8* bytes_;
  Term terms_[kMaxUsers] = {};
  std::size_t count_ = 0;
};

}  // namespace

std::unique_ptr<BlockWriter> make_writer(const PolarLabeling& labeling, const Format& format,
                                         const Scratch& scratch) {
  return std::make_unique<PolarWriter>(labeling, format.frac_bits, scratch);
}

std::unique_ptr<BlockReader> make_reader(const PolarLabeling& labeling, const Output& output,
                                         const Format& format, const Scratch& scratch) {
  return std::make_unique<PolarReader>(labeling, output, format.frac_bits, scratch);
}

}  // namespace cfma::CFMA_ISA
