#include "lattice/classical/classical.hpp"

#include <algorithm>
#include <string>

#include "bindings/bindings.hpp"
#include "labeling/classical.hpp"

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

const Submodule kSubmodule("classical", [](py::module_& module) {
  module.def("quantize", &quantize);
  module.def("mod_fixed", &reduce);
  py::class_<ClassicalLattice>(module, "ClassicalLattice")
      .def(py::init([](std::string_view name, int unit, std::size_t n) {
        return ClassicalLattice{classical_from_name(name), unit, n};
      }));
  py::class_<ClassicalLabeling>(module, "ClassicalLabeling")
      .def(py::init([](std::size_t n, const std::vector<std::vector<int>>& basis, int grid,
                       int radix, int below, int above, bool is_sum) {
        return ClassicalLabeling(n, basis, grid, {radix, below, above}, is_sum);
      }));
  module.def("max_unit", [](std::string_view name) {
    return kClassical[static_cast<std::size_t>(classical_from_name(name))].max_unit;
  });
});

}  // namespace
}  // namespace cfma::bindings
