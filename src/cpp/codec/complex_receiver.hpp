// The receiver of a complex link, for any number of frames. It may be shared between threads.
#pragma once

#include "codec/complex_kernels.hpp"
#include "runtime/parallel.hpp"

namespace cfma {

// What the receiver is told of each frame's channel.
struct ChannelState {
  // Each frame's gains, inputs × users. Without `noise_var`, the inputs are an equaliser's
  // estimates, and these are the covariances of its errors.
  const Complex* matrices = nullptr;
  const double* noise_var = nullptr;
  bool constant = false;  // One matrix and one variance serve every frame.
  double adc_step = 0;    // The amplitude of one count of int16 samples; 0 for floating point.

  void plan(FramePlanner& planner, std::size_t frame, FramePlan& out) const;
};

// Frames follow each other without gaps in every array.
struct ComplexDecodeJob {
  // Frames × inputs × n × (I, Q).
  Samples samples;
  ChannelState channel;
  std::vector<std::uint8_t*> messages;  // Out: for each user, the bits of I and then those of Q.
  bool packed = false;                  // Eight bits a byte, and not one.
  std::uint8_t* failed = nullptr;       // Out, or null. Bit k: user k needs a stage that failed.
  std::int16_t* counts = nullptr;       // Out, or null: the samples as int16.
  // Out, or null: complex_trace_planes() arrays of frames × n × (I, Q).
  std::int16_t* trace = nullptr;
  // Added to, or null: the times of planning, filtering, and the block's profile_steps().
  double* seconds = nullptr;
};

class ComplexReceiver {
 public:
  // Throws std::invalid_argument for a bad spec.
  ComplexReceiver(ComplexReceiverSpec spec, Backend backend);
  ~ComplexReceiver();

  const ComplexReceiverSpec& spec() const { return spec_; }
  // Throws std::invalid_argument if a sample is not finite, or a covariance is indefinite.
  void decode(const Batch& batch, const ComplexDecodeJob& job) const;

 private:
  class Worker;
  ComplexReceiverSpec spec_;
  Backend backend_;
  std::unique_ptr<WorkerPool<Worker>> workers_;
};

}  // namespace cfma
