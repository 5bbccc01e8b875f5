// One user's encoder, for any number of frames. It may be shared between threads.
#pragma once

#include "codec/kernels.hpp"
#include "runtime/parallel.hpp"

namespace cfma {

// Frames follow each other without gaps in every array.
struct EncodeJob {
  const std::uint8_t* message = nullptr;
  bool packed = false;                   // Eight bits a byte, and not one.
  const std::int16_t* offset = nullptr;  // Each codeword's γ·s in counts, or null.
  float step = 1;                        // The amplitude of one count.
  float* samples = nullptr;              // Out, with I and Q in turn if complex.
  std::int16_t* points = nullptr;        // Out, or null: each codeword's lattice point, in counts.
  float phase[2] = {1, 0};               // The complex factor of complex samples.
};

class Encoder {
 public:
  // Throws std::invalid_argument for a bad spec.
  Encoder(EncoderSpec spec, Backend backend);
  ~Encoder();

  const EncoderSpec& spec() const { return spec_; }
  // Throws std::invalid_argument if a bit is neither 0 nor 1.
  void encode(const Batch& batch, const EncodeJob& job) const;

 private:
  class Worker;
  EncoderSpec spec_;
  Backend backend_;
  std::unique_ptr<WorkerPool<Worker>> workers_;
};

}  // namespace cfma
