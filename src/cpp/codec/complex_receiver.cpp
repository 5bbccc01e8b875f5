#include "codec/complex_receiver.hpp"

#include <algorithm>
#include <stdexcept>

#include "runtime/clock.hpp"
#include "runtime/frames.hpp"
#include "simd/width.hpp"

namespace cfma {
namespace {

// Zeroed int16 values that start on a cache line.
class AlignedCounts {
 public:
  explicit AlignedCounts(std::size_t size) : lines_((size + 31) / 32) {}
  std::int16_t* data() { return reinterpret_cast<std::int16_t*>(lines_.data()); }

 private:
  struct alignas(64) Line {
    std::int16_t values[32];
  };
  std::vector<Line> lines_;
};

// Writes `bits` packed bits after the first `bits` of `to`. Spare bits are 0 in both.
void append_packed(const std::uint8_t* from, std::size_t bits, std::uint8_t* to) {
  const std::size_t size = packed_size(bits);
  const std::size_t used = bits % 8;
  if (used == 0) {
    std::memcpy(to + size, from, size);
    return;
  }
  to[size - 1] |= from[0] >> used;
  for (std::size_t i = 0; i + 1 < size; ++i) {
    to[size + i] = static_cast<std::uint8_t>((from[i] << 8 | from[i + 1]) >> used);
  }
  if (used > 4) to[2 * size - 1] = static_cast<std::uint8_t>(from[size - 1] << (8 - used));
}

}  // namespace

void validate(const ComplexReceiverSpec& spec) {
  validate(spec.plan);
  const std::size_t users = spec.plan.scales.size();
  if (spec.outputs.size() != users || spec.format.dither_periods.size() != users ||
      spec.format.n % 32 != 0 || spec.plan.frac_bits != spec.format.frac_bits) {
    throw std::invalid_argument("a complex link's format, outputs and plan do not agree");
  }
  const Stage stage{spec.lattice, {0}, std::vector<std::int16_t>(users)};
  validate(ReceiverSpec{spec.format, {stage}, spec.outputs, spec.llr_bits});
}

void ChannelState::plan(FramePlanner& planner, std::size_t frame, FramePlan& out) const {
  const std::size_t index = constant ? 0 : frame;
  const Complex* const matrix = matrices + index * planner.matrix_size();
  if (noise_var != nullptr) {
    planner.from_gains(matrix, noise_var[index], adc_step, out);
  } else {
    planner.from_covariance(matrix, out);
  }
}

class ComplexReceiver::Worker {
 public:
  Worker(const ComplexReceiverSpec& spec, Backend backend)
      : backend_(backend),
        n_(spec.format.n),
        users_(spec.outputs.size()),
        inputs_(spec.plan.inputs),
        lanes_(CFMA_KERNEL(backend, block_frames)()),
        run_(std::min(n_, std::max<std::size_t>(std::bit_floor(kRunValues / inputs_), 256))),
        kernel_(CFMA_KERNEL(backend, make_complex_receiver)(spec)),
        planner_(spec.plan),
        plans_(lanes_ / 2),
        plan_of_(lanes_ / 2),
        numbers_(lanes_ / 2),
        codewords_(lanes_),
        failed_(lanes_),
        counts_(inputs_ * 2 * run_),
        estimates_(users_ * lanes_ * estimate_stride(n_)) {
    for (const Output& output : spec.outputs) {
      bits_.push_back(message_bits(output.labeling));
      messages_.emplace_back(lanes_ * message_stride(bits_.back()));
    }
    for (auto& message : messages_) pointers_.push_back(message.data());
  }

