#include "bindings/arrays.hpp"

namespace cfma::bindings {
namespace {

py::handle numpy_type(const char* name) {
  return py::object(py::module_::import("numpy").attr(name)).release();
}

PyObject* ndarray_type = nullptr;
PyObject* memmap_type = nullptr;
const Submodule kArrays("arrays", [](py::module_& /*module*/) {
  ndarray_type = numpy_type("ndarray").ptr();
  memmap_type = numpy_type("memmap").ptr();
});

PyObject* type_of(py::handle object) { return reinterpret_cast<PyObject*>(Py_TYPE(object.ptr())); }

py::array as_array(const char* name, py::handle value) {
  constexpr int kObjectType = 17;  // NumPy's number types come before it.
  if (type_of(value) == ndarray_type) {
    auto array = py::reinterpret_borrow<py::array>(value);
    if (array.dtype().num() < kObjectType) return array;
  }
  return py::reinterpret_steal<py::array>(
      call_util("as_array", py::make_tuple(name, value)).release());
}

// The addresses that an array spans.
std::pair<std::uintptr_t, std::uintptr_t> extent(const py::array& array) {
  auto low = reinterpret_cast<std::uintptr_t>(array.data());
  auto high = low + array.itemsize();
  for (py::ssize_t axis = 0; axis < array.ndim(); ++axis) {
    if (array.shape()[axis] == 0) return {};
    const py::ssize_t span = (array.shape()[axis] - 1) * array.strides()[axis];
    (span < 0 ? low : high) += span;
  }
  return {low, high};
}

}  // namespace

py::object call_util(const char* name, const py::tuple& arguments) {
  const py::object function = py::module_::import("cfma._util.frames").attr(name);
  PyObject* result = nullptr;
  park_if_killed([&] { result = PyObject_CallObject(function.ptr(), arguments.ptr()); });
  if (result == nullptr) throw py::error_already_set();
  return py::reinterpret_steal<py::object>(result);
}

std::size_t Shape::product() const {
  std::size_t all = 1;
  for (const py::ssize_t size : *this) all *= static_cast<std::size_t>(size);
  return all;
}

std::string Shape::str(const char* start) const {
  std::string all = start;
  for (const py::ssize_t size : *this) all += text(all.empty() ? "" : ", ", size);
  return text("(", all, count_ == 1 && *start == 0 ? ",)" : ")");
}

Shape Shape::broadcast(const Shape& other) const {
  if (count_ < other.count_) return other.broadcast(*this);
  Shape both = *this;
  py::ssize_t* own = both.sizes_ + (count_ - other.count_);
  for (const py::ssize_t size : other) {
    if (*own == 1) *own = size;
    ++own;
  }
  return both;
}

Input::Input(const char* name, py::handle value)
    : name_(name), array_(as_array(name, value)), kind_(array_.dtype().kind()) {}

Shape Input::leading(std::size_t count) const {
  const auto axes = static_cast<std::size_t>(array_.ndim());
  return {array_.shape(), axes - std::min(count, axes)};
}

bool Input::ends_with(const Shape& sizes) const {
  return std::cmp_greater_equal(array_.ndim(), sizes.axes()) &&
         std::equal(sizes.begin(), sizes.end(), array_.shape() + array_.ndim() - sizes.axes());
}

bool Input::broadcasts_to(const Shape& sizes) const {
  return std::cmp_less_equal(array_.ndim(), sizes.axes()) &&
         std::equal(sizes.end() - array_.ndim(), sizes.end(), array_.shape(),
                    [](py::ssize_t wanted, py::ssize_t own) { return own == wanted || own == 1; });
}

void Input::require_kind(std::string_view kinds, const char* wanted) const {
  if (kinds.find(kind_) != std::string_view::npos) return;
  const py::object error = call_util("wrong_dtype", py::make_tuple(name_, array_.dtype(), wanted));
  PyErr_SetObject(type_of(error), error.ptr());
  throw py::error_already_set();
}

void Input::require_frames(std::size_t length, const char* unit, std::string_view kinds) const {
  if (kinds.find(kind_) != std::string_view::npos && ends_with({length})) return;
  call_util("framed", py::make_tuple(name_, array_, length, unit, kinds));
  throw std::logic_error("a wrong array was not refused");
}

FrameArray Input::frames(const Shape& frames, const Shape& values, bool as_complex) {
  if (as_complex && kind_ != 'c')
    *this = Input(name_, call_util("as_complex", py::make_tuple(array_)));
  const py::dtype dtype = array_.dtype();
  const auto bytes = static_cast<std::uint8_t>(dtype.itemsize() / (kind_ == 'c' ? 2 : 1));
  const auto kind = kind_ == 'i'                   ? Element::integer
                    : kind_ == 'u' || kind_ == 'b' ? Element::natural
                                                   : Element::floating;
  FrameArray view(name_, array_.data(), {kind, bytes, dtype.byteorder() == '>'});
  py::ssize_t axis = array_.ndim() - static_cast<py::ssize_t>(frames.axes() + values.axes());
  const auto next_stride = [&] {
    const py::ssize_t at = axis++;
    return at < 0 || array_.shape()[at] == 1 ? 0 : array_.strides()[at];
  };
  for (const py::ssize_t size : frames) view.add_frame_axis(size, next_stride());
  for (const py::ssize_t size : values) view.add_value_axis(size, next_stride());
  if (kind_ == 'c') view.add_value_axis(2, bytes);
  return view;
}

Batch numbered_batch(const Shape& frames, py::handle first_frame, py::handle frame_numbers,
                     std::size_t users, std::size_t threads, py::object& holder) {
  Batch batch{frames.product(), 0, nullptr, threads, check_signals};
  int overflow = 0;
  const long long plain = PyLong_CheckExact(first_frame.ptr())
                              ? PyLong_AsLongLongAndOverflow(first_frame.ptr(), &overflow)
                              : -1;
  batch.first_frame =
      plain >= 0 ? plain : call_util("first_frame", py::make_tuple(first_frame)).cast<long long>();
  if (frame_numbers.is_none()) return batch;
  if (batch.first_frame != 0) {
    throw BadValue("first_frame and frame_numbers are both given; give one of them");
  }
  const Shape shape = users != 0 ? frames + Shape{users} : frames;
  const py::tuple wanted = py::cast(std::vector(shape.begin(), shape.end()));
  holder = call_util("frame_numbers", py::make_tuple(frame_numbers, wanted, users != 0));
  batch.frame_numbers = data_of<std::uint64_t>(holder);
  batch.numbers_per_frame = std::max<std::size_t>(users, 1);
  return batch;
}

void* OutputArrays::claim(const char* name, int index, py::handle given, const Shape& shape,
                          const py::dtype& dtype) {
  const Taken own{name, index, py::reinterpret_borrow<py::object>(given)};
  if (type_of(given) != ndarray_type && type_of(given) != memmap_type) {
    throw BadType(own.label(), " is a ", Py_TYPE(given.ptr())->tp_name,
                  "; it must be a plain NumPy array");
  }
  const auto array = py::reinterpret_borrow<py::array>(given);
  const Shape found(array.shape(), array.ndim());
  if (found != shape || !array.dtype().equal(dtype)) {
    throw BadValue(own.label(), " has shape ", found.str(), " and dtype ",
                   std::string(py::str(array.dtype())), "; this call's result has shape ",
                   shape.str(), " and dtype ", std::string(py::str(py::handle(dtype))));
  }
  const auto [low, high] = extent(array);
  if (!array.writeable() || (array.flags() & py::array::c_style) == 0 ||
      low % dtype.alignment() != 0) {
    throw BadValue(own.label(), " must be writeable, aligned and contiguous in C order");
  }
  for (std::size_t i = 0; i < count_; ++i) {
    const auto other = extent(py::reinterpret_borrow<py::array>(taken_[i].array));
    if (low < other.second && other.first < high) {
      throw BadValue(own.label(), " shares memory with ", taken_[i].label(),
                     "; it must have its own");
    }
  }
  taken_[count_++] = own;
  return data_of<void>(array);
}

}  // namespace cfma::bindings
