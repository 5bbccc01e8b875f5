#include "codec/encoder.hpp"

#include <stdexcept>

#include "runtime/frames.hpp"

namespace cfma {

class Encoder::Worker {
 public:
  Worker(const EncoderSpec& spec, Backend backend, std::size_t frames)
      : backend_(backend),
        n_(spec.format.n),
        stride_(padded_length(n_)),
        parts_(spec.is_complex ? 2 : 1),
        bits_(message_bits(spec.labeling)),
        kernel_(CFMA_KERNEL(backend, make_encoder)(spec, parts_ * frames)),
        numbers_(parts_ * frames),
        message_(numbers_.size() * message_stride(bits_)),
        samples_(numbers_.size() * stride_) {}

  void encode(const Batch& batch, const EncodeJob& job, std::size_t frame, BlockSize size) {
    const std::size_t first = parts_ * frame;  // These two count codewords.
    const std::size_t count = parts_ * size.count;
    for (std::size_t f = 0; f < size.count; ++f) {
      for (std::size_t part = 0; part < parts_; ++part) {
        numbers_[parts_ * f + part] = parts_ * batch.number(frame + f) + part;
      }
    }
    stage_message(job, first, count);
    EncoderBlock block{{parts_ * size.frames, count},
                       numbers_.data(),
                       message_.data(),
                       nullptr,
                       samples_.data(),
                       nullptr};
    if (job.offset != nullptr) {
      offset_.resize(samples_.size());
      copy_frames(job.offset + first * n_, n_, offset_.data(), stride_, count, n_);
      block.offset = offset_.data();
    }
    if (job.points != nullptr) {
      points_.resize(samples_.size());
      block.points = points_.data();
    }
    kernel_->encode(block);
    const bool turns = parts_ == 2 && (job.phase[0] != 1 || job.phase[1] != 0);
    const auto to_floats = CFMA_KERNEL(backend_, counts_to_floats);
    for (std::size_t f = 0; f < count; ++f) {
      float* const to = job.samples + (first + f) * n_;
      to_floats(&samples_[f * stride_], n_, job.step, to);
      if (turns) CFMA_KERNEL(backend_, turn_samples)(to, n_ / 2, job.phase[0], job.phase[1]);
    }
    if (job.points != nullptr) {
      copy_frames(points_.data(), stride_, job.points + first * n_, n_, count, n_);
    }
  }

 private:
  void stage_message(const EncodeJob& job, std::size_t first, std::size_t count) {
    const std::size_t stride = message_stride(bits_);
    if (job.packed && parts_ == 2) {
      for (std::size_t f = 0; f < count; f += 2) {
        std::uint8_t* const to = message_.data() + f * stride;
        split_packed(job.message + (first + f) / 2 * packed_size(2 * bits_), bits_, to,
                     to + stride);
      }
      return;
    }
    if (job.packed) {
      const std::size_t size = packed_size(bits_);
      copy_frames(job.message + first * size, size, message_.data(), stride, count, size);
      return;
    }
    for (std::size_t f = 0; f < count; ++f) {
      if (!pack_bits(job.message + (first + f) * bits_, bits_, message_.data() + f * stride)) {
        throw std::invalid_argument("bits has a value other than 0 and 1");
      }
    }
  }

  Backend backend_;
  std::size_t n_;
  std::size_t stride_;
  std::size_t parts_;  // The codewords of a frame.
  std::size_t bits_;
  std::unique_ptr<BlockEncoder> kernel_;
  std::vector<std::uint64_t> numbers_;
  std::vector<std::uint8_t> message_;
  std::vector<std::int16_t> samples_;
  std::vector<std::int16_t> offset_;
  std::vector<std::int16_t> points_;
};

Encoder::Encoder(EncoderSpec spec, Backend backend) : spec_(std::move(spec)), backend_(backend) {
  validate(spec_);
  const bool narrow = has_narrow_layouts(spec_.shaping) && has_narrow_layouts(spec_.labeling);
  workers_ = std::make_unique<WorkerPool<Worker>>(
      BlockCutter(backend, spec_.format.n, narrow, spec_.is_complex ? 2 : 1));
}

Encoder::~Encoder() = default;

void Encoder::encode(const Batch& batch, const EncodeJob& job) const {
  workers_->run(
      batch, [&](std::size_t frames) { return std::make_unique<Worker>(spec_, backend_, frames); },
      [&](Worker& worker, std::size_t first, BlockSize size, Share /*upcoming*/) {
        worker.encode(batch, job, first, size);
      });
}

}  // namespace cfma
