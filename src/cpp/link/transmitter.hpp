// One user's transmitter. It may outlive its link, and may be shared between threads.
#pragma once

#include "codec/encoder.hpp"
#include "link/link.hpp"

namespace cfma::link {

class Transmitter {
 public:
  Transmitter(const Link& link, std::size_t user, Backend backend);

  std::size_t n() const { return encoder_.spec().format.samples(); }
  std::size_t codewords() const { return encoder_.spec().is_complex ? 2 : 1; }
  std::size_t message_bits() const {
    return codewords() * cfma::message_bits(encoder_.spec().labeling);
  }

  // Throws BadValue if the user needs interference and none is given, or if the link has none.
  void check_interference(bool given) const;
  // `interference` is null or has n values a frame. `samples` takes n floats for each codeword,
  // with I and Q in turn. `points` is null, or takes each codeword's lattice point, in counts.
  void encode(const Batch& batch, const FrameArray& bits, bool packed,
              const FrameArray* interference, float* samples, std::int16_t* points = nullptr) const;

 private:
  Encoder encoder_;
  EncodeJob job_;  // What all calls share.
  bool is_dirty_;
  bool is_informed_;
};

}  // namespace cfma::link
