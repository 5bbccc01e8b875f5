// cfma._core.receivers: the one way from Python's arguments to a link's receiver.
#include <algorithm>

#include "bindings/channel_state.hpp"
#include "link/receiver.hpp"
#include "runtime/frames.hpp"

namespace cfma::bindings {
namespace {

// Warns of offset-binary counts that were never centred. Dithered samples are negative half of the
// time, so Python only looks into those that start without a negative value.
void warn_of_offset(const Input& given, const FrameArray& samples, std::size_t parts) {
  const auto starts_signed = [&](const auto* frame) {
    const std::size_t size = frame != nullptr ? std::min<std::size_t>(samples.frame_size(), 32) : 0;
    for (std::size_t i = 0; i < size; i += parts) {
      if (frame[i] < 0) return true;
    }
    return false;
  };
  if (given.array().size() == 0 || starts_signed(samples.in_place<std::int16_t>(0)) ||
      starts_signed(samples.in_place<float>(0)) || starts_signed(samples.in_place<double>(0))) {
    return;
  }
  const std::size_t size = samples.frame_size() / (given.kind() == 'c' ? 2 : 1);
  call_util("warn_of_offset", py::make_tuple(given.name(), given.array(), size));
}

// One call's frames, and the arrays that it fills.
class Call {
 public:
  Call(const Input& samples, const Shape& frames, py::handle first_frame, py::handle frame_numbers,
       std::size_t users, std::size_t threads)
      : frames(frames),
        batch(numbered_batch(frames, first_frame, frame_numbers, users, threads, numbers_)) {
    arrays.keep_apart(samples);
  }

  // The fields of a Decoded, and where they lie: new ones, or those in `out`. With `one_flag`, each
  // of `user_passed` is `passed` itself.
  py::tuple take_results(const link::Outputs& outputs, bool packed, bool one_flag, py::handle out) {
    const std::size_t count = outputs.bits.size();
    const bool is_new = out.is_none();
    const auto field = [&](const char* name) {
      return is_new ? py::none() : py::object(out.attr(name));
    };
    const auto take = [&]<class T>(const char* name, int index, py::object& array,
                                   const Shape& shape, T*& to) {
      if (is_new) array = OutputArrays::make<T>(shape);
      to = is_new ? data_of<T>(py::reinterpret_borrow<py::array>(array))
                  : arrays.claim<T>(name, index, array, shape);
    };
    const auto for_each = [&](const char* name, const py::object& given, auto use) {
      if (!is_new && !((py::isinstance<py::tuple>(given) || py::isinstance<py::list>(given)) &&
                       py::len(given) == count)) {
        throw BadValue(name, " must be a tuple of ", count, " arrays, as this receiver returns");
      }
      py::tuple all(count);
      for (std::size_t k = 0; k < count; ++k) {
        py::object array = is_new ? py::object() : given.cast<py::sequence>()[k];
        use(static_cast<int>(k), array);
        all[k] = std::move(array);
      }
      return py::object(all);
    };
    decoded.packed = packed;
    const py::object bits = for_each("out.bits", field("bits"), [&](int k, py::object& array) {
      const std::size_t size = packed ? packed_size(outputs.bits[k]) : outputs.bits[k];
      take("out.bits", k, array, frames + Shape{size}, decoded.messages[k]);
    });
    py::object passed = field("passed");
    py::object each = field("user_passed");
    if (outputs.has_checks) {
      take("out.passed", -1, passed, frames, decoded.passed);
      each = for_each("out.user_passed", each, [&](int k, py::object& array) {
        if (!one_flag) return take("out.user_passed", k, array, frames, decoded.user_passed[k]);
        if (!is_new && !array.is(passed)) {
          throw BadValue("out.user_passed[", k,
                         "] must be out.passed itself, on a real-valued link");
        }
        array = passed;
      });
    } else if (!passed.is_none() || !each.is_none()) {
      throw BadValue("out.passed and out.user_passed must be None: this link has no check");
    }
    return py::make_tuple(bits, passed, each);
  }

