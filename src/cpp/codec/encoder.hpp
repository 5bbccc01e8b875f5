// One user's encoder, for any number of frames. It may be shared between threads.
#pragma once

#include "codec/kernels.hpp"
#include "codec/wrapping.hpp"
#include "runtime/parallel.hpp"

namespace cfma {

// Frames follow each other without gaps in the outputs.
struct EncodeJob {
  const FrameArray* bits = nullptr;
  bool packed = false;                       // Eight bits a value, and not one.
  const FrameArray* interference = nullptr;  // Each frame's s, or null.
  Wrapping precoding{};                      // From s to γ·s in counts.
  float step = 1;                            // The amplitude of one count.
  float* samples = nullptr;                  // Out, with I and Q in turn if complex.
  std::int16_t* points = nullptr;  // Out, or null: each codeword's lattice point, in counts.
  float phase[2] = {1, 0};         // The complex factor of complex samples.
};

class Encoder {
 public:
  // Throws std::invalid_argument for a bad spec.
  Encoder(EncoderSpec spec, Backend backend);
  ~Encoder();

  const EncoderSpec& spec() const { return spec_; }
  // Throws BadValue if a bit is neither 0 nor 1, or the interference is not finite.
  void encode(const Batch& batch, const EncodeJob& job) const;

 private:
  class Worker;
  EncoderSpec spec_;
  Backend backend_;
  std::unique_ptr<WorkerPool<Worker>> workers_;
};

}  // namespace cfma
