// cfma._core.fading: the plans and the receiver of complex links.
#include <pybind11/complex.h>

#include <complex>
#include <optional>
#include <string>

#include "bindings/arguments.hpp"
#include "channel/mix.hpp"
#include "codec/complex_receiver.hpp"
#include "runtime/frames.hpp"

namespace cfma::bindings {
namespace {

using Matrices = Array<std::complex<double>>;
using Reals = Array<double>;

constexpr std::size_t kPlansAtOnce = 256;

const Complex* entries(const Matrices& array) {
  return reinterpret_cast<const Complex*>(array.data());
}

Complex* mutable_entries(Matrices& array) {
  return reinterpret_cast<Complex*>(array.mutable_data());
}

Freedom freedom_of(const std::string& scheme) {
  if (scheme == "cfma") return Freedom::unimodular;
  if (scheme == "sic") return Freedom::permutation;
  if (scheme == "mmse") return Freedom::none;
  throw py::value_error("scheme must be cfma, sic or mmse");
}

// `matrices` has one for each of the frames, or one for all.
ChannelState channel_state(const PlanSpec& spec, std::size_t frames, const Matrices& matrices,
                           const std::optional<Reals>& noise_var, double adc_step) {
  const bool constant = matrices.ndim() > 0 && matrices.shape(0) == 1;
  const std::size_t count = constant ? 1 : frames;
  check_shape(matrices, {count, spec.inputs, spec.scales.size()});
  if (noise_var) {
    check_shape(*noise_var, {count});
  } else if (spec.inputs != spec.scales.size()) {
    throw py::value_error("a covariance must be square");
  }
  return {entries(matrices), noise_var ? noise_var->data() : nullptr, constant, adc_step};
}

// Calls visit(planner, plan, frame) for the plan of each matrix, without the GIL.
template <class Visit>
void each_plan(const PlanSpec& spec, const ChannelState& channel, const Batch& batch, Visit visit) {
  const Released released;
  ShareQueue queue(batch, kPlansAtOnce);
  queue.run([&](bool is_caller) {
    FramePlanner planner(spec);
    FramePlan plan{};
    for (std::size_t first = 0, count = 0; queue.next(is_caller, first, count);) {
      for (std::size_t f = first; f < first + count; ++f) {
        channel.plan(planner, f, plan);
        visit(planner, plan, f);
      }
    }
  });
}

py::tuple plans(const PlanSpec& spec, const Matrices& gains, const Reals& noise_var,
                double adc_step, std::size_t threads) {
  const Batch batch = make_batch(gains, std::uint64_t{0}, threads);
  const std::size_t users = spec.scales.size();
  const ChannelState channel = channel_state(spec, batch.frames, gains, noise_var, adc_step);
  Matrices coefficients({batch.frames, users, users});
  Reals noise({batch.frames, users});
  Reals purity({batch.frames, users});
  Complex* const chosen = mutable_entries(coefficients);
  double* const noises = noise.mutable_data();
  double* const purities = purity.mutable_data();
  each_plan(spec, channel, batch, [&](FramePlanner& planner, const FramePlan& plan, std::size_t f) {
    for (std::size_t l = 0; l < users; ++l) {
      std::copy_n(planner.reduction().chosen[l].begin(), users, chosen + (f * users + l) * users);
      noises[f * users + l] = plan.noise[l];
      purities[f * users + l] = planner.purity(l, plan);
    }
  });
  return py::make_tuple(coefficients, noise, purity);
}

py::tuple integer_plans(const PlanSpec& spec, const Matrices& gains, const Reals& noise_var,
                        double adc_step) {
  const Batch batch = make_batch(gains, std::uint64_t{0}, 1);
  const std::size_t frames = batch.frames;
  const std::size_t users = spec.scales.size();
  const ChannelState channel = channel_state(spec, frames, gains, noise_var, adc_step);
  Reals steps({frames, spec.inputs});
  Array<std::int16_t> taps({frames, users, spec.inputs, std::size_t{2}});
  Array<std::int16_t> shifts({frames, users});
  Array<std::int16_t> matrices({std::size_t{3}, frames, users, users, std::size_t{2}});
  double* const step = steps.mutable_data();
  std::int16_t* const shift = shifts.mutable_data();
  auto* const tap = reinterpret_cast<Complex16*>(taps.mutable_data());
  auto* const entry = reinterpret_cast<Complex16*>(matrices.mutable_data());
  each_plan(spec, channel, batch, [&](FramePlanner&, const FramePlan& plan, std::size_t f) {
    std::copy_n(plan.steps, spec.inputs, step + f * spec.inputs);
    for (std::size_t l = 0; l < users; ++l) {
      const std::size_t row = f * users + l;
      shift[row] = static_cast<std::int16_t>(plan.shifts[l]);
      std::copy_n(plan.taps[l], spec.inputs, tap + row * spec.inputs);
      std::copy_n(plan.dither_weights[l], users, entry + row * users);
      std::copy_n(plan.feedback[l], users, entry + (frames * users + row) * users);
      std::copy_n(plan.inverse[l], users, entry + (2 * frames * users + row) * users);
    }
  });
  return py::make_tuple(steps, taps, shifts, matrices);
}

py::tuple ideal_plans(const Matrices& gains, const std::vector<double>& scales,
                      const std::string& scheme, std::size_t threads) {
  if (gains.ndim() != 3) throw py::value_error("the gains must have three axes");
  const Batch batch = make_batch(gains, std::uint64_t{0}, threads);
  const auto antennas = static_cast<std::size_t>(gains.shape(1));
  const std::size_t users = scales.size();
  validate(PlanSpec{antennas, scales, std::vector<Complex>(users)});
  check_shape(gains, {batch.frames, antennas, users});
  const Freedom freedom = freedom_of(scheme);
  Reals noise({batch.frames, users});
  Matrices coefficients({batch.frames, users, users});
  const Complex* const in = entries(gains);
  double* const noises = noise.mutable_data();
  Complex* const chosen = mutable_entries(coefficients);
  {
    const Released released;
    ShareQueue queue(batch, kPlansAtOnce);
    queue.run([&](bool is_caller) {
      for (std::size_t first = 0, count = 0; queue.next(is_caller, first, count);) {
        for (std::size_t f = first; f < first + count; ++f) {
          successive_noise(in + f * antennas * users, antennas, scales, freedom, noises + f * users,
                           chosen + f * users * users);
        }
      }
    });
  }
  return py::make_tuple(noise, coefficients);
}

void decode_complex(const ComplexReceiver& receiver, const py::array& samples,
                    const Matrices& matrices, const std::optional<Reals>& noise_var,
                    double adc_step, const Numbers& numbers, std::size_t threads,
                    std::vector<Bytes> messages, bool packed, std::optional<Bytes> failed,
                    std::optional<Counts> counts, std::optional<Counts> trace,
                    std::optional<Reals> seconds) {
  const ComplexReceiverSpec& spec = receiver.spec();
  const Batch batch = make_batch(samples, numbers, threads);
  const std::size_t users = spec.outputs.size();
  check_shape(samples, {batch.frames, spec.plan.inputs, 2 * spec.format.n});
  ComplexDecodeJob job;
  job.samples = real_samples(samples);
  job.channel = channel_state(spec.plan, batch.frames, matrices, noise_var, adc_step);
  if (messages.size() != users) throw py::value_error("wrong number of outputs");
  for (std::size_t k = 0; k < users; ++k) {
    const std::size_t bits = 2 * message_bits(spec.outputs[k].labeling);
    check_shape(messages[k], {batch.frames, packed ? packed_size(bits) : bits});
    job.messages.push_back(messages[k].mutable_data());
  }
  job.packed = packed;
  job.failed = optional_output(failed, {batch.frames});
  job.counts = optional_output(counts, {batch.frames, spec.plan.inputs, spec.format.n, 2});
  job.trace = optional_output(trace, {complex_trace_planes(users), batch.frames, spec.format.n, 2});
  job.seconds = optional_output(seconds, {2 + profile_steps(users)});
  const Released released;
  receiver.decode(batch, job);
}

using Signals = Array<std::complex<float>>;

void add_faded_frames(Signals out, const std::vector<Signals>& signals, const Matrices& gains,
                      const std::string& backend) {
  const auto frames = static_cast<std::size_t>(out.shape(0));
  const auto antennas = static_cast<std::size_t>(out.shape(1));
  const auto n = static_cast<std::size_t>(out.shape(2));
  const std::size_t users = signals.size();
  const bool constant = gains.shape(0) == 1;
  check_shape(out, {frames, antennas, n / 8 * 8});
  check_shape(gains, {constant ? 1 : frames, antennas, users});
  std::vector<const float*> sent;
  for (const Signals& signal : signals) {
    check_shape(signal, {frames, n});
    sent.push_back(reinterpret_cast<const float*>(signal.data()));
  }
  const Backend chosen = backend_from_name(backend);
  auto* const y = reinterpret_cast<float*>(out.mutable_data());
  const Complex* const h = entries(gains);
  const Released released;
  for (std::size_t row = 0; row < frames * antennas; ++row) {
    for (std::size_t k = 0; k < users; ++k) {
      const Complex gain = h[(constant ? row % antennas : row) * users + k];
      CFMA_KERNEL(chosen, add_faded)(sent[k] + row / antennas * 2 * n, static_cast<float>(gain.re),
                                     static_cast<float>(gain.im), n, y + row * 2 * n);
    }
  }
}

PlanSpec make_plan_spec(std::size_t inputs, std::vector<double> scales,
                        const std::vector<std::complex<double>>& phases, double amplitude,
                        int frac_bits, const std::string& scheme, unsigned silent) {
  PlanSpec spec{inputs, std::move(scales), {}, amplitude, frac_bits, freedom_of(scheme), silent};
  for (const auto phase : phases) spec.phases.push_back({phase.real(), phase.imag()});
  validate(spec);
  return spec;
}

void bind_fading(py::module_& module) {
  using py::arg;
  module.def("successive_noise", ideal_plans);
  module.def("add_faded", add_faded_frames, arg("out").noconvert(), arg("signals"), arg("gains"),
             arg("backend"));
  py::class_<PlanSpec>(module, "PlanSpec")
      .def(py::init(&make_plan_spec))
      .def("plans", plans)
      .def("integer_plans", integer_plans);
  py::class_<ComplexReceiver>(module, "ComplexReceiver")
      .def(py::init([](const Format& format, const py::handle& lattice, std::vector<Output> outputs,
                       const PlanSpec& plan, int llr_bits, double hopeless_noise,
                       const std::string& backend) {
        return std::make_unique<ComplexReceiver>(
            ComplexReceiverSpec{format, to<Lattice>(lattice), std::move(outputs), plan, llr_bits,
                                hopeless_noise},
            backend_from_name(backend));
      }))
      .def("decode", decode_complex, arg("samples"), arg("matrices"), arg("noise_var"),
           arg("adc_step"), arg("numbers"), arg("threads"), arg("messages").noconvert(),
           arg("packed"), arg("failed").noconvert(), arg("counts").noconvert() = py::none(),
           arg("trace").noconvert() = py::none(), arg("seconds").noconvert() = py::none());
}

const Submodule kFading("fading", bind_fading);

}  // namespace
}  // namespace cfma::bindings
