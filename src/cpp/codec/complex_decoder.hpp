// Equalises and decodes any number of a complex link's frames. It may be shared between threads.
#pragma once

#include "codec/complex_stages.hpp"
#include "codec/decoded.hpp"

namespace cfma {

// Room for every value on the way, for all the frames of a batch.
struct ComplexTrace {
  FilterTrace filters;
  std::int16_t* estimates;  // Stages × frames × n × 2.
  std::int16_t* planes;     // complex_trace_planes() × frames × n × 2.
  Complex16* tables;        // Frames × traced_tables() × runs.
  Complex16* matrices;      // Frames × (coefficients, inverse) × users × users.
};

// Each pair's feedback, and on a wideband link then each stage's noise class, in both parts.
inline std::size_t traced_tables(const EqualiserSpec& spec) {
  return pair_count(spec.users()) + (spec.wideband ? spec.users() : 0);
}

class ComplexDecoder {
 public:
  // Throws std::invalid_argument for a bad spec.
  ComplexDecoder(ComplexDecoderSpec spec, Backend backend);
  ~ComplexDecoder();

  const ComplexDecoderSpec& spec() const { return spec_; }
  // A frame of samples is inputs × n × (I, Q). The steps that are timed are planning, filtering,
  // and the block's profile_steps().
  void decode(const Batch& batch, const FrameArray& samples, const ChannelState& channel,
              const Decoded& out, const ComplexTrace* trace = nullptr) const;

 private:
  class Worker;
  ComplexDecoderSpec spec_;
  Backend backend_;
  std::unique_ptr<WorkerPool<Worker>> workers_;
};

}  // namespace cfma
