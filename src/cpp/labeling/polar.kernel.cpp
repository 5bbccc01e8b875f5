// Messages of polar lattices: the digits of u, where the point is u·G.
#include "labeling/block_labels.hpp"
#include "labeling/digit_picker.hpp"
#include "lattice/polar/butterfly.hpp"

namespace cfma::CFMA_ISA {
namespace {

using Place = PolarLabeling::Place;

// One byte of each frame, in the shortest vector that holds them.
template <std::size_t kFrames>
struct Column {
  static constexpr std::size_t kSize = max<std::size_t>(kFrames, 16);
  using V = Vector<std::uint8_t, kSize>;

  CFMA_INLINE static V at(const I8* block, std::size_t byte) {
    return load<V>(reinterpret_cast<const char*>(block) + byte * kFrames);
  }

  CFMA_INLINE static V splat_mask(std::uint32_t mask) {
    return as<V>(splat<Vector<std::uint32_t, kSize>>(mask));
  }

  // Sets `bit`, which is clear, in the lanes of `to` where `from` has `mask`.
  CFMA_INLINE static V copy_bit(V from, V mask, V to, V bit) {
    if constexpr (kHasMasks) return (from & mask) != 0 ? to + bit : to;
    return to | (as<V>((from & mask) == mask) & bit);
  }

  // The same into a block. It moves no more bytes than it must, which lets a store be forwarded.
  CFMA_INLINE static void copy_bit(V from, V mask, I8* block, Place place) {
    char* const address = reinterpret_cast<char*>(block) + place.byte * kFrames;
    if constexpr (kFrames >= 16) {
      store(address, copy_bit(from, mask, load<V>(address), splat_mask(place.mask)));
    } else {
      using Word = Unsigned<kFrames>;
      const V bit = copy_bit(from, mask, V{}, splat_mask(place.mask));
      store<Word>(address, load<Word>(address) | as<Vector<Word, 16>>(bit)[0]);
    }
  }
};

template <std::size_t kFrames>
void scatter_digits(const PolarLabeling& labeling, const I8* message, I8* digits) {
  using Lanes = Column<kFrames>;
  using V = typename Lanes::V;
  const Place* const places = labeling.digits().data();
  const std::size_t bits = labeling.bits();
  const auto scatter_byte = [&](std::size_t first, std::size_t count) {
    const V byte = Lanes::at(message, first / 8);
#pragma GCC unroll 8
    for (std::size_t i = 0; i < count; ++i) {
      Lanes::copy_bit(byte, splat<V>(128 >> i), digits, places[first + i]);
    }
  };
  for (std::size_t first = 0; first + 8 <= bits; first += 8) scatter_byte(first, 8);
  for (std::size_t i = bits / 8 * 8; i < bits; ++i) {
    Lanes::copy_bit(Lanes::at(message, i / 8), splat<V>(128 >> i % 8), digits, places[i]);
  }
  for (const auto& parity : labeling.parities()) {
    V odd{};
    for (const Place term : parity.terms) {
      odd ^= as<V>((Lanes::at(digits, term.byte) & Lanes::splat_mask(term.mask)) != 0);
    }
    Lanes::copy_bit(odd, splat<V>(1), digits, parity.digit);
  }
}

// With a picker, it does only what that leaves.
template <std::size_t kFrames>
void gather_digits(const PolarLabeling& labeling, const DigitPicker* picker, const I8* digits,
                   I8* message) {
  using Lanes = Column<kFrames>;
  using V = typename Lanes::V;
  const Place* const places = labeling.digits().data();
  const std::size_t bits = labeling.bits();
  const auto with_bit = [&](V byte, std::size_t first, std::size_t i) {
    const Place place = places[first + i];
    return Lanes::copy_bit(Lanes::at(digits, place.byte), Lanes::splat_mask(place.mask), byte,
                           splat<V>(128 >> i));
  };
  const auto whole_byte = [&](std::size_t first) CFMA_HOT {
    V byte{};
    unrolled<8>([&](std::size_t i) { byte = with_bit(byte, first, i); });
    return byte;
  };
  char* to = reinterpret_cast<char*>(message);
  std::size_t first = 0;
  if (kFrames == 2 && picker != nullptr) {
    picker->read(digits, message, [&](std::size_t byte) {
      const V value = whole_byte(8 * byte);
      std::memcpy(to + kFrames * byte, &value, kFrames);
    });
    first = 8 * picker->bytes();
    to += kFrames * picker->bytes();
  }
  for (; first + 8 <= bits; first += 8, to += kFrames) store(to, whole_byte(first));
  V last{};
  for (std::size_t i = 0; i < bits % 8; ++i) last = with_bit(last, bits / 8 * 8, i);
  store(to, last);
}

class PolarWriter final : public BlockWriter {
 public:
  PolarWriter(const PolarLabeling& labeling, int frac_bits, const Scratch& scratch)
      : labeling_(labeling),
        layout_(scratch.layout()),
        frac_bits_(frac_bits),
        digits_(scratch.plane(0)) {}

