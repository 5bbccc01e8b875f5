#include "codec/encoder.hpp"

#include <cmath>

#include "base/errors.hpp"
#include "runtime/frames.hpp"
#include "simd/convert.hpp"

namespace cfma {

class Encoder::Worker {
 public:
  Worker(const EncoderSpec& spec, Backend backend, std::size_t frames)
      : backend_(backend),
        n_(spec.format.samples()),
        stride_(encoder_stride(spec.format.n)),
        parts_(spec.is_complex ? 2 : 1),
        bits_(message_bits(spec.labeling)),
        kernel_(CFMA_KERNEL(backend, make_encoder)(spec, parts_ * frames)),
        numbers_(parts_ * frames),
        message_(numbers_.size() * message_stride(bits_)),
        samples_(numbers_.size() * stride_) {}

  void encode(const Batch& batch, const EncodeJob& job, std::size_t frame, BlockSize size) {
    const std::size_t first = parts_ * frame;  // These two count codewords.
    const std::size_t count = parts_ * size.count;
    batch.number_codewords(frame, size, parts_, 1, numbers_.data());
    for (std::size_t f = 0; f < size.count; ++f) {
      stage_message(job, frame + f, message_.data() + parts_ * f * message_stride(bits_));
    }
    EncoderBlock block{{parts_ * size.frames, count},
                       numbers_.data(),
                       message_.data(),
                       nullptr,
                       samples_.data(),
                       nullptr};
    if (job.interference != nullptr) {
      offset_.resize(numbers_.size() * stride_);
      for (std::size_t f = 0; f < count; ++f) {
        job.precoding.apply(*job.interference, first + f, wide_, &offset_[f * stride_]);
      }
      block.offset = offset_.data();
    }
    if (job.points != nullptr) {
      points_.resize(numbers_.size() * stride_);
      block.points = points_.data();
    }
    kernel_->encode(block);
    const bool turns = parts_ == 2 && (job.phase[0] != 1 || job.phase[1] != 0);
    const auto to_floats = CFMA_KERNEL(backend_, counts_to_floats);
    for (std::size_t f = 0; f < count; f += parts_) {
      float* const to = job.samples + (first + f) * n_;
      to_floats(samples_.data() + f * stride_, parts_ * n_, job.step, to);
      if (turns) CFMA_KERNEL(backend_, turn_samples)(to, n_, job.phase[0], job.phase[1]);
    }
    if (job.points != nullptr) {
      copy_frames(points_.data(), stride_, job.points + first * n_, n_, count, n_);
    }
  }

 private:
  // One frame's bits, packed, with a message_stride() for each codeword.
  void stage_message(const EncodeJob& job, std::size_t frame, std::uint8_t* to) {
    const std::size_t stride = message_stride(bits_);
    if (bits_ == 0) return;
    const auto* from = job.bits->in_place<std::uint8_t>(frame);
    if (from == nullptr) {
      bytes_.resize(job.bits->frame_size());
      if (!job.bits->copy_bytes(frame, bytes_.data())) refuse_bits(job, frame);
      from = bytes_.data();
    }
    if (!job.packed) {
      for (std::size_t part = 0; part < parts_; ++part) {
        if (!pack_bits(from + part * bits_, bits_, to + part * stride)) refuse_bits(job, frame);
      }
    } else if (parts_ == 2) {
      split_packed(from, bits_, to, to + stride);
    } else {
      std::memcpy(to, from, packed_size(bits_));
    }
  }

  void refuse_bits(const EncodeJob& job, std::size_t frame) {
    const double* const values = job.bits->read(frame, 1, wide_);
    for (std::size_t i = 0; i < job.bits->frame_size(); ++i) {
      const double value = values[i];
      if (value >= 0 && value <= (job.packed ? 255 : 1) && value == std::floor(value)) continue;
      throw BadValue(job.bits->name(), " holds ", value, "; each value must be ",
                     job.packed ? "from 0 to 255" : "0 or 1");
    }
    throw BadValue(job.bits->name(), " holds a value that is not a whole number");
  }

  Backend backend_;
  std::size_t n_;
  std::size_t stride_;
  std::size_t parts_;  // The codewords of a frame.
  std::size_t bits_;
  std::unique_ptr<BlockEncoder> kernel_;
  std::vector<std::uint64_t> numbers_;
  std::vector<std::uint8_t> message_;
  AlignedArray<std::int16_t> samples_;
  std::vector<std::int16_t> offset_;
  std::vector<std::int16_t> points_;
  std::vector<std::uint8_t> bytes_;
  std::vector<double> wide_;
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
