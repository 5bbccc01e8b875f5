#include "codec/receiver.hpp"

#include <stdexcept>

#include "runtime/frames.hpp"

namespace cfma {

class Receiver::Worker {
 public:
  Worker(const ReceiverSpec& spec, Backend backend, std::size_t frames)
      : backend_(backend),
        n_(spec.format.n),
        stride_(padded_length(n_)),
        planes_(trace_planes(spec.format.dither_periods.size(), spec.stages.size())),
        kernel_(CFMA_KERNEL(backend, make_receiver)(spec, frames)),
        numbers_(frames) {
    for (const Output& output : spec.outputs) {
      bits_.push_back(message_bits(output.labeling));
      messages_.emplace_back(frames * message_stride(bits_.back()));
    }
    for (auto& message : messages_) pointers_.push_back(message.data());
  }

  void decode(const Batch& batch, const DecodeJob& job, std::size_t first, BlockSize size) {
    const std::size_t count = size.count;
    for (std::size_t f = 0; f < count; ++f) numbers_[f] = batch.number(first + f);
    const std::int16_t* const samples = std::visit(
        [&](const auto* all) { return stage(all + first * n_, size, job.gain); }, job.samples);
    const std::size_t plane = size.frames * stride_;
    if (job.trace != nullptr) trace_.resize(planes_ * plane);
    kernel_->decode({size, numbers_.data(), samples, pointers_.data(),
                     job.trace != nullptr ? trace_.data() : nullptr, job.seconds,
                     job.passed != nullptr ? job.passed + first : nullptr});
    for (std::size_t k = 0; k < bits_.size(); ++k) deliver(job, k, first, count);
    for (std::size_t p = 0; job.trace != nullptr && p < planes_; ++p) {
      copy_frames(&trace_[p * plane], stride_, job.trace + (p * batch.frames + first) * n_, n_,
                  count, n_);
    }
  }

 private:
  // The samples as a whole block of int16, in place where they already are one.
  template <class Sample>
  const std::int16_t* stage(const Sample* from, BlockSize size, double gain) {
    if constexpr (std::is_same_v<Sample, std::int16_t>) {
      if (size.count == size.frames && stride_ == n_) return from;
    }
    samples_.resize(numbers_.size() * stride_);
    for (std::size_t f = 0; f < size.count; ++f) {
      if (!to_counts(from + f * n_, gain, &samples_[f * stride_])) {
        throw std::invalid_argument("y has a sample that is NaN or infinite; all must be finite");
      }
    }
    return samples_.data();
  }

  bool to_counts(const std::int16_t* from, double /*gain*/, std::int16_t* to) const {
    std::memcpy(to, from, n_ * sizeof *to);
    return true;
  }
  bool to_counts(const float* from, double gain, std::int16_t* to) const {
    return CFMA_KERNEL(backend_, floats_to_counts)(from, n_, static_cast<float>(gain), to);
  }
  bool to_counts(const double* from, double gain, std::int16_t* to) const {
    return CFMA_KERNEL(backend_, doubles_to_counts)(from, n_, gain, to);
  }

  void deliver(const DecodeJob& job, std::size_t k, std::size_t first, std::size_t count) const {
    const std::size_t bits = bits_[k];
    const std::size_t stride = message_stride(bits);
    if (job.packed) {
      const std::size_t size = packed_size(bits);
      copy_frames(pointers_[k], stride, job.messages[k] + first * size, size, count, size);
      return;
    }
    for (std::size_t f = 0; f < count; ++f) {
      CFMA_KERNEL(backend_, unpack_bits)(pointers_[k] + f * stride, bits,
                                         job.messages[k] + (first + f) * bits);
    }
  }

  Backend backend_;
  std::size_t n_;
  std::size_t stride_;
  std::size_t planes_;
  std::unique_ptr<BlockReceiver> kernel_;
  std::vector<std::uint64_t> numbers_;
  std::vector<std::size_t> bits_;
  std::vector<std::vector<std::uint8_t>> messages_;
  std::vector<std::uint8_t*> pointers_;
  std::vector<std::int16_t> samples_;
  std::vector<std::int16_t> trace_;
};

Receiver::Receiver(ReceiverSpec spec, Backend backend) : spec_(std::move(spec)), backend_(backend) {
  validate(spec_);
  bool narrow = true;
  for (const Stage& stage : spec_.stages) narrow = narrow && has_narrow_layouts(stage.lattice);
  for (const Output& output : spec_.outputs) narrow = narrow && has_narrow_layouts(output.labeling);
  const bool wide = wants_wide_blocks(spec_.stages.front().lattice);
  workers_ =
      std::make_unique<WorkerPool<Worker>>(BlockCutter(backend, spec_.format.n, narrow, 1, wide));
}

Receiver::~Receiver() = default;

void Receiver::decode(const Batch& batch, const DecodeJob& job) const {
  if (job.messages.size() != spec_.outputs.size()) {
    throw std::invalid_argument("the job needs one array for each output");
  }
  if (job.seconds != nullptr && batch.threads > 1) {
    throw std::invalid_argument("a profile runs on one thread");
  }
  workers_->run(
      batch, [&](std::size_t frames) { return std::make_unique<Worker>(spec_, backend_, frames); },
      [&](Worker& worker, std::size_t first, BlockSize size) {
        worker.decode(batch, job, first, size);
      });
}

}  // namespace cfma
