#include "codec/complex_decoder.hpp"

#include <algorithm>
#include <stdexcept>

#include "runtime/clock.hpp"
#include "runtime/frames.hpp"
#include "simd/convert.hpp"

namespace cfma {

void validate(const ComplexDecoderSpec& spec) {
  validate(spec.equaliser);
  const std::size_t users = spec.equaliser.users();
  if (spec.outputs.size() != users || spec.format.dither_periods.size() != users ||
      spec.format.n % 32 != 0 || spec.equaliser.frac_bits != spec.format.frac_bits) {
    throw std::invalid_argument("a complex link's format, outputs and equaliser do not agree");
  }
  const Stage stage{spec.lattice, {0}, std::vector<std::int16_t>(users)};
  validate(RealDecoderSpec{spec.format, {stage}, spec.outputs, spec.llr_bits});
}

class ComplexDecoder::Worker {
 public:
  struct Job {
    const Batch& batch;
    const FrameArray& samples;
    const ChannelState& channel;
    const Decoded& out;
    const ComplexTrace* trace;
  };

  Worker(const ComplexDecoderSpec& spec, Backend backend, std::size_t frames)
      : spec_(spec.equaliser),
        backend_(backend),
        n_(spec.format.samples()),
        length_(spec.format.n),
        users_(spec.outputs.size()),
        equaliser_(make_equaliser(spec.equaliser, n_, backend)),
        stages_(CFMA_KERNEL(backend, make_complex_stages)(spec, frames)),
        sums_(frames),
        codewords_(users_ * 2 * frames),
        failed_(2 * frames),
        estimates_(users_ * frames * estimate_stride(length_)) {
    for (const Output& output : spec.outputs) {
      bits_.push_back(message_bits(output.labeling));
      messages_.emplace_back(2 * frames * message_stride(bits_.back()));
    }
    for (auto& message : messages_) pointers_.push_back(message.data());
  }

  void decode(const Job& job, std::size_t first, BlockSize size, Share next) {
    equaliser_->expect(first, size.count);
    const std::size_t runs = job.channel.runs;
    const std::size_t stride = spec_.wideband ? padded_length(runs) + 16 : 1;
    tables_.reserve(table_count(spec_) * size.frames * stride);
    equaliser_->allow_threads(job.batch.threads / job.batch.frames);
    for (std::size_t f = 0; f < size.count; ++f) {
      equalise(
          job, first + f, f,
          {estimates_.data() + f * estimate_stride(length_), size.frames * estimate_stride(length_),
           tables_.data() + f * stride, size.frames * stride});
    }
    job.batch.number_codewords(first, size, 2, users_, codewords_.data());
    const std::size_t planes = job.trace != nullptr ? complex_trace_planes(users_) : 0;
    const std::size_t plane = size.frames * 2 * length_;
    // The wideband equaliser has the time to read ahead for itself.
    const Upcoming upcoming[] = {spec_.wideband ? Upcoming{} : next.of_samples(job.samples), {}};
    trace_.resize(planes * plane);
    stages_->decode({size, codewords_.data(), sums_.data(), estimates_.data(), tables_.data(),
                     stride, runs, upcoming, pointers_.data(), failed_.data(),
                     job.trace != nullptr ? trace_.data() : nullptr,
                     job.out.seconds != nullptr ? job.out.seconds + 2 : nullptr});
    for (std::size_t f = 0; f < size.count; ++f) deliver(job.out, first + f, f);
    for (std::size_t p = 0; p < planes; ++p) {
      copy_frames(&trace_[p * plane], 2 * length_,
                  job.trace->planes + (p * job.batch.frames + first) * 2 * n_, 2 * n_, size.count,
                  2 * n_);
    }
  }

 private:
  void equalise(const Job& job, std::size_t frame, std::size_t slot, const StageInput& input) {
    Stopwatch watch(job.out.seconds);
    if (job.channel.write_frame) job.channel.write_frame(frame);
    Sums& sums = sums_[slot];
    if (slot > 0 && job.channel.is_constant()) {
      sums = sums_[0];
    } else {
      equaliser_->plan(job.channel, frame, sums);
    }
    watch.lap();
    if (job.trace != nullptr) return filter_and_trace(job, frame, sums, input);
    equaliser_->filter(job.channel, job.samples, frame, sums, input, nullptr);
    watch.lap();
  }

