// The way from a receiver's lattice points to its packed messages. For kernel files.
#pragma once

#include "codec/kernels.hpp"
#include "labeling/block_labels.hpp"
#include "simd/transpose.hpp"

namespace cfma::CFMA_ISA {

class BlockMessages {
 public:
  // The arguments must outlive it.
  BlockMessages(const std::vector<Output>& outputs, const Format& format, const Scratch& scratch)
      : layout_(scratch.layout()), count_(outputs.size()) {
    std::size_t longest = 0;
    for (std::size_t k = 0; k < count_; ++k) {
      readers_[k] = std::visit(
          [&](const auto& labeling) { return make_reader(labeling, format.frac_bits, scratch); },
          outputs[k].labeling);
      strides_[k] = message_stride(message_bits(outputs[k].labeling));
      longest = max(longest, strides_[k]);
    }
    message_ = Buffer<I8>(message_rows(longest, layout_));
  }

  BlockReader& reader(std::size_t output) const { return *readers_[output]; }

  // Once the readers have all tiles.
  void deliver(std::uint8_t* const* messages) const {
    for (std::size_t k = 0; k < count_; ++k) {
      readers_[k]->read(message_.data());
      store_bytes(message_.data(), strides_[k], messages[k], strides_[k], layout_.frames);
    }
  }

 private:
  const BlockLayout& layout_;
  std::size_t count_;
  std::unique_ptr<BlockReader> readers_[kMaxUsers];
  std::size_t strides_[kMaxUsers] = {};
  Buffer<I8> message_;
};

}  // namespace cfma::CFMA_ISA
