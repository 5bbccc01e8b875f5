// cfma._core.shortcut: the usual call of a receiver's decode, with no Python in between.
//
// One frame takes less time than Python's checks of its arguments would. A shortcut takes only
// arrays that the core can use as they lie, and returns None for anything else, bad input included.
// The Python layer then converts it, or says what is wrong.
#include <algorithm>
#include <array>
#include <complex>
#include <stdexcept>

#include "bindings/bindings.hpp"
#include "bindings/plain_array.hpp"
#include "codec/complex_receiver.hpp"
#include "codec/receiver.hpp"
#include "runtime/frames.hpp"

namespace cfma::bindings {
namespace {

// Dithered samples are negative half of the time. Python looks into those that start otherwise.
constexpr std::size_t kSignsToSee = 32;

enum class FlagArrays : std::uint8_t { none, one, each_user };

// What the shortcuts of real and complex links share: the frames' numbers, and the result.
class Shortcut {
 public:
  Shortcut(py::type decoded, std::vector<std::size_t> bits, FlagArrays flags, std::size_t threads)
      : decoded_(std::move(decoded)), bits_(std::move(bits)), flags_(flags), threads_(threads) {}

 protected:
  // The arrays of one call. It holds the outputs, so that no other thread can free them.
  struct Call {
    Axes frames;
    Batch batch;
    bool packed = false;
    py::object result;
    py::object fields[3];
    std::vector<PlainArray> arrays;  // The inputs, and then the outputs.
    std::vector<std::uint8_t*> messages;
    bool* passed = nullptr;
    bool* user_passed[kMaxUsers] = {};
  };

  // Once the call has its frames and its inputs. False where the shortcut does not apply.
  bool prepare(Call& call, py::handle first_frame, py::handle packed, py::handle out) const {
    if (!PyLong_CheckExact(first_frame.ptr()) || !PyBool_Check(packed.ptr())) return false;
    int overflow = 0;
    const long long first = PyLong_AsLongLongAndOverflow(first_frame.ptr(), &overflow);
    if (first < 0) return false;
    call.batch = {call.frames.product(), static_cast<std::uint64_t>(first), nullptr, threads_,
                  check_signals};
    call.packed = packed.ptr() == Py_True;
    call.result = out.is_none() ? new_result(call) : py::reinterpret_borrow<py::object>(out);
    return Py_TYPE(call.result.ptr()) == decoded_type() && find_outputs(call);
  }

  // False if the core refuses a value.
  template <class Core, class Job>
  static bool run(const Core& core, const Call& call, const Job& job) {
    const Released released;
    try {
      core.decode(call.batch, job);
    } catch (const std::invalid_argument&) {
      return false;
    }
    return true;
  }

  template <class Sample>
  static bool starts_signed(const Sample* samples, std::size_t size, std::size_t stride) {
    for (std::size_t i = 0; i < std::min(size, kSignsToSee); ++i) {
      if (samples[i * stride] < 0) return true;
    }
    return false;
  }

 private:
  PyTypeObject* decoded_type() const { return reinterpret_cast<PyTypeObject*>(decoded_.ptr()); }

  Axes message_shape(const Call& call, std::size_t k) const {
    return call.frames.and_then(call.packed ? packed_size(bits_[k]) : bits_[k]);
  }

  static py::object owned(PyObject* object) {
    if (object == nullptr) throw py::error_already_set();
    return py::reinterpret_steal<py::object>(object);
  }

  // py::array would allocate its shape and strides first.
  static py::object new_array(const py::dtype& dtype, Axes axes) {
    const auto& api = py::detail::npy_api::get();
    return owned(api.PyArray_NewFromDescr_(
        api.PyArray_Type_, dtype.inc_ref().ptr(), static_cast<int>(axes.count),
        reinterpret_cast<Py_intptr_t*>(axes.sizes.data()), nullptr, nullptr, 0, nullptr));
  }

  py::object new_result(const Call& call) const {
    const auto for_each_user = [&](auto make) {
      py::tuple all(bits_.size());
      for (std::size_t k = 0; k < bits_.size(); ++k) all[k] = make(k);
      return all;
    };
    py::object fields[3] = {
        for_each_user([&](std::size_t k) { return new_array(byte_, message_shape(call, k)); }),
        py::none(), py::none()};
    if (flags_ != FlagArrays::none) {
      fields[1] = new_array(bool_, call.frames);
      fields[2] = for_each_user([&](std::size_t /*k*/) {
        return flags_ == FlagArrays::one ? fields[1] : new_array(bool_, call.frames);
      });
    }
    // As the __init__ of a frozen dataclass does.
    py::object result = owned(decoded_type()->tp_new(decoded_type(), no_arguments_.ptr(), nullptr));
    for (std::size_t i = 0; i < 3; ++i) {
      if (PyObject_GenericSetAttr(result.ptr(), names_[i].ptr(), fields[i].ptr()) != 0) {
        throw py::error_already_set();
      }
    }
    return result;
  }

