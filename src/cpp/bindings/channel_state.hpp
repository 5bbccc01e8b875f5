// A complex link's gains and noise, or an equaliser's covariances, as Python gives them.
#pragma once

#include <optional>

#include "bindings/arrays.hpp"
#include "equalise/equaliser.hpp"

namespace cfma::bindings {

// Checks those arguments, and keeps alive the arrays that its ChannelState points to.
class GivenChannel {
 public:
  // `fixed` stands in for an `h` of None. If `frames` is null, the arrays' shapes set them.
  GivenChannel(const EqualiserSpec& spec, py::handle h, const FrameArray* fixed,
               py::handle noise_var, const Shape* frames);
  GivenChannel(const EqualiserSpec& spec, py::handle covariance, const Shape& frames);
  GivenChannel(const GivenChannel&) = delete;

  const ChannelState& state() const { return state_; }
  const Shape& frames() const { return frames_; }
  const char* runs_name() const { return runs_name_; }  // The argument that sets the runs.
  void keep_apart(OutputArrays& outputs) const;

 private:
  Shape take_matrices(const EqualiserSpec& spec, const char* name, py::handle value,
                      std::size_t rows, const char* axes);
  void view_matrices(const Shape& values);

  Shape frames_;
  const char* runs_name_ = "h";
  std::optional<Input> given_matrices_;
  std::optional<Input> given_noise_;
  double plain_noise_ = 1;
  std::optional<FrameArray> matrices_;
  std::optional<FrameArray> noise_;
  ChannelState state_;
};

// Calls run(batch, forecast) without the GIL, and returns the arrays of that Forecast.
py::tuple forecast_arrays(const EqualiserSpec& spec, const GivenChannel& channel,
                          std::size_t threads,
                          const std::function<void(const Batch&, const Forecast&)>& run);

}  // namespace cfma::bindings
