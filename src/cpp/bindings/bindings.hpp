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

// For an array that only our own Python layer hands over, which gives users better messages.
inline void check_shape(const py::array& array, std::initializer_list<std::size_t> shape) {
  bool ok = static_cast<std::size_t>(array.ndim()) == shape.size();
  py::ssize_t axis = 0;
  for (const std::size_t size : shape) ok = ok && std::cmp_equal(array.shape(axis++), size);
  if (!ok) throw py::value_error("an array has the wrong shape");
  const py::ssize_t alignment = array.dtype().alignment();
  if (reinterpret_cast<std::uintptr_t>(array.data()) % alignment != 0 && array.size() > 0) {
    throw py::value_error("an array is not aligned");
  }
}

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