  // Room for the seconds of so many steps, which then run on one thread.
  Array<double> time_steps(std::size_t steps) {
    Array<double> seconds(static_cast<py::ssize_t>(steps));
    decoded.seconds = std::fill_n(seconds.mutable_data(), steps, 0.0) - steps;
    batch.threads = 1;
    return seconds;
  }

  template <class T>
  T* trace_array(py::list& all, const Shape& before, const Shape& after) const {
    const py::array array = OutputArrays::make<T>(before + frames + after);
    all.append(array);
    return data_of<T>(array);
  }

 private:
  py::object numbers_;

 public:
  const Shape frames;
  Batch batch;
  OutputArrays arrays;
  Decoded decoded;
};

// What a call returns in place of its bits: the trace for `trace`, or the seconds for `profile`.
enum class Extra : std::uint8_t { none, trace, seconds };

class BoundRealReceiver {
 public:
  BoundRealReceiver(const link::Link& link, const link::ReceiverSettings& settings,
                    std::size_t threads)
      : core_(link, settings), threads_(threads), is_dirty_(!link.interference.empty()) {}

  const auto& taps() const { return core_.taps(); }

  template <Extra kExtra>
  py::object decode(py::handle y, py::handle first_frame, py::handle frame_numbers, py::handle h,
                    py::handle noise_var, bool packed, py::handle out) const {
    if (!h.is_none() || !noise_var.is(one_)) {
      call_util("refuse_frame_gains", py::make_tuple(h, noise_var));
    }
    Input given("y", y);
    given.require_frames(core_.n(), "samples", "if");
    Call call(given, given.leading(1), first_frame, frame_numbers, core_.users(), threads_);
    const FrameArray samples = given.frames(call.frames, {core_.n()});
    if (!is_dirty_) warn_of_offset(given, samples, 1);  // Known interference may have any mean.
    const py::object bits = call.take_results(core_.outputs(), packed, true, out);
    py::object result = bits;
    std::int16_t* trace = nullptr;
    if constexpr (kExtra == Extra::seconds) result = call.time_steps(profile_steps(core_.stages()));
    if constexpr (kExtra == Extra::trace) {
      py::list all;
      trace = call.trace_array<std::int16_t>(all, {trace_planes(core_.users(), core_.stages())},
                                             {core_.n()});
      result = std::move(all);
    }
    const Released released;
    core_.decode(call.batch, samples, call.decoded, trace);
    return result;
  }

 private:
  link::RealReceiver core_;
  std::size_t threads_;
  bool is_dirty_;
  py::int_ one_{1};
};

class BoundComplexReceiver {
 public:
  BoundComplexReceiver(const link::Link& link, const link::ReceiverSettings& settings,
                       std::size_t threads)
      : core_(link, settings), spec_(core_.equaliser()), threads_(threads) {}

  template <Extra kExtra>
  py::object decode(py::handle y, py::handle first_frame, py::handle frame_numbers, py::handle h,
                    py::handle noise_var, bool packed, py::handle out) const {
    Input given("y", y);
    const Shape frame = frame_shape(given, spec_.antennas, "antennas");
    Call call(given, given.leading(frame.axes()), first_frame, frame_numbers, spec_.users(),
              threads_);
    const FrameArray samples = given.frames(call.frames, frame);
    warn_of_offset(given, samples, 2);
    return run<kExtra>(call, samples, gains(h, noise_var, &call.frames), packed, out);
  }

  py::object decode_estimates(py::handle x_hat, py::handle first_frame, py::handle frame_numbers,
                              py::handle covariance, bool packed, py::handle out) const {
    Input given("x_hat", x_hat);
    const Shape frame = frame_shape(given, spec_.users(), "users");
    Call call(given, given.leading(frame.axes()), first_frame, frame_numbers, spec_.users(),
              threads_);
    return run<Extra::none>(call, given.frames(call.frames, frame),
                            {spec_, covariance, call.frames}, packed, out);
  }

  py::tuple forecast(py::handle h, py::handle noise_var) const {
    const GivenChannel channel = gains(h, noise_var, nullptr);
    core_.check_runs(channel.state().runs, channel.runs_name());
    return forecast_arrays(spec_, channel, threads_, [&](const Batch& batch, const Forecast& out) {
      core_.forecast(batch, channel.state(), out);
    });
  }

