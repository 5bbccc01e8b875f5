// cfma._core.link: a link from the fields of its file, and its transmitters.
#include "link/link.hpp"

#include <complex>

#include "bindings/arrays.hpp"
#include "link/transmitter.hpp"
#include "runtime/frames.hpp"

namespace cfma::bindings {
namespace {

using link::Value;

// A Python dictionary, or a part of one, as the JSON value that the core reads a link from.
Value value_of(py::handle object, int depth) {
  constexpr int kDeepest = 8;  // No field lies deeper.
  Value value;
  if (py::isinstance<py::bool_>(object)) {
    value.kind = Value::Kind::boolean;
    value.number = object.ptr() == Py_True ? 1 : 0;
  } else if (py::isinstance<py::float_>(object)) {
    value.kind = Value::Kind::real;
    value.number = object.cast<double>();
  } else if (py::isinstance<py::int_>(object)) {
    const bool fits = object.attr("bit_length")().cast<std::size_t>() <= 64;
    value.kind = fits ? Value::Kind::integer : Value::Kind::real;
    value.number = PyLong_AsDouble(object.ptr());
    if (PyErr_Occurred() != nullptr) value.number = HUGE_VAL;
    PyErr_Clear();
    if (fits && value.number >= 0) value.natural = object.cast<std::uint64_t>();
  } else if (py::isinstance<py::str>(object)) {
    value.kind = Value::Kind::text;
    value.text = object.attr("encode")("ascii", "replace").cast<std::string>();
  } else if (py::isinstance<py::dict>(object) && depth < kDeepest) {
    value.kind = Value::Kind::object;
    for (const auto [key, item] : py::reinterpret_borrow<py::dict>(object)) {
      value.keys.push_back(value_of(key, depth).text);
      value.items.push_back(value_of(item, depth + 1));
    }
  } else if (py::isinstance<py::sequence>(object) && depth < kDeepest) {
    value.kind = Value::Kind::list;
    for (const py::handle item : object) value.items.push_back(value_of(item, depth + 1));
  }
  return value;
}

class BoundTransmitter {
 public:
  BoundTransmitter(const link::Link& link, std::size_t user, const std::string& backend,
                   std::size_t threads)
      : core_(link, user, backend_from_name(backend)), threads_(threads) {}

  py::object encode(py::handle bits, py::handle first_frame, py::handle frame_numbers,
                    py::handle interference, bool packed, py::handle out, bool wants_points) const {
    Input message("bits", bits);
    const std::size_t length = packed ? packed_size(core_.message_bits()) : core_.message_bits();
    message.require_frames(length, packed ? "packed bytes" : "message bits",
                           packed ? "iu" : "biuf");
    const Shape frames = message.leading(1);
    const Shape shape = frames + Shape{core_.n()};
    py::object numbers;
    const Batch batch = numbered_batch(frames, first_frame, frame_numbers, 0, threads_, numbers);
    OutputArrays outputs;
    outputs.keep_apart(message);
    std::optional<Input> known;
    std::optional<FrameArray> offsets;
    core_.check_interference(!interference.is_none());
    if (!interference.is_none()) {
      known.emplace("interference", interference).require_frames(core_.n(), "samples", "iuf");
      if (known->shape() != shape) {
        throw known->refuse_shape("it must be ", shape.str(), ", to hold the same frames as bits");
      }
      outputs.keep_apart(*known);
      offsets.emplace(known->frames(frames, {core_.n()}));
    }
    const auto result = [&]<class Sample>(Sample /*type*/) {
      if (out.is_none()) return py::object(OutputArrays::make<Sample>(shape));
      outputs.claim<Sample>("out", -1, out, shape);
      return py::reinterpret_borrow<py::object>(out);
    };
    const py::array samples = core_.codewords() == 2 ? result(std::complex<float>{}) : result(0.0F);
    py::array points =
        wants_points
            ? OutputArrays::make<std::int16_t>(frames + Shape{core_.codewords(), core_.n()})
            : samples;
    const FrameArray view = message.frames(frames, {length});
    {
      const Released released;
      core_.encode(batch, view, packed, offsets ? &*offsets : nullptr, data_of<float>(samples),
                   wants_points ? data_of<std::int16_t>(points) : nullptr);
    }
    return points;
  }

 private:
  link::Transmitter core_;
  std::size_t threads_;
};

const Submodule kLink("link", [](py::module_& module) {
  py::class_<link::Link>(module, "Link")
      .def(py::init(
          [](py::handle document) { return link::Link(link::Field(value_of(document, 0))); }))
      .def("check_runs", &link::Link::check_runs);
  py::class_<BoundTransmitter>(module, "Transmitter")
      .def(py::init<const link::Link&, std::size_t, const std::string&, std::size_t>())
      .def("encode", &BoundTransmitter::encode);
  module.def("interleaved_order", interleaved_order);
  module.def("unmixing_shifts", [](const link::Matrix& matrix) {
    std::vector<int> shifts;
    for (const link::Unmixing& user : link::unmixing(matrix)) shifts.push_back(user.shift);
    return shifts;
  });
});

}  // namespace
}  // namespace cfma::bindings
