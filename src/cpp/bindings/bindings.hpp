// What the binding files share.
#pragma once

#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <utility>
#include <vector>

#include "bindings/gil.hpp"

namespace cfma::bindings {

namespace py = pybind11;

template <class T>
using Array = py::array_t<T, py::array::c_style>;

// A static Submodule object adds cfma._core.<name>, which `bind` fills.
struct Submodule {
  using Bind = void (*)(py::module_&);
  Submodule(const char* name, Bind bind) noexcept : name(name), bind(bind), next(first) {
    first = this;
  }
  const char* name;
  Bind bind;
  const Submodule* next;
  static inline const Submodule* first = nullptr;
};

}  // namespace cfma::bindings
