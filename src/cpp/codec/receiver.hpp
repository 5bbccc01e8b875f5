// The successive receiver, for any number of frames. It may be shared between threads.
#pragma once

#include "codec/kernels.hpp"
#include "runtime/parallel.hpp"

namespace cfma {

// Frames follow each other without gaps in every array.
struct DecodeJob {
  Samples samples;
  double gain = 1;                      // Counts for each unit of a floating-point sample.
  std::vector<std::uint8_t*> messages;  // Out: one array for each output.
  bool packed = false;                  // Eight bits a byte, and not one.
  std::int16_t* trace = nullptr;        // Out, or null: trace_planes() arrays of all the frames.
  double* seconds = nullptr;  // Added to, or null: profile_steps() times. One thread only.
  bool* passed = nullptr;     // Out, or null: whether every stage of a frame passed its check.
};

class Receiver {
 public:
  // Throws std::invalid_argument for a bad spec.
  Receiver(ReceiverSpec spec, Backend backend);
  ~Receiver();

  const ReceiverSpec& spec() const { return spec_; }
  // Throws std::invalid_argument if a sample is not finite.
  void decode(const Batch& batch, const DecodeJob& job) const;

 private:
  class Worker;
  ReceiverSpec spec_;
  Backend backend_;
  std::unique_ptr<WorkerPool<Worker>> workers_;
};

}  // namespace cfma
