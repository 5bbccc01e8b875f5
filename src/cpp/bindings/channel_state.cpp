#include "bindings/channel_state.hpp"

#include <complex>

namespace cfma::bindings {
namespace {

std::string each_of(const Shape& frames) {
  return frames.axes() > 0 ? text("each of the ", frames.str(), " frames, or broadcast to them")
                           : "the one frame";
}

}  // namespace

GivenChannel::GivenChannel(const EqualiserSpec& spec, py::handle h, const FrameArray* fixed,
                           py::handle noise_var, const Shape* frames) {
  Shape values =
      fixed != nullptr ? Shape{} : take_matrices(spec, "h", h, spec.antennas, "antennas");
  if (PyFloat_Check(noise_var.ptr())) {
    plain_noise_ = PyFloat_AsDouble(noise_var.ptr());
  } else if (int overflow = 0; !PyLong_CheckExact(noise_var.ptr()) ||
                               PyLong_AsLongAndOverflow(noise_var.ptr(), &overflow) != 1) {
    given_noise_.emplace("noise_var", noise_var).require_kind("iuf", "real");
  }
  Shape each_noise;
  if (spec.wideband) {
    // Gains that hold for the frame may meet noise that does not.
    if (state_.runs == 1 && given_noise_) {
      state_.runs = std::max<std::size_t>(given_noise_->last(), 1);
      runs_name_ = "noise_var";
    }
    values = {spec.antennas, spec.users(), state_.runs};
    each_noise = {spec.antennas, state_.runs};
  }
  if (frames != nullptr) {
    frames_ = *frames;
  } else {
    if (given_matrices_) frames_ = given_matrices_->leading(values.axes());
    if (given_noise_) frames_ = frames_.broadcast(given_noise_->leading(each_noise.axes()));
  }
  if (fixed != nullptr) {
    state_.matrices = &matrices_.emplace(*fixed);
  } else {
    view_matrices(values);
  }
  if (!given_noise_) {
    state_.noise_var = &noise_.emplace("noise_var", &plain_noise_, Element::of<double>());
  } else if (given_noise_->broadcasts_to(frames_ + each_noise)) {
    state_.noise_var = &noise_.emplace(given_noise_->frames(frames_, each_noise));
  } else if (spec.wideband) {
    throw given_noise_->refuse_shape("it must be a number, or broadcast to ",
                                     (frames_ + each_noise).str(),
                                     ", which is (..., antennas, runs)");
  } else {
    throw given_noise_->refuse_shape("it must have one value for ", each_of(frames_));
  }
}

GivenChannel::GivenChannel(const EqualiserSpec& spec, py::handle covariance, const Shape& frames)
    : frames_(frames), runs_name_("covariance") {
  view_matrices(take_matrices(spec, "covariance", covariance, spec.users(), "users"));
}

// Checks the gains or the covariances, and returns the shape of one frame's values.
Shape GivenChannel::take_matrices(const EqualiserSpec& spec, const char* name, py::handle value,
                                  std::size_t rows, const char* axes) {
  const Input& given = given_matrices_.emplace(name, value);
  given.require_kind("iufc", "numeric");
  Shape values{rows, spec.users()};
  if (spec.wideband) values.append({state_.runs = given.last()});
  if (!given.ends_with(values)) {
    const char* const runs = spec.wideband ? ", runs)" : ")";
    throw given.refuse_shape("it must be (..., ", rows, ", ", spec.users(), runs,
                             ", which is (..., ", axes, ", users", runs);
  }
  return values;
}

void GivenChannel::view_matrices(const Shape& values) {
  Input& given = given_matrices_.value();  // NOLINT(bugprone-unchecked-optional-access)
  if (!given.broadcasts_to(frames_ + values)) {
    throw given.refuse_shape("it must have one matrix for ", each_of(frames_));
  }
  state_.matrices = &matrices_.emplace(given.frames(frames_, values, true));
}

void GivenChannel::keep_apart(OutputArrays& outputs) const {
  if (given_matrices_) outputs.keep_apart(*given_matrices_);
  if (given_noise_) outputs.keep_apart(*given_noise_);
}

py::tuple forecast_arrays(const EqualiserSpec& spec, const GivenChannel& channel,
                          std::size_t threads,
                          const std::function<void(const Batch&, const Forecast&)>& run) {
  const Shape stages = channel.frames() + Shape{spec.users()};
  const py::array coefficients =
      OutputArrays::make<std::complex<double>>(stages + Shape{spec.users()});
  const py::array noise =
      OutputArrays::make<double>(spec.wideband ? stages + Shape{channel.state().runs} : stages);
  const py::array purity = OutputArrays::make<double>(stages);
  const py::array needs = OutputArrays::make<std::uint8_t>(stages);
  const Forecast out{data_of<Complex>(coefficients), data_of<double>(noise),
                     data_of<double>(purity), data_of<std::uint8_t>(needs)};
  {
    const Released released;
    run({channel.frames().product(), 0, nullptr, threads, check_signals}, out);
  }
  return py::make_tuple(coefficients, noise, purity, needs);
}

}  // namespace cfma::bindings
