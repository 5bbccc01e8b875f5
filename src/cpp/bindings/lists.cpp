#include <algorithm>
#include <optional>
#include <stdexcept>
#include <string>

#include "bindings/bindings.hpp"
#include "lattice/polar/convolve.hpp"
#include "lattice/polar/scl_lattice.hpp"

namespace cfma::bindings {
namespace {

using Sizes = std::vector<std::size_t>;

py::tuple list_quantize(const Array<std::int8_t>& windows, const Array<std::uint8_t>& digit,
                        const Sizes& sizes, const std::optional<Array<std::uint16_t>>& check,
                        const std::string& backend, std::size_t halved) {
  if (windows.ndim() != 2 || windows.shape(1) != digit.size() ||
      (check && check->size() != digit.size())) {
    throw std::invalid_argument("windows must be (frames, n), and digit and check (n,)");
  }
  const auto frames = static_cast<std::size_t>(windows.shape(0));
  const auto n = static_cast<std::size_t>(digit.size());
  const auto quantizer = make_list_quantizer(backend_from_name(backend),
                                             {n, digit.data(), check ? check->data() : nullptr},
                                             ListSizes(sizes, halved));
  Array<std::int8_t> residuals({windows.shape(0), windows.shape(1)}, windows.data());
  Array<bool> passed(windows.shape(0));
  std::vector<std::int8_t*> rows(frames);
  for (std::size_t f = 0; f < frames; ++f) rows[f] = residuals.mutable_data() + f * n;
  bool* const flags = passed.mutable_data();
  {
    const Released unlocked;
    constexpr std::size_t kBatch = 64;
    for (std::size_t f = 0; f < frames; f += kBatch) {
      quantizer->quantize(&rows[f], std::min(kBatch, frames - f), 1, flags + f);
      check_signals();
    }
  }
  return py::make_tuple(residuals, passed);
}

Array<double> convolve(const Array<double>& a, const Array<double>& b, const std::string& backend) {
  constexpr auto kPoints = static_cast<py::ssize_t>(kDensityPoints);
  if (a.ndim() != 2 || b.ndim() != 2 || a.shape(0) != b.shape(0) || a.shape(1) != kPoints ||
      b.shape(1) != kPoints) {
    throw std::invalid_argument("a and b must both be (rows, 256)");
  }
  const Backend chosen = backend_from_name(backend);
  Array<double> out({a.shape(0), 2 * kPoints});
  CFMA_KERNEL(chosen, convolve_rows)(a.data(), b.data(), a.shape(0), out.mutable_data());
  return out;
}

SclLattice scl_lattice(const Array<std::uint8_t>& profile, const Sizes& sizes,
                       const Array<std::uint16_t>& check, std::uint8_t least_top,
                       std::size_t halved) {
  return {PolarLattice({profile.data(), profile.data() + profile.size()}),
          ListSizes(sizes, halved),
          {check.data(), check.data() + check.size()},
          least_top};
}

void bind_lists(py::module_& module) {
  py::class_<SclLattice>(module, "SclLattice")
      .def(py::init(&scl_lattice), py::arg("profile"), py::arg("sizes"), py::arg("check"),
           py::arg("least_top") = 0, py::arg("halved") = 0);
  module.def("convolve", &convolve);
  module.def("quantize", &list_quantize, py::arg("windows"), py::arg("digit"), py::arg("sizes"),
             py::arg("check"), py::arg("backend"), py::arg("halved") = 0);
}

const Submodule lists_module("lists", bind_lists);

}  // namespace
}  // namespace cfma::bindings