  // Null unless the object can take this output, and lies apart from the call's other arrays.
  template <class T>
  static T* claim(Call& call, py::handle object, const Axes& shape) {
    const PlainArray array(object);
    const auto overlaps = [&](const PlainArray& other) { return array.overlaps(other); };
    if (!array.holds<T>() || !array.writeable() || !array.has_shape(shape) ||
        std::ranges::any_of(call.arrays, overlaps)) {
      return nullptr;
    }
    call.arrays.push_back(array);
    return array.data<T>();
  }

  bool find_outputs(Call& call) const {
    for (std::size_t i = 0; i < 3; ++i) call.fields[i] = py::getattr(call.result, names_[i]);
    const auto& [bits, passed, user_passed] = call.fields;
    const auto is_for_each_user = [&](const py::object& all) {
      return PyTuple_CheckExact(all.ptr()) && py::len(all) == bits_.size();
    };
    const auto item = [](const py::object& all, std::size_t k) {
      return py::handle(PyTuple_GetItem(all.ptr(), static_cast<py::ssize_t>(k)));
    };
    if (!is_for_each_user(bits)) return false;
    call.messages.resize(bits_.size());
    for (std::size_t k = 0; k < bits_.size(); ++k) {
      call.messages[k] = claim<std::uint8_t>(call, item(bits, k), message_shape(call, k));
      if (call.messages[k] == nullptr) return false;
    }
    if (flags_ == FlagArrays::none) return passed.is_none() && user_passed.is_none();
    call.passed = claim<bool>(call, passed, call.frames);
    if (call.passed == nullptr || !is_for_each_user(user_passed)) return false;
    for (std::size_t k = 0; k < bits_.size(); ++k) {
      if (flags_ == FlagArrays::one) {
        if (!item(user_passed, k).is(passed)) return false;
      } else {
        call.user_passed[k] = claim<bool>(call, item(user_passed, k), call.frames);
        if (call.user_passed[k] == nullptr) return false;
      }
    }
    return true;
  }

  static py::object interned(const char* name) { return owned(PyUnicode_InternFromString(name)); }

  py::type decoded_;
  std::vector<std::size_t> bits_;
  FlagArrays flags_;
  std::size_t threads_;
  py::object names_[3] = {interned("bits"), interned("passed"), interned("user_passed")};
  py::tuple no_arguments_;
  py::dtype byte_ = py::dtype::of<std::uint8_t>();
  py::dtype bool_ = py::dtype::of<bool>();
};

// The cores are made on first use, and until then the shortcut does not apply.
class RealShortcut : Shortcut {
 public:
  RealShortcut(py::type decoded, std::vector<std::size_t> bits, bool has_flags, std::size_t threads)
      : Shortcut(std::move(decoded), std::move(bits),
                 has_flags ? FlagArrays::one : FlagArrays::none, threads) {}

  void take_counts(const Receiver& core) { for_counts_ = &core; }
  void take_amplitudes(const Receiver& core, double gain) {
    for_amplitudes_ = &core;
    gain_ = gain;
  }

  py::object decode(py::handle y, py::handle first_frame, py::handle packed, py::handle out) const {
    const PlainArray samples(y);
    DecodeJob job;
    if (samples.holds<std::int16_t>()) {
      job.samples = samples.data<const std::int16_t>();
    } else if (samples.holds<float>()) {
      job.samples = samples.data<const float>();
    } else if (samples.holds<double>()) {
      job.samples = samples.data<const double>();
    } else {
      return py::none();
    }
    const Receiver* const core = samples.holds<std::int16_t>() ? for_counts_ : for_amplitudes_;
    if (core == nullptr) return py::none();
    const std::size_t n = core->spec().format.n;
    Call call;
    call.arrays.reserve(2 + kMaxUsers);
    call.arrays.push_back(samples);
    if (!samples.split(Axes{}.and_then(n), call.frames) ||
        !std::visit([&](const auto* all) { return starts_signed(all, n, 1); }, job.samples) ||
        !prepare(call, first_frame, packed, out)) {
      return py::none();
    }
    job.gain = gain_;
    job.messages = std::move(call.messages);
    job.packed = call.packed;
    job.passed = call.passed;
    return run(*core, call, job) ? call.result : py::none();
  }

 private:
  const Receiver* for_counts_ = nullptr;
  const Receiver* for_amplitudes_ = nullptr;
  double gain_ = 1;
};

class ComplexShortcut : Shortcut {
 public:
  // `adc_step` is 0 where there is none. `limits` are the largest gain, and the least and the
  // largest noise variance.
  ComplexShortcut(py::type decoded, std::vector<std::size_t> bits, bool has_flags,
                  std::size_t threads, double adc_step, std::array<double, 3> limits)
      : Shortcut(std::move(decoded), std::move(bits),
                 has_flags ? FlagArrays::each_user : FlagArrays::none, threads),
        adc_step_(adc_step),
        limits_(limits) {}

  void take(const ComplexReceiver& core) { core_ = &core; }

