// cfma._core.polar: polar lattices by themselves, their list quantizer, and density evolution.
#include <algorithm>
#include <optional>
#include <stdexcept>
#include <string>

#include "bindings/bindings.hpp"
#include "lattice/polar/convolve.hpp"
#include "lattice/reduce.hpp"
#include "link/link.hpp"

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

// With no sizes and no check, the plain quantizer.
Lattice polar_lattice(const Array<std::uint8_t>& profile, const Sizes& sizes,
                      const std::vector<std::uint16_t>& check, std::uint8_t least_top,
                      std::size_t halved) {
  PolarLattice plain({profile.data(), profile.data() + profile.size()});
  if (sizes.empty() && check.empty()) return plain;
  return SclLattice(std::move(plain), ListSizes(sizes, halved), check, least_top);
}

struct BoundLattice {
  Array<std::int16_t> reduce(const Array<std::int16_t>& samples, int frac_bits,
                             const std::string& backend) const {
    check_shape(samples, {static_cast<std::size_t>(samples.shape(0)), n});
    check_lattice(lattice, std::bit_ceil(n), frac_bits);
    const Backend chosen = backend_from_name(backend);
    const auto frames = static_cast<std::size_t>(samples.shape(0));
    Array<std::int16_t> out({frames, n});
    std::int16_t* const to = out.mutable_data();
    const Released released;
    CFMA_KERNEL(chosen, reduce_frames)(lattice, n, frac_bits, samples.data(), frames, to);
    return out;
  }

  Lattice lattice;
  std::size_t n;
};

const Submodule kPolar("polar", [](py::module_& module) {
  py::class_<BoundLattice>(module, "Lattice")
      .def(py::init([](const Array<std::uint8_t>& profile, const Sizes& sizes,
                       const std::vector<std::uint16_t>& check, std::uint8_t least_top,
                       std::size_t halved) {
             return BoundLattice{polar_lattice(profile, sizes, check, least_top, halved),
                                 static_cast<std::size_t>(profile.size())};
           }),
           py::arg("profile"), py::arg("sizes") = Sizes{}, py::arg("check") = py::tuple(),
           py::arg("least_top") = 0, py::arg("halved") = 0)
      .def_static("of_sums",
                  [](const link::Link& link) {
                    return BoundLattice{
                        link.code->stage_lattice(link::Row(link.users(), 1), link.code->list_size),
                        link.n()};
                  })
      .def("reduce", &BoundLattice::reduce);
  module.def("convolve", &convolve);
  module.def("quantize", &list_quantize, py::arg("windows"), py::arg("digit"), py::arg("sizes"),
             py::arg("check"), py::arg("backend"), py::arg("halved") = 0);
});

}  // namespace
}  // namespace cfma::bindings
