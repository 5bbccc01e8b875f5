#include "lattice/classical/classical.hpp"

#include <algorithm>
#include <string>

#include "bindings/bindings.hpp"
#include "codec/encoder.hpp"
#include "codec/real_decoder.hpp"

namespace cfma::bindings {
namespace {

// Leech, the slowest lattice, does this many vectors in well under a second on any back end.
constexpr std::size_t kVectorsBetweenSignals = std::size_t{1} << 16;

// Runs kernel(in, out, count) over the rows of a (count, dim) array, without the GIL.
template <class T, class Kernel>
Array<T> map_vectors(Classical lattice, const Array<T>& input, Kernel kernel) {
  const std::size_t dim = kClassical[static_cast<std::size_t>(lattice)].dim;
  if (input.ndim() != 2 || static_cast<std::size_t>(input.shape(1)) != dim) {
    throw py::value_error("the array must have the shape (count, " + std::to_string(dim) + ")");
  }
  Array<T> output({input.shape(0), input.shape(1)});
  const auto count = static_cast<std::size_t>(input.shape(0));
  const T* in = input.data();
  T* out = output.mutable_data();
  {
    const Released released;
    for (std::size_t at = 0; at < count; at += kVectorsBetweenSignals) {
      if (at > 0) check_signals();
      kernel(in + at * dim, out + at * dim, std::min(count - at, kVectorsBetweenSignals));
    }
  }
  return output;
}

Array<double> quantize(std::string_view name, const Array<double>& x, std::string_view backend) {
  const Classical lattice = classical_from_name(name);
  const Backend chosen = backend_from_name(backend);
  return map_vectors(lattice, x, [=](const double* in, double* out, std::size_t count) {
    CFMA_KERNEL(chosen, nearest_points)(lattice, in, out, count);
  });
}

Array<std::int16_t> reduce(std::string_view name, const Array<std::int16_t>& q, double unit,
                           std::string_view backend) {
  const Classical lattice = classical_from_name(name);
  const Backend chosen = backend_from_name(backend);
  if (!(unit > 1e-10 && unit < 65536)) throw py::value_error("unit must be from 1e-10 to 65536");
  return map_vectors(lattice, q, [=](const std::int16_t* in, std::int16_t* out, std::size_t count) {
    CFMA_KERNEL(chosen, mod_fixed)(lattice, unit, in, out, count);
  });
}

// Converts between bits and digits. The codec on Z, without dither, does just that.
class RadixConverter {
 public:
  RadixConverter(std::size_t n, int radix, bool is_sum, const std::string& backend)
      : labeling_(n, {{1}}, 2, {radix}, is_sum),
        encoder_({{n, 0, 0, {1}}, 0, labeling_, ClassicalLattice{Classical::z, 2 * radix, n}},
                 backend_from_name(backend)),
        decoder_({{n, 0, 0, {1}},
                  {{ClassicalLattice{Classical::z, 2, n}, {1 << 15}, {0}}},
                  {{labeling_, {1}}}},
                 backend_from_name(backend)) {}

  Array<float> digits(const Array<std::uint8_t>& bits) const {
    const FrameArray rows = rows_of("bits", bits, labeling_.bits());
    Array<float> out({static_cast<std::size_t>(bits.shape(0)), labeling_.n()});
    encoder_.encode(batch_of(bits), {.bits = &rows, .step = 0.5F, .samples = out.mutable_data()});
    return out;
  }

  Array<std::uint8_t> bits(const Array<std::int16_t>& doubled) const {
    const FrameArray rows = rows_of("digits", doubled, labeling_.n());
    Array<std::uint8_t> out({static_cast<std::size_t>(doubled.shape(0)), labeling_.bits()});
    decoder_.decode(batch_of(doubled), rows, {.are_counts = true},
                    {.messages = {out.mutable_data()}});
    return out;
  }

 private:
  template <class T>
  static FrameArray rows_of(const char* name, const Array<T>& array, std::size_t length) {
    check_shape(array, {static_cast<std::size_t>(array.shape(0)), length});
    return {name, array.data(), static_cast<std::size_t>(array.shape(0)), length};
  }
  static Batch batch_of(const py::array& rows) {
    return {static_cast<std::size_t>(rows.shape(0)), 0, nullptr, 1, {}};
  }

  ClassicalLabeling labeling_;
  Encoder encoder_;
  RealDecoder decoder_;
};

const Submodule kSubmodule("classical", [](py::module_& module) {
  module.def("quantize", &quantize);
  module.def("mod_fixed", &reduce);
  module.def("integer_basis",
             [](std::string_view name) { return integer_basis(classical_from_name(name)); });
  py::class_<RadixConverter>(module, "RadixConverter")
      .def(py::init<std::size_t, int, bool, const std::string&>())
      .def("digits", &RadixConverter::digits)
      .def("bits", &RadixConverter::bits);
  module.def("max_unit", [](std::string_view name) {
    return kClassical[static_cast<std::size_t>(classical_from_name(name))].max_unit;
  });
});

}  // namespace
}  // namespace cfma::bindings
