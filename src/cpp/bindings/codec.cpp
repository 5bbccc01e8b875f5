// cfma._core.codec: the encoder, the receiver, and the lattices that they take.
#include <optional>
#include <string>

#include "bindings/arguments.hpp"
#include "codec/encoder.hpp"
#include "codec/receiver.hpp"
#include "lattice/reduce.hpp"
#include "runtime/frames.hpp"

namespace cfma::bindings {
namespace {

std::size_t message_size(std::size_t bits, bool packed) {
  return packed ? packed_size(bits) : bits;
}

void encode(const Encoder& encoder, const Bytes& message, bool packed, const Numbers& numbers,
            std::size_t threads, const std::optional<Counts>& offset, float step,
            Array<float> samples, std::optional<Counts> points, float re, float im) {
  const Batch batch = make_batch(message, numbers, threads);
  const EncoderSpec& spec = encoder.spec();
  const std::size_t parts = spec.is_complex ? 2 : 1;
  const std::size_t length = parts * spec.format.n;
  check_shape(message, {batch.frames, message_size(parts * message_bits(spec.labeling), packed)});
  check_shape(samples, {batch.frames, length});
  if (offset) check_shape(*offset, {batch.frames, length});
  const EncodeJob job{message.data(),
                      packed,
                      offset ? offset->data() : nullptr,
                      step,
                      samples.mutable_data(),
                      optional_output(points, {batch.frames, length}),
                      {re, im}};
  const Released released;
  encoder.encode(batch, job);
}

void decode(const Receiver& receiver, const py::array& samples, double gain, const Numbers& numbers,
            std::size_t threads, std::vector<Bytes> messages, bool packed,
            std::optional<Counts> trace, std::optional<Array<double>> seconds,
            std::optional<Array<bool>> passed) {
  const ReceiverSpec& spec = receiver.spec();
  const Batch batch = make_batch(samples, numbers, threads);
  check_shape(samples, {batch.frames, spec.format.n});
  DecodeJob job;
  job.samples = real_samples(samples);
  if (messages.size() != spec.outputs.size()) throw py::value_error("wrong number of outputs");
  for (std::size_t k = 0; k < messages.size(); ++k) {
    check_shape(messages[k],
                {batch.frames, message_size(message_bits(spec.outputs[k].labeling), packed)});
    job.messages.push_back(messages[k].mutable_data());
  }
  const std::size_t planes = trace_planes(spec.format.dither_periods.size(), spec.stages.size());
  job.gain = gain;
  job.packed = packed;
  job.trace = optional_output(trace, {planes, batch.frames, spec.format.n});
  job.seconds = optional_output(seconds, {profile_steps(spec.stages.size())});
  job.passed = optional_output(passed, {batch.frames});
  const Released released;
  receiver.decode(batch, job);
}

Counts reduce_samples(const py::handle& object, const Counts& samples, int frac_bits,
                      const std::string& backend) {
  const auto lattice = to<Lattice>(object);
  const auto frames = static_cast<std::size_t>(samples.shape(0));
  const auto n = static_cast<std::size_t>(samples.shape(1));
  check_shape(samples, {frames, n});
  check_lattice(lattice, n, frac_bits);
  const Backend chosen = backend_from_name(backend);
  Counts out({frames, n});
  std::int16_t* const to = out.mutable_data();
  const Released released;
  CFMA_KERNEL(chosen, reduce_frames)(lattice, n, frac_bits, samples.data(), frames, to);
  return out;
}

void bind_specs(py::module_& module) {
  py::class_<PolarLattice>(module, "PolarLattice").def(py::init([](const Bytes& profile) {
    return PolarLattice(to_vector(profile));
  }));
  py::class_<PolarLabeling>(module, "PolarLabeling")
      .def(py::init([](const Bytes& low, const Bytes& high) {
        return PolarLabeling(to_vector(low), to_vector(high));
      }))
      .def(py::init([](const Bytes& low, const Bytes& high, const Array<std::uint16_t>& check,
                       const std::vector<std::size_t>& parity) {
        return PolarLabeling(to_vector(low), to_vector(high), to_vector(check), parity);
      }));
  py::class_<Format>(module, "Format")
      .def(py::init<std::size_t, int, std::uint64_t, std::vector<std::uint16_t>>());
  py::class_<Stage>(module, "Stage")
      .def(py::init([](const py::handle& lattice, std::vector<std::int32_t> taps,
                       std::vector<std::int16_t> dither_weights) {
        return Stage{to<Lattice>(lattice), std::move(taps), std::move(dither_weights)};
      }));
  py::class_<Output>(module, "Output")
      .def(py::init([](const py::handle& labeling, std::vector<std::int16_t> mix) {
        return Output{to<Labeling>(labeling), std::move(mix)};
      }));
}

void bind_codec(py::module_& module) {
  using py::arg;
  bind_specs(module);
  module.def("reduce", reduce_samples);
  py::class_<Encoder>(module, "Encoder")
      .def(py::init([](const Format& format, std::size_t user, const py::handle& labeling,
                       const py::handle& shaping, const std::string& backend, bool is_complex) {
             return std::make_unique<Encoder>(EncoderSpec{format, user, to<Labeling>(labeling),
                                                          to<Lattice>(shaping), is_complex},
                                              backend_from_name(backend));
           }),
           arg("format"), arg("user"), arg("labeling"), arg("shaping"), arg("backend"),
           arg("is_complex") = false)
      .def("encode", encode, arg("message"), arg("packed"), arg("numbers"), arg("threads"),
           arg("offset"), arg("step"), arg("samples").noconvert(), arg("points").noconvert(),
           arg("re") = 1.0F, arg("im") = 0.0F);
  py::class_<Receiver>(module, "Receiver")
      .def(py::init([](const Format& format, std::vector<Stage> stages, std::vector<Output> outputs,
                       int llr_bits, const std::string& backend) {
        return std::make_unique<Receiver>(
            ReceiverSpec{format, std::move(stages), std::move(outputs), llr_bits},
            backend_from_name(backend));
      }))
      .def("decode", decode, arg("samples"), arg("gain"), arg("numbers"), arg("threads"),
           arg("messages").noconvert(), arg("packed"), arg("trace").noconvert(),
           arg("seconds").noconvert(), arg("passed").noconvert() = py::none());
}

const Submodule kCodec("codec", bind_codec);

}  // namespace
}  // namespace cfma::bindings
