#include <string>

#include "base/errors.hpp"
#include "bindings/bindings.hpp"
#include "simd/backend.hpp"

namespace {

void raise_as(const char* type, const std::exception& error) {
  PyErr_SetString(pybind11::module_::import("cfma._util.errors").attr(type).ptr(), error.what());
}

}  // namespace

// It needs no GIL: its globals are set at import, and its objects either never change or, like the
// radio's, belong to one Python object that holds a lock.
PYBIND11_MODULE(_core, module, pybind11::mod_gil_not_used()) {
  using cfma::bindings::Submodule;
  module.doc() = "The compiled core of cfma. Private: use the cfma package.";
  // pybind11 looks NumPy up on first use, and gives up the GIL in its own way to do so.
  pybind11::dtype::of<float>();
  pybind11::register_local_exception_translator([](std::exception_ptr thrown) {
    try {
      std::rethrow_exception(std::move(thrown));
    } catch (const cfma::BadValue& error) {
      raise_as("BadValueError", error);
    } catch (const cfma::BadType& error) {
      raise_as("BadTypeError", error);
    }
  });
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