  void decode(const Batch& batch, const ComplexDecodeJob& job, std::size_t first,
              std::size_t count) {
    const double start = job.seconds != nullptr ? steady_seconds() : 0;
    batch.number(first, count, numbers_);
    for (std::size_t f = 0; f < count; ++f) {
      const bool repeats = job.channel.constant && f > 0;
      if (!repeats) job.channel.plan(planner_, first + f, plans_[f]);
      plan_of_[f] = &plans_[repeats ? 0 : f];
      for (const std::size_t part : {0, 1})
        codewords_[codeword_of(f, part)] = 2 * numbers_[f] + part;
    }
    const double planned = job.seconds != nullptr ? steady_seconds() : 0;
    filled_ = std::max(filled_, count);
    for (std::size_t f = 0; f < count; ++f) {
      std::visit([&](const auto* all) { filter(job, all, first + f, f); }, job.samples);
    }
    clear_estimates_after(count);
    if (job.seconds != nullptr) {
      job.seconds[0] += planned - start;
      job.seconds[1] += steady_seconds() - planned;
    }
    if (job.trace != nullptr) trace_.resize(complex_trace_planes(users_) * lanes_ * n_);
    kernel_->decode({codewords_.data(), plan_of_.data(), estimates_.data(), pointers_.data(),
                     failed_.data(), job.trace != nullptr ? trace_.data() : nullptr,
                     job.seconds != nullptr ? job.seconds + 2 : nullptr, count});
    for (std::size_t f = 0; f < count; ++f) {
      for (std::size_t k = 0; k < users_; ++k) deliver(job, k, first + f, f);
      if (job.failed != nullptr) job.failed[first + f] = failed_users(f);
      if (job.trace != nullptr) deliver_trace(job, batch.frames, first + f, f);
    }
  }

 private:
  // The samples of all inputs that are filtered at a time, so that they stay in the L1 cache.
  static constexpr std::size_t kRunValues = 4096;

  std::int16_t* estimate(std::size_t stage, std::size_t slot, std::size_t part) {
    return estimates_.data() + (stage * lanes_ + codeword_of(slot, part)) * estimate_stride(n_);
  }

  template <class Sample>
  void filter(const ComplexDecodeJob& job, const Sample* all, std::size_t frame, std::size_t slot) {
    const FramePlan& plan = *plan_of_[slot];
    for (std::size_t j = 0; j < n_; j += run_) {
      const std::size_t offset = 2 * (frame * inputs_ * n_ + j);
      const std::size_t size = std::min(run_, n_ - j);
      FilterRun run{counts_.data(),
                    2 * run_,
                    inputs_,
                    size,
                    users_,
                    {estimate(0, slot, 0) + j, estimate(0, slot, 1) + j},
                    lanes_ * estimate_stride(n_)};
      if constexpr (std::is_same_v<Sample, std::int16_t>) {
        run.samples = all + offset;
        run.input_stride = 2 * n_;
      } else {
        for (std::size_t m = 0; m < inputs_; ++m) {
          std::int16_t* const to = counts_.data() + m * 2 * run_;
          if (!to_counts(all + offset + m * 2 * n_, 2 * size, 1 / plan.steps[m], to)) {
            throw std::invalid_argument("a sample is NaN or infinite; all must be finite");
          }
        }
      }
      if (job.counts != nullptr) {
        copy_frames(run.samples, run.input_stride, job.counts + offset, 2 * n_, inputs_, 2 * size);
      }
      CFMA_KERNEL(backend_, filter_frame)(plan, run);
    }
  }

  bool to_counts(const double* from, std::size_t size, double gain, std::int16_t* to) const {
    return CFMA_KERNEL(backend_, doubles_to_counts)(from, size, gain, to);
  }

  bool to_counts(const float* from, std::size_t size, double gain, std::int16_t* to) const {
    if (gain > 1e-37 && gain < 1e38) {
      return CFMA_KERNEL(backend_, floats_to_counts)(from, size, static_cast<float>(gain), to);
    }
    const std::vector<double> wide(from, from + size);  // A float cannot hold this gain.
    return to_counts(wide.data(), size, gain, to);
  }