  void write(const I8* message, Row16* points) override {
    I8* const low = digits_;
    const std::size_t rows = layout_.rows;
    const bool wide = labeling_.wide();
    std::memset(low, 0, rows * sizeof(I8) * (wide ? 2 : 1));
    with_frames(layout_.frames,
                [&]<std::size_t kFrames>() { scatter_digits<kFrames>(labeling_, message, low); });
    if (frac_bits_ == 8) {  // A point is all in its high byte.
      Butterfly<false>::in_place(layout_, low);
      each_row(rows, [=](std::size_t j) { points[j] = from_bytes(I8{}, low[j]); });
      return;
    }
    const I16 unit = splat<I16>(1 << frac_bits_);
    each_row(rows, [=](std::size_t j) {
      points[j] = wrap_mul(from_bytes(low[j], wide ? low[rows + j] : I8{}), unit);
    });
    Butterfly<false>::in_place(layout_, points);
  }

 private:
  const PolarLabeling& labeling_;
  const BlockLayout& layout_;
  int frac_bits_;
  I8* digits_;
};

class PolarReader final : public BlockReader {
 public:
  PolarReader(const PolarLabeling& labeling, int frac_bits, const Scratch& scratch)
      : labeling_(labeling),
        layout_(scratch.layout()),
        frac_bits_(frac_bits),
        own_(scratch.plane_rows() * (labeling.wide() ? 2 : 1) + 1),
        digits_(labeling.wide() ? scratch.plane(0) : own_.data()) {}

  // Where all digits lie below 256, the butterfly runs on bytes.
  void load(const Row16* tile, std::size_t first) override {
    if (labeling_.wide()) {
      Butterfly<true>::feed(layout_, wide_rows(), first, layout_.tile,
                            [=](std::size_t j) { return tile[j - first]; });
      return;
    }
    I8 bytes[kTile];
    if (frac_bits_ == 8) {
      each_row(layout_.tile, [&](std::size_t j) { bytes[j] = high_bytes(tile[j]); });
    } else {
      each_row(layout_.tile, [&, up = to_high_byte()](std::size_t j) {
        bytes[j] = high_bytes(wrap_mul(tile[j], up));
      });
    }
    load_high_bytes(bytes, first);
  }

  bool takes_high_bytes() const override { return frac_bits_ == 8; }

  void load_high_bytes(const I8* tile, std::size_t first) override {
    Butterfly<true>::feed(layout_, digits_, first, layout_.tile,
                          [=](std::size_t j) { return tile[j - first]; });
  }

  void read(I8* message) override {
    if (labeling_.wide() && own_.size() != 0) split_bytes();
    if (layout_.frames == 2 && !picker_) picker_ = std::make_unique<DigitPicker>(labeling_);
    with_frames(layout_.frames, [&]<std::size_t kFrames>() {
      gather_digits<kFrames>(labeling_, picker_.get(), digits_, message);
    });
  }

  bool follow(const BlockReader& leader) override {
    const auto* const polar = dynamic_cast<const PolarReader*>(&leader);
    if (polar == nullptr || polar->labeling_.wide() != labeling_.wide()) return false;
    own_ = {};
    digits_ = polar->digits_;
    return true;
  }

 private:
  Row16* wide_rows() const { return reinterpret_cast<Row16*>(own_.data()); }
  I16 to_high_byte() const { return splat<I16>(256 >> frac_bits_); }

  void split_bytes() const {
    for (std::size_t j = 0; j < layout_.rows; ++j) {
      const Row16 u = wide_rows()[j];
      digits_[j] = high_bytes(wrap_mul(u, to_high_byte()));
      digits_[layout_.rows + j] = high_bytes({u.half[0] >> frac_bits_, u.half[1] >> frac_bits_});
    }
  }

  const PolarLabeling& labeling_;
  const BlockLayout& layout_;
  int frac_bits_;
  Buffer<I8> own_;  // The coordinates. A follower has none.
  I8* digits_;
  std::unique_ptr<DigitPicker> picker_;
};

}  // namespace

std::unique_ptr<BlockWriter> make_writer(const PolarLabeling& labeling, int frac_bits,
                                         const Scratch& scratch) {
  return std::make_unique<PolarWriter>(labeling, frac_bits, scratch);
}

std::unique_ptr<BlockReader> make_reader(const PolarLabeling& labeling, int frac_bits,
                                         const Scratch& scratch) {
  return std::make_unique<PolarReader>(labeling, frac_bits, scratch);
}

}  // namespace cfma::CFMA_ISA
