#include <pybind11/complex.h>

#include <algorithm>
#include <string>

#include "bindings/bindings.hpp"
#include "radio/crc.hpp"
#include "radio/front_end.hpp"

namespace cfma::bindings {
namespace {

using radio::FrontEnd;
using radio::SampleType;

SampleType type_of(const py::array& samples) {
  const bool integers = py::isinstance<Array<std::int16_t>>(samples);
  if (!(integers || py::isinstance<Array<float>>(samples)) || samples.ndim() != 2 ||
      samples.shape(1) != 2) {
    throw py::value_error("samples must be contiguous rows of I and Q, as int16 or float32");
  }
  return integers ? SampleType::int16 : SampleType::float32;
}

Array<float> correlate_blocks(const py::array& samples, const std::string& backend) {
  const SampleType type = type_of(samples);
  const auto kernel = CFMA_KERNEL(backend_from_name(backend), correlate_blocks);
  const auto count = static_cast<std::size_t>(samples.shape(0));
  const std::size_t blocks = (std::max(count, radio::kLag) - radio::kLag) / radio::kBlock;
  Array<float> out({blocks, std::size_t{3}});
  kernel(type, samples.data(), blocks, out.mutable_data());
  return out;
}

Array<std::uint32_t> checksums(const Array<std::uint8_t>& rows, std::size_t size,
                               std::uint64_t stream, std::uint64_t first_frame,
                               const std::string& backend) {
  if (rows.ndim() != 2 || size > static_cast<std::size_t>(rows.shape(1))) {
    throw py::value_error("rows must be a matrix with at least size columns");
  }
  const auto kernel = CFMA_KERNEL(backend_from_name(backend), frame_checksums);
  Array<std::uint32_t> out(rows.shape(0));
  kernel(rows.data(), rows.shape(0), rows.shape(1), size, stream, first_frame, out.mutable_data());
  return out;
}

FrontEnd make_front_end(const py::array& like, const radio::Pilots& pilots, double frequency,
                        double noise, const std::vector<std::pair<std::uint64_t, double>>& pairs,
                        std::uint64_t first_body, double step, const std::string& backend) {
  std::vector<radio::Stretch> stretches;
  stretches.reserve(pairs.size());
  for (const auto& [end, amplitude] : pairs) stretches.push_back({end, amplitude});
  return {backend_from_name(backend), type_of(like), radio::Tracker(pilots, frequency, noise),
          std::move(stretches),       first_body,    step};
}

std::size_t push(FrontEnd& front, const py::array& samples, bool last, Array<std::int16_t> out) {
  if (type_of(samples) != front.type()) throw py::value_error("samples changed their type");
  const auto count = static_cast<std::size_t>(samples.shape(0));
  if (static_cast<std::size_t>(out.size()) < 2 * radio::kBody * FrontEnd::most_bodies(count)) {
    throw py::value_error("out is too small");
  }
  const void* from = samples.data();
  std::int16_t* to = out.mutable_data();
  const py::gil_scoped_release release;
  return 2 * radio::kBody * front.push(from, count, last, to);
}

void bind(py::module_& module) {
  module.attr("PILOTS") = radio::kPilots;
  module.attr("BODY") = radio::kBody;
  module.attr("BLOCK") = radio::kBlock;
  module.def("correlate_blocks", &correlate_blocks);
  module.def("checksums", &checksums);
  py::class_<FrontEnd>(module, "FrontEnd")
      .def(py::init(&make_front_end))
      .def("push", &push, py::arg("samples"), py::arg("last"), py::arg("out").noconvert())
      .def_static("most_bodies", &FrontEnd::most_bodies)
      .def("estimates",
           [](const FrontEnd& front) {
             const radio::Tracker& tracker = front.tracker();
             return py::make_tuple(tracker.noise(), tracker.gain(), tracker.frequency());
           })
      .def("log",
           [](const FrontEnd& front) {
             return Array<double>({front.log().size() / 2, std::size_t{2}}, front.log().data());
           })
      .def("extremes", [](const FrontEnd& front) {
        const radio::Extremes& seen = front.extremes();
        return py::make_tuple(seen.at_bottom, seen.at_top);
      });
}

const Submodule registered("radio", bind);

}  // namespace
}  // namespace cfma::bindings