  py::object decode(py::handle y, py::handle first_frame, py::handle packed, py::handle h,
                    py::handle noise_var, py::handle out) const {
    if (core_ == nullptr) return py::none();
    Call call;
    ComplexDecodeJob job;
    Gains gains;
    call.arrays.reserve(3 + 2 * kMaxUsers);
    if (!take_samples(call, PlainArray(y), job) ||
        !take_gains(call, PlainArray(h), noise_var, gains) ||
        !prepare(call, first_frame, packed, out)) {
      return py::none();
    }
    job.channel = {gains.matrices.data(), gains.noise.data(), gains.noise.size() == 1,
                   job.samples.index() == 0 ? adc_step_ : 0};
    job.messages = std::move(call.messages);
    job.packed = call.packed;
    job.failed = reinterpret_cast<std::uint8_t*>(call.passed);
    if (!run(*core_, call, job)) return py::none();
    for (std::size_t f = 0; call.passed != nullptr && f < call.batch.frames; ++f) {
      const unsigned failed = job.failed[f] & ~core_->spec().plan.silent;
      for (std::size_t k = 0; k < job.messages.size(); ++k) {
        call.user_passed[k][f] = (failed >> k & 1) == 0;
      }
      call.passed[f] = failed == 0;
    }
    return call.result;
  }

 private:
  // A call with more gains is long enough to go through Python, which converts them in pieces.
  static constexpr std::size_t kMaxGains = 1 << 14;

  struct Gains {
    std::vector<Complex> matrices;
    std::vector<double> noise;  // One for each matrix.
  };

  bool take_samples(Call& call, const PlainArray& samples, ComplexDecodeJob& job) const {
    const std::size_t n = core_->spec().format.n;
    Axes frame = Axes{}.and_then(core_->spec().plan.inputs).and_then(n);
    if (samples.holds<std::int16_t>() && adc_step_ != 0) {
      job.samples = samples.data<const std::int16_t>();
      frame = frame.and_then(2);
    } else if (samples.holds<std::complex<float>>()) {
      job.samples = samples.data<const float>();
    } else if (samples.holds<std::complex<double>>()) {
      job.samples = samples.data<const double>();
    } else {
      return false;
    }
    call.arrays.push_back(samples);
    return samples.split(frame, call.frames) &&
           std::visit([&](const auto* all) { return starts_signed(all, n, 2); }, job.samples);
  }

  bool take_gains(Call& call, const PlainArray& h, py::handle noise_var, Gains& gains) const {
    const PlanSpec& plan = core_->spec().plan;
    const auto shape = [&](const Axes& frames) {
      return frames.and_then(plan.inputs).and_then(plan.scales.size());
    };
    const bool constant = h.has_shape(shape({}));
    const std::size_t size = shape(constant ? Axes{} : call.frames).product();
    if ((!constant && !h.has_shape(shape(call.frames))) || size > kMaxGains) return false;
    const auto widen = [&](const auto* from) {
      gains.matrices.resize(size);
      bool sane = true;
      for (std::size_t i = 0; i < size; ++i) {
        const Complex gain = gains.matrices[i] = {from[i].real(), from[i].imag()};
        sane = sane && std::abs(gain.re) <= limits_[0] && std::abs(gain.im) <= limits_[0];
      }
      return sane;
    };
    if (!(h.holds<std::complex<float>>() && widen(h.data<std::complex<float>>())) &&
        !(h.holds<std::complex<double>>() && widen(h.data<std::complex<double>>()))) {
      return false;
    }
    call.arrays.push_back(h);
    int overflow = 0;
    double variance = 0;
    if (PyFloat_Check(noise_var.ptr())) variance = PyFloat_AsDouble(noise_var.ptr());
    if (PyLong_CheckExact(noise_var.ptr())) {
      variance = static_cast<double>(PyLong_AsLongLongAndOverflow(noise_var.ptr(), &overflow));
    }
    gains.noise.assign(constant ? 1 : call.frames.product(), variance);
    return variance >= limits_[1] && variance <= limits_[2];
  }

  const ComplexReceiver* core_ = nullptr;
  double adc_step_;
  std::array<double, 3> limits_;
};

void bind_shortcut(py::module_& module) {
  using Sizes = std::vector<std::size_t>;
  py::class_<RealShortcut>(module, "RealShortcut")
      .def(py::init<py::type, Sizes, bool, std::size_t>())
      .def("take_counts", &RealShortcut::take_counts, py::keep_alive<1, 2>())
      .def("take_amplitudes", &RealShortcut::take_amplitudes, py::keep_alive<1, 2>())
      .def("decode", &RealShortcut::decode);
  py::class_<ComplexShortcut>(module, "ComplexShortcut")
      .def(py::init<py::type, Sizes, bool, std::size_t, double, std::array<double, 3>>())
      .def("take", &ComplexShortcut::take, py::keep_alive<1, 2>())
      .def("decode", &ComplexShortcut::decode);
}

const Submodule kShortcut("shortcut", bind_shortcut);

}  // namespace
}  // namespace cfma::bindings
