// From Python's arguments to the core's frames, with the checks of their types and shapes.
//
// A single frame decodes in a few microseconds, so the usual arguments never go back to Python.
// Only rare cases call cfma._util: other containers, and errors whose wording Python shares.
#pragma once

#include <initializer_list>
#include <string>

#include "base/errors.hpp"
#include "base/limits.hpp"
#include "bindings/bindings.hpp"
#include "runtime/parallel.hpp"

namespace cfma::bindings {

// Calls a function of cfma._util.frames.
py::object call_util(const char* name, const py::tuple& arguments);

class Shape {
 public:
  Shape() = default;
  Shape(std::initializer_list<std::size_t> sizes) { append(sizes); }
  Shape(const py::ssize_t* sizes, std::size_t count) : count_(count) {
    std::copy_n(sizes, count, sizes_);
  }
  Shape(const Shape& other) : Shape(other.sizes_, other.count_) {}
  Shape& operator=(const Shape&) = default;

  void append(std::initializer_list<std::size_t> sizes) {
    for (const std::size_t size : sizes) sizes_[count_++] = static_cast<py::ssize_t>(size);
  }
  Shape operator+(const Shape& more) const {
    Shape both = *this;
    for (const py::ssize_t size : more) both.sizes_[both.count_++] = size;
    return both;
  }
  bool operator==(const Shape& other) const { return std::ranges::equal(*this, other); }
  std::size_t operator[](std::size_t axis) const { return static_cast<std::size_t>(sizes_[axis]); }
  const py::ssize_t* begin() const { return sizes_; }
  const py::ssize_t* end() const { return sizes_ + count_; }
  std::size_t axes() const { return count_; }
  std::size_t product() const;
  // As Python prints a tuple, after any `start`.
  std::string str(const char* start = "") const;
  // The shape that both broadcast to, if there is one.
  Shape broadcast(const Shape& other) const;

 private:
  std::size_t count_ = 0;
  py::ssize_t sizes_[72];  // NumPy has up to 64 axes.
};

// An argument that holds numbers. It keeps them alive.
class Input {
 public:
  Input(const char* name, py::handle value);

  const char* name() const { return name_; }
  const py::array& array() const { return array_; }
  char kind() const { return kind_; }  // NumPy's letter.
  Shape shape() const { return {array_.shape(), static_cast<std::size_t>(array_.ndim())}; }
  // All axes but the last `count`, and the length of the last.
  Shape leading(std::size_t count) const;
  std::size_t last() const { return array_.ndim() > 0 ? shape()[array_.ndim() - 1] : 0; }
  bool ends_with(const Shape& sizes) const;
  bool broadcasts_to(const Shape& sizes) const;

  // Throws unless its kind is among `kinds`.
  void require_kind(std::string_view kinds, const char* wanted) const;
  // The same, and unless its last axis has this length: the `unit` of one frame.
  void require_frames(std::size_t length, const char* unit, std::string_view kinds) const;
  template <class... Rule>
  BadValue refuse_shape(const Rule&... rule) const {
    return BadValue(name_, " has shape ", shape().str(), "; ", rule...);
  }

  // A view of the array, broadcast to frames + values. With `as_complex`, each value is two, and
  // real ones are first made complex.
  FrameArray frames(const Shape& frames, const Shape& values, bool as_complex = false);

 private:
  const char* name_;
  py::array array_;
  char kind_;
};

// A batch of these frames, numbered from `first_frame` or by `frame_numbers`, which `holder` keeps.
// With `users`, those have a further axis for them.
Batch numbered_batch(const Shape& frames, py::handle first_frame, py::handle frame_numbers,
                     std::size_t users, std::size_t threads, py::object& holder);

// The arrays that one call writes to: new ones, or the caller's if those are fit for it.
class OutputArrays {
 public:
  // Notes an input, with which no output may then share memory.
  void keep_apart(const Input& input) { taken_[count_++] = {input.name(), -1, input.array()}; }

  template <class T>
  static py::array make(const Shape& shape) {
    return py::array(py::dtype::of<T>(), std::vector(shape.begin(), shape.end()));
  }

  // Checks a caller's array and gives its data. Errors name it with `index`, unless that is -1.
  template <class T>
  T* claim(const char* name, int index, py::handle given, const Shape& shape) {
    return static_cast<T*>(claim(name, index, given, shape, py::dtype::of<T>()));
  }

 private:
  struct Taken {
    std::string label() const { return index < 0 ? name : text(name, "[", index, "]"); }
    const char* name;
    int index;
    py::object array;  // So that no other thread can free it.
  };

  void* claim(const char* name, int index, py::handle given, const Shape& shape,
              const py::dtype& dtype);

  std::size_t count_ = 0;
  Taken taken_[4 + 2 * kMaxUsers];
};

template <class T>
T* data_of(const py::array& array) {
  return static_cast<T*>(const_cast<void*>(array.data()));  // NOLINT(*-const-cast)
}

}  // namespace cfma::bindings
