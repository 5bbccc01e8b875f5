// A view of a NumPy array that the core can use as it lies. It allocates nothing.
#pragma once

#include <algorithm>
#include <array>
#include <cstddef>
#include <cstdint>

#include "bindings/bindings.hpp"

namespace cfma::bindings {

inline constexpr std::size_t kMaxAxes = 8;

struct Axes {
  std::array<py::ssize_t, kMaxAxes + 3> sizes{};
  std::size_t count = 0;

  Axes and_then(std::size_t size) const {
    Axes longer = *this;
    longer.sizes[longer.count++] = static_cast<py::ssize_t>(size);
    return longer;
  }

  std::size_t product() const {
    std::size_t all = 1;
    for (std::size_t i = 0; i < count; ++i) all *= static_cast<std::size_t>(sizes[i]);
    return all;
  }
};

// An ndarray, and none of its subclasses, that is aligned and in C order. Anything else has no
// type.
class PlainArray {
 public:
  explicit PlainArray(py::handle object) {
    using Api = py::detail::npy_api;
    constexpr int wanted = Api::NPY_ARRAY_C_CONTIGUOUS_ | Api::NPY_ARRAY_ALIGNED_;
    if (Py_TYPE(object.ptr()) != Api::get().PyArray_Type_) return;
    const auto array = py::reinterpret_borrow<py::array>(object);
    const py::dtype dtype = array.dtype();
    if ((array.flags() & wanted) != wanted || dtype.byteorder() == '>') return;
    type_ = dtype.num();
    writeable_ = array.writeable();
    data_ = const_cast<void*>(array.data());  // NOLINT(*-const-cast)
    shape_ = array.shape();
    axes_ = static_cast<std::size_t>(array.ndim());
    bytes_ = static_cast<std::size_t>(array.nbytes());
  }

  template <class T>
  bool holds() const {
    return type_ == py::detail::npy_format_descriptor<T>::value;
  }
  template <class T>
  T* data() const {
    return static_cast<T*>(data_);
  }
  bool writeable() const { return writeable_; }

  bool has_shape(const Axes& axes) const {
    return type_ >= 0 &&
           std::equal(shape_, shape_ + axes_, axes.sizes.data(), axes.sizes.data() + axes.count);
  }

  // Finds the leading axes. False unless they hold some frames of the shape `frame`.
  bool split(const Axes& frame, Axes& frames) const {
    if (bytes_ == 0 || axes_ < frame.count || axes_ - frame.count > kMaxAxes) return false;
    frames.count = axes_ - frame.count;
    std::copy_n(shape_, frames.count, frames.sizes.begin());
    return std::equal(shape_ + frames.count, shape_ + axes_, frame.sizes.begin());
  }

  bool overlaps(const PlainArray& other) const {
    const auto start = [](const PlainArray& a) {
      return reinterpret_cast<std::uintptr_t>(a.data_);
    };
    return start(*this) < start(other) + other.bytes_ && start(other) < start(*this) + bytes_;
  }

 private:
  int type_ = -1;
  bool writeable_ = false;
  void* data_ = nullptr;
  const py::ssize_t* shape_ = nullptr;
  std::size_t axes_ = 0;
  std::size_t bytes_ = 0;
};

}  // namespace cfma::bindings
