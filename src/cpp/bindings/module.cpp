#include <string>

#include "bindings/bindings.hpp"
#include "simd/backend.hpp"

PYBIND11_MODULE(_core, module) {
  using cfma::bindings::Submodule;
  module.doc() = "The compiled core of cfma. Private: use the cfma package.";
  // pybind11 looks NumPy up on first use, and gives up the GIL in its own way to do so.
  pybind11::dtype::of<float>();
  module.def("backends", [] {
    std::vector<std::string> names;
    for (const auto backend : cfma::available_backends()) {
      names.emplace_back(cfma::backend_name(backend));
    }
    return names;
  });
  for (const Submodule* part = Submodule::first; part != nullptr; part = part->next) {
    auto submodule = module.def_submodule(part->name);
    part->bind(submodule);
  }
}
