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

  void decode(const Batch& batch, const DecodeJob& job, std::size_t first, BlockSize size,
              Share next) {
    const std::size_t count = size.count;
    for (std::size_t f = 0; f < count; ++f) numbers_[f] = batch.number(first + f);
    const auto samples =
        std::visit([&](const auto* all) { return Samples(all + first * n_); }, job.samples);
    Upcoming upcoming[kMaxUsers + 2];
    if (next.count != 0) {
      Upcoming* entry = upcoming;
      *entry++ = std::visit([&](const auto* all) { return next.of(all, n_); }, job.samples);
      for (std::size_t k = 0; k < bits_.size(); ++k) {
        *entry++ =
            Share{first, count}.of(job.messages[k], job.packed ? packed_size(bits_[k]) : bits_[k]);
      }
    }
    const std::size_t plane = size.frames * stride_;
    if (job.trace != nullptr) trace_.resize(planes_ * plane);
    if (!kernel_->decode({size, numbers_.data(), samples, job.gain, upcoming, pointers_.data(),
                          job.trace != nullptr ? trace_.data() : nullptr, job.seconds,
                          job.passed != nullptr ? job.passed + first : nullptr})) {
      throw std::invalid_argument("y has a sample that is NaN or infinite; all must be finite");
    }
    for (std::size_t k = 0; k < bits_.size(); ++k) deliver(job, k, first, count);
    for (std::size_t p = 0; job.trace != nullptr && p < planes_; ++p) {
      copy_frames(&trace_[p * plane], stride_, job.trace + (p * batch.frames + first) * n_, n_,
                  count, n_);
    }
  }

 private:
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
      [&](Worker& worker, std::size_t first, BlockSize size, Share next) {
        worker.decode(batch, job, first, size, next);
      });
}

}  // namespace cfma
