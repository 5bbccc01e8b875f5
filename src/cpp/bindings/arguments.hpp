// From Python's arrays and objects to the core's arguments.
#pragma once

#include <optional>
#include <variant>

#include "bindings/bindings.hpp"
#include "codec/kernels.hpp"
#include "runtime/parallel.hpp"

namespace cfma::bindings {

using Bytes = Array<std::uint8_t>;
using Counts = Array<std::int16_t>;
using Numbers = std::variant<std::uint64_t, Array<std::uint64_t>>;

// The last line of defence: the Python layer gives users better messages before this.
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

// The array's data, or null for None.
template <class T>
T* optional_output(std::optional<Array<T>>& array, std::initializer_list<std::size_t> shape) {
  if (!array) return nullptr;
  check_shape(*array, shape);
  return array->mutable_data();
}

inline Batch make_batch(const py::array& input, const Numbers& numbers, std::size_t threads) {
  Batch batch{static_cast<std::size_t>(input.shape(0)), 0, nullptr, threads, check_signals};
  if (const auto* each = std::get_if<1>(&numbers)) {
    check_shape(*each, {batch.frames});
    batch.frame_numbers = each->data();
  } else {
    batch.first_frame = std::get<0>(numbers);
  }
  return batch;
}

// pybind11 converts a variant only if it can default-construct one.
template <class... Each>
std::variant<Each...> to_variant(const py::handle& object, const std::variant<Each...>* /*type*/) {
  std::optional<std::variant<Each...>> found;
  ((py::isinstance<Each>(object) ? void(found.emplace(object.cast<const Each&>())) : void()), ...);
  if (!found) throw py::type_error("not a lattice or labeling of the core");
  return std::move(*found);
}

template <class Variant>
Variant to(const py::handle& object) {
  return to_variant(object, static_cast<const Variant*>(nullptr));
}

template <class T>
std::vector<T> to_vector(const Array<T>& array) {
  return {array.data(), array.data() + array.size()};
}

inline Samples real_samples(const py::array& samples) {
  if (py::isinstance<Counts>(samples)) return static_cast<const std::int16_t*>(samples.data());
  if (py::isinstance<Array<float>>(samples)) return static_cast<const float*>(samples.data());
  if (py::isinstance<Array<double>>(samples)) return static_cast<const double*>(samples.data());
  throw py::type_error("samples must be contiguous int16, float32 or float64");
}

}  // namespace cfma::bindings
