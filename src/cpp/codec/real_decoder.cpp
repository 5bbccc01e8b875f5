#include "codec/real_decoder.hpp"

#include "runtime/frames.hpp"
#include "simd/convert.hpp"

namespace cfma {

class RealDecoder::Worker {
 public:
  struct Job {
    const Batch& batch;
    const FrameArray& samples;
    const RealInput& input;
    const Decoded& out;
    std::int16_t* trace;
  };

  Worker(const RealDecoderSpec& spec, Backend backend, std::size_t frames)
      : backend_(backend),
        n_(spec.format.n),
        stride_(padded_length(n_)),
        users_(spec.format.dither_periods.size()),
        planes_(trace_planes(users_, spec.stages.size())),
        kernel_(CFMA_KERNEL(backend, make_real_stages)(spec, frames)),
        numbers_(users_ * frames) {
    for (const Output& output : spec.outputs) {
      bits_.push_back(message_bits(output.labeling));
      messages_.emplace_back(frames * message_stride(bits_.back()));
    }
    for (auto& message : messages_) pointers_.push_back(message.data());
  }

  void decode(const Job& job, std::size_t first, BlockSize size, Share next) {
    const Decoded& out = job.out;
    const std::size_t count = size.count;
    job.batch.number_codewords(first, size, 1, users_, numbers_.data());
    Upcoming upcoming[kMaxUsers + 2] = {next.of_samples(job.samples)};
    for (std::size_t k = 0; k < bits_.size() && next.count != 0; ++k) {
      upcoming[1 + k] =
          Share{first, count}.of(out.messages[k], out.packed ? packed_size(bits_[k]) : bits_[k]);
    }
    const std::size_t plane = size.frames * stride_;
    if (job.trace != nullptr) trace_.resize(planes_ * plane);
    if (!kernel_->decode({size, numbers_.data(), samples(job, first, count), job.input.gain,
                          upcoming, pointers_.data(),
                          job.trace != nullptr ? trace_.data() : nullptr, out.seconds,
                          out.passed != nullptr ? out.passed + first : nullptr})) {
      job.samples.check_finite(first, count);
    }
    for (std::size_t k = 0; k < bits_.size(); ++k) deliver(out, k, first, count);
    for (std::size_t p = 0; job.trace != nullptr && p < planes_; ++p) {
      copy_frames(&trace_[p * plane], stride_, job.trace + (p * job.batch.frames + first) * n_, n_,
                  count, n_);
    }
  }

 private:
  Samples samples(const Job& job, std::size_t first, std::size_t count) {
    if (job.input.wrapping == nullptr) {
      return room_.read(job.samples, job.input.are_counts, first, count,
                        [](const auto* frames) { return Samples(frames); });
    }
    room_.counts.resize(count * n_);
    for (std::size_t f = 0; f < count; ++f) {
      job.input.wrapping->apply(job.samples, first + f, room_.doubles, &room_.counts[f * n_]);
    }
    return room_.counts.data();
  }

  void deliver(const Decoded& out, std::size_t k, std::size_t first, std::size_t count) const {
    const std::size_t bits = bits_[k];
    const std::size_t stride = message_stride(bits);
    if (out.packed) {
      const std::size_t size = packed_size(bits);
      copy_frames(pointers_[k], stride, out.messages[k] + first * size, size, count, size);
      return;
    }
    for (std::size_t f = 0; f < count; ++f) {
      CFMA_KERNEL(backend_, unpack_bits)(pointers_[k] + f * stride, bits,
                                         out.messages[k] + (first + f) * bits);
    }
  }

  Backend backend_;
  std::size_t n_;
  std::size_t stride_;
  std::size_t users_;
  std::size_t planes_;
  std::unique_ptr<RealStages> kernel_;
  std::vector<std::uint64_t> numbers_;
  std::vector<std::size_t> bits_;
  std::vector<std::vector<std::uint8_t>> messages_;
  std::vector<std::uint8_t*> pointers_;
  std::vector<std::int16_t> trace_;
  SampleRoom room_;
};

RealDecoder::RealDecoder(RealDecoderSpec spec, Backend backend)
    : spec_(std::move(spec)), backend_(backend) {
  validate(spec_);
  bool narrow = true;
  for (const Stage& stage : spec_.stages) narrow = narrow && has_narrow_layouts(stage.lattice);
  for (const Output& output : spec_.outputs) narrow = narrow && has_narrow_layouts(output.labeling);
  const bool wide = wants_wide_blocks(spec_.stages.front().lattice);
  workers_ =
      std::make_unique<WorkerPool<Worker>>(BlockCutter(backend, spec_.format.n, narrow, 1, wide));
}

RealDecoder::~RealDecoder() = default;

void RealDecoder::decode(const Batch& batch, const FrameArray& samples, const RealInput& input,
                         const Decoded& out, std::int16_t* trace) const {
  const Worker::Job job{batch, samples, input, out, trace};
  workers_->run(
      batch, [&](std::size_t frames) { return std::make_unique<Worker>(spec_, backend_, frames); },
      [&](Worker& worker, std::size_t first, BlockSize size, Share next) {
        worker.decode(job, first, size, next);
      });
}

}  // namespace cfma
