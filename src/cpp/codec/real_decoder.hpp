// Decodes any number of a real-valued link's frames. It may be shared between threads.
#pragma once

#include "codec/decoded.hpp"
#include "codec/kernels.hpp"
#include "codec/wrapping.hpp"
#include "runtime/parallel.hpp"

namespace cfma {

// How samples become counts.
struct RealInput {
  bool are_counts = false;             // They are counts already, and saturate at int16.
  double gain = 1;                     // Otherwise they are multiplied by this, and saturate,
  const Wrapping* wrapping = nullptr;  // unless this takes the place of both.
};

class RealDecoder {
 public:
  // Throws std::invalid_argument for a bad spec.
  RealDecoder(RealDecoderSpec spec, Backend backend);
  ~RealDecoder();

  const RealDecoderSpec& spec() const { return spec_; }
  // `trace` is null, or has room for trace_planes() arrays of all the frames. The steps that are
  // timed are profile_steps(). Throws BadValue if a sample is not finite.
  void decode(const Batch& batch, const FrameArray& samples, const RealInput& input,
              const Decoded& out, std::int16_t* trace = nullptr) const;

 private:
  class Worker;
  RealDecoderSpec spec_;
  Backend backend_;
  std::unique_ptr<WorkerPool<Worker>> workers_;
};

}  // namespace cfma