  // The padding of a block must hold zeros.
  void clear_estimates_after(std::size_t count) {
    for (std::size_t slot = count; slot < filled_; ++slot) {
      for (std::size_t l = 0; l < users_; ++l) {
        for (const std::size_t part : {0, 1}) std::fill_n(estimate(l, slot, part), n_, 0);
      }
    }
    filled_ = count;
  }

  void deliver(const ComplexDecodeJob& job, std::size_t k, std::size_t frame,
               std::size_t slot) const {
    const std::size_t bits = bits_[k];
    const std::uint8_t* const in_phase = pointers_[k] + codeword_of(slot, 0) * message_stride(bits);
    const std::uint8_t* const quadrature =
        pointers_[k] + codeword_of(slot, 1) * message_stride(bits);
    if (bits == 0) return;
    if (job.packed) {
      std::uint8_t* const to = job.messages[k] + frame * packed_size(2 * bits);
      std::memcpy(to, in_phase, packed_size(bits));
      append_packed(quadrature, bits, to);
    } else {
      unpack_bits(in_phase, bits, job.messages[k] + frame * 2 * bits);
      unpack_bits(quadrature, bits, job.messages[k] + frame * 2 * bits + bits);
    }
  }

  std::uint8_t failed_users(std::size_t slot) const {
    const FramePlan& plan = *plan_of_[slot];
    const unsigned stages = failed_[codeword_of(slot, 0)] | failed_[codeword_of(slot, 1)];
    unsigned users = plan.absent;
    for (std::size_t k = 0; k < users_; ++k) users |= (plan.needs[k] & stages) != 0 ? 1U << k : 0;
    return static_cast<std::uint8_t>(users);
  }

  void deliver_trace(const ComplexDecodeJob& job, std::size_t frames, std::size_t frame,
                     std::size_t slot) const {
    for (std::size_t p = 0; p < complex_trace_planes(users_); ++p) {
      std::int16_t* const to = job.trace + (p * frames + frame) * 2 * n_;
      for (const std::size_t part : {0, 1}) {
        const std::int16_t* const from = &trace_[(p * lanes_ + codeword_of(slot, part)) * n_];
        for (std::size_t j = 0; j < n_; ++j) to[2 * j + part] = from[j];
      }
    }
  }

  Backend backend_;
  std::size_t n_;
  std::size_t users_;
  std::size_t inputs_;
  std::size_t lanes_;
  std::size_t run_;
  std::size_t filled_ = 0;
  std::unique_ptr<ComplexBlockReceiver> kernel_;
  FramePlanner planner_;
  std::vector<FramePlan> plans_;
  std::vector<const FramePlan*> plan_of_;
  std::vector<std::uint64_t> numbers_;
  std::vector<std::uint64_t> codewords_;
  std::vector<std::uint8_t> failed_;
  AlignedCounts counts_;
  AlignedCounts estimates_;
  std::vector<std::size_t> bits_;
  std::vector<std::vector<std::uint8_t>> messages_;
  std::vector<std::uint8_t*> pointers_;
  std::vector<std::int16_t> trace_;
};

ComplexReceiver::ComplexReceiver(ComplexReceiverSpec spec, Backend backend)
    : spec_(std::move(spec)), backend_(backend), workers_(std::make_unique<WorkerPool<Worker>>()) {
  validate(spec_);
}

ComplexReceiver::~ComplexReceiver() = default;

void ComplexReceiver::decode(const Batch& batch, const ComplexDecodeJob& job) const {
  if (job.messages.size() != spec_.outputs.size()) {
    throw std::invalid_argument("the job needs one array for each user");
  }
  if (job.seconds != nullptr && batch.threads > 1) {
    throw std::invalid_argument("a profile runs on one thread");
  }
  workers_->run(
      batch, CFMA_KERNEL(backend_, block_frames)() / 2,
      [&] { return std::make_unique<Worker>(spec_, backend_); },
      [&](Worker& worker, std::size_t first, std::size_t count) {
        worker.decode(batch, job, first, count);
      });
}

}  // namespace cfma
