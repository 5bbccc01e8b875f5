#include "codec/complex_receiver.hpp"

#include <algorithm>
#include <stdexcept>

#include "runtime/clock.hpp"
#include "runtime/frames.hpp"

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
    planner.from_covariance(matrix, adc_step, out);
  }
}

class ComplexReceiver::Worker {
 public:
  Worker(const ComplexReceiverSpec& spec, Backend backend, std::size_t frames)
      : backend_(backend),
        n_(spec.format.n),
        users_(spec.outputs.size()),
        inputs_(spec.plan.inputs),
        run_(std::min(n_, std::max<std::size_t>(std::bit_floor(kRunValues / inputs_), 256))),
        kernel_(CFMA_KERNEL(backend, make_complex_receiver)(spec, frames)),
        planner_(spec.plan),
        plans_(frames),
        plan_of_(frames),
        codewords_(2 * frames),
        failed_(2 * frames),
        counts_(inputs_ * 2 * run_),
        estimates_(users_ * frames * estimate_stride(n_)) {
    for (const Output& output : spec.outputs) {
      bits_.push_back(message_bits(output.labeling));
      messages_.emplace_back(2 * frames * message_stride(bits_.back()));
    }
    for (auto& message : messages_) pointers_.push_back(message.data());
  }

  void decode(const Batch& batch, const ComplexDecodeJob& job, std::size_t first, BlockSize size,
              Share next) {
    Stopwatch watch(job.seconds);
    const std::size_t count = size.count;
    for (std::size_t f = 0; f < count; ++f) {
      const bool repeats = job.channel.constant && f > 0;
      if (!repeats) job.channel.plan(planner_, first + f, plans_[f]);
      plan_of_[f] = &plans_[repeats ? 0 : f];
      codewords_[2 * f] = 2 * batch.number(first + f);
      codewords_[2 * f + 1] = codewords_[2 * f] + 1;
    }
    watch.lap();
    for (std::size_t f = 0; f < count; ++f) {
      std::visit([&](const auto* all) { filter(job, all, first + f, f, size.frames); },
                 job.samples);
    }
    watch.lap();
    const std::size_t planes = job.trace != nullptr ? complex_trace_planes(users_) : 0;
    const std::size_t length = 2 * n_;
    const Upcoming upcoming[] = {
        std::visit([&](const auto* all) { return next.of(all, inputs_ * length); }, job.samples),
        {}};
    trace_.resize(planes * size.frames * length);
    kernel_->decode({size, codewords_.data(), plan_of_.data(), estimates_.data(), upcoming,
                     pointers_.data(), failed_.data(),
                     job.trace != nullptr ? trace_.data() : nullptr,
                     job.seconds != nullptr ? job.seconds + 2 : nullptr});
    for (std::size_t f = 0; f < count; ++f) {
      for (std::size_t k = 0; k < users_; ++k) deliver(job, k, first + f, f);
      if (job.failed != nullptr) job.failed[first + f] = failed_users(f);
    }
    for (std::size_t p = 0; p < planes; ++p) {
      std::copy_n(&trace_[p * size.frames * length], count * length,
                  job.trace + (p * batch.frames + first) * length);
    }
  }

 private:
  // The samples of all inputs that are filtered at a time, so that they stay in the L1 cache.
  static constexpr std::size_t kRunValues = 4096;

  template <class Sample>
  void filter(const ComplexDecodeJob& job, const Sample* all, std::size_t frame, std::size_t slot,
              std::size_t slots) {
    const FramePlan& plan = *plan_of_[slot];
    for (std::size_t j = 0; j < n_; j += run_) {
      const std::size_t offset = 2 * (frame * inputs_ * n_ + j);
      const std::size_t size = std::min(run_, n_ - j);
      FilterRun run{counts_.data(),
                    2 * run_,
                    inputs_,
                    size,
                    users_,
                    estimates_.data() + slot * estimate_stride(n_) + 2 * j,
                    slots * estimate_stride(n_)};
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

  void deliver(const ComplexDecodeJob& job, std::size_t k, std::size_t frame,
               std::size_t slot) const {
    const std::size_t bits = bits_[k];
    const std::uint8_t* const in_phase = pointers_[k] + 2 * slot * message_stride(bits);
    const std::uint8_t* const quadrature = in_phase + message_stride(bits);
    if (job.packed) {
      join_packed(in_phase, quadrature, bits, job.messages[k] + frame * packed_size(2 * bits));
    } else {
      const auto unpack = CFMA_KERNEL(backend_, unpack_bits);
      unpack(in_phase, bits, job.messages[k] + frame * 2 * bits);
      unpack(quadrature, bits, job.messages[k] + frame * 2 * bits + bits);
    }
  }

  std::uint8_t failed_users(std::size_t slot) const {
    const FramePlan& plan = *plan_of_[slot];
    const unsigned stages = failed_[2 * slot] | failed_[2 * slot + 1];
    unsigned users = plan.absent;
    for (std::size_t k = 0; k < users_; ++k) users |= (plan.needs[k] & stages) != 0 ? 1U << k : 0;
    return static_cast<std::uint8_t>(users);
  }

  Backend backend_;
  std::size_t n_;
  std::size_t users_;
  std::size_t inputs_;
  std::size_t run_;
  std::unique_ptr<ComplexBlockReceiver> kernel_;
  FramePlanner planner_;
  std::vector<FramePlan> plans_;
  std::vector<const FramePlan*> plan_of_;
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
    : spec_(std::move(spec)), backend_(backend) {
  validate(spec_);
  bool narrow = has_narrow_layouts(spec_.lattice);
  for (const Output& output : spec_.outputs) narrow = narrow && has_narrow_layouts(output.labeling);
  const bool wide = wants_wide_blocks(spec_.lattice);
  workers_ =
      std::make_unique<WorkerPool<Worker>>(BlockCutter(backend, spec_.format.n, narrow, 2, wide));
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
      batch, [&](std::size_t frames) { return std::make_unique<Worker>(spec_, backend_, frames); },
      [&](Worker& worker, std::size_t first, BlockSize size, Share next) {
        worker.decode(batch, job, first, size, next);
      });
}

}  // namespace cfma
