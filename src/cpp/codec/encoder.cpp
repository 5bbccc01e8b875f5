#include "codec/encoder.hpp"

#include <stdexcept>

#include "runtime/frames.hpp"
#include "simd/width.hpp"

namespace cfma {

class Encoder::Worker {
 public:
  Worker(const EncoderSpec& spec, Backend backend)
      : backend_(backend),
        n_(spec.format.n),
        rows_(padded_length(n_)),
        bits_(message_bits(spec.labeling)),
        kernel_(CFMA_KERNEL(backend, make_encoder)(spec)),
        numbers_(CFMA_KERNEL(backend, block_frames)()),
        message_(numbers_.size() * message_stride(bits_)),
        samples_(numbers_.size() * rows_) {}

  void encode(const Batch& batch, const EncodeJob& job, std::size_t first, std::size_t count) {
    batch.number(first, count, numbers_);
    stage_message(job, first, count);
    EncoderBlock block{numbers_.data(), message_.data(), nullptr, samples_.data(), nullptr, count};
    if (job.offset != nullptr) {
      offset_.resize(samples_.size());
      copy_frames(job.offset + first * n_, n_, offset_.data(), rows_, count, n_);
      block.offset = offset_.data();
    }
    if (job.points != nullptr) {
      points_.resize(samples_.size());
      block.points = points_.data();
    }
    kernel_->encode(block);
    const auto to_floats = CFMA_KERNEL(backend_, counts_to_floats);
    for (std::size_t f = 0; f < count; ++f) {
      to_floats(&samples_[f * rows_], n_, job.step, job.samples + (first + f) * n_);
    }
    if (job.points != nullptr) {
      copy_frames(points_.data(), rows_, job.points + first * n_, n_, count, n_);
    }
  }

 private:
  void stage_message(const EncodeJob& job, std::size_t first, std::size_t count) {
    const std::size_t stride = message_stride(bits_);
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
  std::size_t rows_;
  std::size_t bits_;
  std::unique_ptr<BlockEncoder> kernel_;
  std::vector<std::uint64_t> numbers_;
  std::vector<std::uint8_t> message_;
  std::vector<std::int16_t> samples_;
  std::vector<std::int16_t> offset_;
  std::vector<std::int16_t> points_;
};

Encoder::Encoder(EncoderSpec spec, Backend backend)
    : spec_(std::move(spec)), backend_(backend), workers_(std::make_unique<WorkerPool<Worker>>()) {
  validate(spec_);
}

Encoder::~Encoder() = default;

void Encoder::encode(const Batch& batch, const EncodeJob& job) const {
  workers_->run(
      batch, CFMA_KERNEL(backend_, block_frames)(),
      [&] { return std::make_unique<Worker>(spec_, backend_); },
      [&](Worker& worker, std::size_t first, std::size_t count) {
        worker.encode(batch, job, first, count);
      });
}

}  // namespace cfma
