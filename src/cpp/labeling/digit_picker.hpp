// Reads the message of a polar labeling from a block of just two codewords, such as the I and Q of
// one frame. For kernel files.
//
// A vector would hold only two useful bytes if it took one digit at a time. But the digits of one
// byte of the message usually lie within one chunk of the block, so one shuffle picks all eight.
#pragma once

#include "labeling/polar.hpp"
#include "runtime/buffer.hpp"
#include "simd/rows.hpp"

namespace cfma::CFMA_ISA {

class DigitPicker {
 public:
  explicit DigitPicker(const PolarLabeling& labeling)
      : groups_(labeling.bits() / 8 / kChunks), missed_(groups_.size() * kChunks) {
    const PolarLabeling::Place* places = labeling.digits().data();
    for (std::size_t byte = 0; byte < bytes(); ++byte, places += 8) {
      Group& group = groups_[byte / kChunks];
      const std::size_t chunk = byte % kChunks;
      group.starts[chunk] = 2 * places[0].byte;
      bool is_near = true;
      for (std::size_t lane = 0; lane < 16; ++lane) {
        const PolarLabeling::Place place = places[lane % 8];
        const std::size_t distance = place.byte - places[0].byte;
        is_near = is_near && distance < 8;
        group.picks[16 * chunk + lane] = static_cast<std::int8_t>(2 * (distance % 8) + lane / 8);
        group.masks[16 * chunk + lane] = static_cast<std::int8_t>(place.mask);
      }
      if (!is_near) missed_[missed_count_++] = byte;
    }
  }

  // The first bytes of the message, which are all that it reads.
  std::size_t bytes() const { return groups_.size() * kChunks; }

  // Calls mend(byte) for each of those that it has got wrong.
  template <class Mend>
  void read(const I8* digits, I8* message, Mend mend) const {
    const auto* const from = reinterpret_cast<const char*>(digits);
    auto* to = reinterpret_cast<std::uint8_t*>(message);
    const I8 bits = as<I8>(splat<U64>(0x0102040810204080));
    for (std::size_t g = 0; g < groups_.size(); ++g, to += 2 * kChunks) {
      const Group& group = groups_[g];
      const I8 near = load_chunks([&](std::size_t c) { return from + group.starts[c]; });
      U64 joined = as<U64>(((lookup(near, group.picks) & group.masks) == group.masks) & bits);
      joined |= joined >> 32;
      joined |= joined >> 16;
      joined |= joined >> 8;
      store(to, __builtin_convertvector(joined, Vector<std::uint8_t, 2 * kChunks>));
    }
    for (std::size_t i = 0; i < missed_count_; ++i) mend(missed_[i]);
  }

 private:
  // One byte of the message for each chunk: its digits in one codeword, and then in the other.
  struct Group {
    I8 picks;
    I8 masks;
    std::uint32_t starts[kChunks];
  };

  Buffer<Group> groups_;
  Buffer<std::uint32_t> missed_;
  std::size_t missed_count_ = 0;
};

}  // namespace cfma::CFMA_ISA