  void filter_and_trace(const Job& job, std::size_t frame, Sums& sums, const StageInput& input) {
    const ComplexTrace& all = *job.trace;
    const std::size_t runs = job.channel.runs;
    const std::size_t rows = frame * job.channel.inputs(spec_);
    const FilterTrace own{all.filters.counts + rows * 2 * n_, all.filters.steps + rows * runs,
                          all.filters.taps + rows * users_ * runs,
                          all.filters.shifts + frame * users_ * runs};
    equaliser_->filter(job.channel, job.samples, frame, sums, input, &own);
    copy_frames(input.estimates, input.estimate_stride, all.estimates + frame * 2 * n_,
                job.batch.frames * 2 * n_, users_, 2 * n_);
    trace_tables(input, runs, all.tables + frame * traced_tables(spec_) * runs);
    Complex16* const matrices = all.matrices + frame * 2 * users_ * users_;
    for (std::size_t i = 0; i < users_; ++i) {
      std::copy_n(sums.coefficients[i], users_, matrices + i * users_);
      std::copy_n(sums.inverse[i], users_, matrices + (users_ + i) * users_);
    }
  }

  void trace_tables(const StageInput& input, std::size_t runs, Complex16* to) const {
    const std::size_t pairs = pair_count(users_);
    copy_frames(input.tables, input.table_stride, to, runs, pairs, runs);
    for (std::size_t l = 0; l < users_ && spec_.wideband; ++l) {
      const auto* const classes = reinterpret_cast<const std::uint8_t*>(
          input.tables + (pairs + l / kClassesInTable) * input.table_stride);
      for (std::size_t run = 0; run < runs; ++run) {
        const std::int16_t own = classes[kClassesInTable * run + l % kClassesInTable];
        to[(pairs + l) * runs + run] = {own, own};
      }
    }
  }

  // A user passes if every stage that it needs does. One with no gains fails, unless it is silent.
  void deliver(const Decoded& out, std::size_t frame, std::size_t slot) const {
    const Sums& sums = sums_[slot];
    const unsigned failed_stages = failed_[2 * slot] | failed_[2 * slot + 1];
    bool all_passed = true;
    for (std::size_t k = 0; k < users_; ++k) {
      const std::size_t bits = bits_[k];
      const std::uint8_t* const in_phase = pointers_[k] + 2 * slot * message_stride(bits);
      const std::uint8_t* const quadrature = in_phase + message_stride(bits);
      if (out.packed) {
        join_packed(in_phase, quadrature, bits, out.messages[k] + frame * packed_size(2 * bits));
      } else {
        const auto unpack = CFMA_KERNEL(backend_, unpack_bits);
        unpack(in_phase, bits, out.messages[k] + frame * 2 * bits);
        unpack(quadrature, bits, out.messages[k] + frame * 2 * bits + bits);
      }
      const bool passed = (spec_.silent >> k & 1) != 0 ||
                          ((sums.absent >> k & 1) == 0 && (sums.needs[k] & failed_stages) == 0);
      if (out.user_passed[k] != nullptr) out.user_passed[k][frame] = passed;
      all_passed = all_passed && passed;
    }
    if (out.passed != nullptr) out.passed[frame] = all_passed;
  }

  const EqualiserSpec& spec_;
  Backend backend_;
  std::size_t n_;
  std::size_t length_;  // Of a codeword in the block.
  std::size_t users_;
  std::unique_ptr<Equaliser> equaliser_;
  std::unique_ptr<ComplexStages> stages_;
  std::vector<Sums> sums_;
  std::vector<std::uint64_t> codewords_;
  std::vector<std::uint8_t> failed_;
  AlignedArray<std::int16_t> estimates_;
  AlignedArray<Complex16> tables_;
  std::vector<std::size_t> bits_;
  std::vector<std::vector<std::uint8_t>> messages_;
  std::vector<std::uint8_t*> pointers_;
  std::vector<std::int16_t> trace_;
};

ComplexDecoder::ComplexDecoder(ComplexDecoderSpec spec, Backend backend)
    : spec_(std::move(spec)), backend_(backend) {
  validate(spec_);
  bool narrow = has_narrow_layouts(spec_.lattice);
  for (const Output& output : spec_.outputs) narrow = narrow && has_narrow_layouts(output.labeling);
  const bool wide = wants_wide_blocks(spec_.lattice);
  workers_ =
      std::make_unique<WorkerPool<Worker>>(BlockCutter(backend, spec_.format.n, narrow, 2, wide));
}

ComplexDecoder::~ComplexDecoder() = default;

void ComplexDecoder::decode(const Batch& batch, const FrameArray& samples,
                            const ChannelState& channel, const Decoded& out,
                            const ComplexTrace* trace) const {
  const Worker::Job job{batch, samples, channel, out, trace};
  workers_->run(
      batch, [&](std::size_t frames) { return std::make_unique<Worker>(spec_, backend_, frames); },
      [&](Worker& worker, std::size_t first, BlockSize size, Share next) {
        worker.decode(job, first, size, next);
      });
}

}  // namespace cfma