 private:
  Shape frame_shape(const Input& given, std::size_t rows, const char* of) const {
    const bool are_counts = given.kind() == 'i' && core_.takes_counts();
    given.require_kind(are_counts ? "i" : "c",
                       "complex, or signed counts of I and Q for a receiver with an adc_step");
    Shape frame{rows, core_.n()};
    if (are_counts) frame.append({2});
    if (given.ends_with(frame)) return frame;
    throw given.refuse_shape("it must be ", frame.str("..."), ", which is (..., ", of,
                             are_counts ? ", n, I and Q)" : ", n)");
  }

  GivenChannel gains(py::handle h, py::handle noise_var, const Shape* frames) const {
    if (!h.is_none()) return {spec_, h, nullptr, noise_var, frames};
    const FrameArray fixed = core_.fixed_gains();
    return {spec_, h, &fixed, noise_var, frames};
  }

  template <Extra kExtra>
  py::object run(Call& call, const FrameArray& samples, const GivenChannel& channel, bool packed,
                 py::handle out) const {
    core_.check_runs(channel.state().runs, channel.runs_name());
    channel.keep_apart(call.arrays);
    const py::object bits = call.take_results(core_.outputs(), packed, false, out);
    py::object result = bits;
    ComplexTrace trace{};
    if constexpr (kExtra == Extra::seconds)
      result = call.time_steps(2 + profile_steps(spec_.users()));
    if constexpr (kExtra == Extra::trace) result = trace_arrays(call, channel.state().runs, trace);
    const Released released;
    core_.decode(call.batch, samples, channel.state(), call.decoded,
                 kExtra == Extra::trace ? &trace : nullptr);
    return result;
  }

  // Makes the arrays of a trace, in the order of ComplexTrace, and points `trace` at them.
  py::list trace_arrays(const Call& call, std::size_t runs, ComplexTrace& trace) const {
    const std::size_t users = spec_.users();
    const std::size_t n = core_.n();
    py::list all;
    const auto counts = [&](const Shape& before, const Shape& after) {
      return call.trace_array<std::int16_t>(all, before, after);
    };
    const auto pairs = [&](const Shape& each) {
      return reinterpret_cast<Complex16*>(counts({}, each + Shape{2}));
    };
    trace = {{counts({}, {spec_.antennas, n, 2}),
              call.trace_array<double>(all, {}, {spec_.antennas, runs}),
              pairs({users, spec_.antennas, runs}), counts({}, {users, runs})},
             counts({users}, {n, 2}),
             counts({complex_trace_planes(users)}, {n, 2}),
             pairs({traced_tables(spec_), runs}),
             pairs({2, users, users})};
    return all;
  }

  link::ComplexReceiver core_;
  const EqualiserSpec& spec_;
  std::size_t threads_;
};

template <class Bound>
auto bind_receiver(py::module_& module, const char* name) {
  return py::class_<Bound>(module, name)
      .def(py::init([](const link::Link& link, std::size_t threads, const std::string& backend,
                       std::optional<double> adc_step, int llr_bits, unsigned silent,
                       std::size_t list_size, std::size_t antennas) {
        if (link.is_complex != std::is_same_v<Bound, BoundComplexReceiver>) {
          throw py::type_error("the receiver is not of its link's kind");
        }
        const link::ReceiverSettings settings{
            backend_from_name(backend), 0, adc_step, llr_bits, silent, list_size, antennas};
        return std::make_unique<Bound>(link, settings, threads);
      }))
      .def("decode", &Bound::template decode<Extra::none>)
      .def("trace", &Bound::template decode<Extra::trace>)
      .def("profile", &Bound::template decode<Extra::seconds>);
}

const Submodule kReceivers("receivers", [](py::module_& module) {
  bind_receiver<BoundRealReceiver>(module, "RealReceiver").def("taps", &BoundRealReceiver::taps);
  bind_receiver<BoundComplexReceiver>(module, "ComplexReceiver")
      .def("decode_estimates", &BoundComplexReceiver::decode_estimates)
      .def("forecast", &BoundComplexReceiver::forecast);
});

}  // namespace
}  // namespace cfma::bindings
