// cfma._core.channel: noise, fading, and the outage bound of wideband gains.
#include <pybind11/complex.h>

#include <array>
#include <complex>
#include <string>

#include "bindings/bindings.hpp"
#include "channel/capacity.hpp"
#include "channel/faded.hpp"
#include "channel/noise.hpp"
#include "channel/product.hpp"

namespace cfma::bindings {
namespace {

using Pairs = Array<std::complex<float>>;
using StridedPairs = py::array_t<std::complex<float>, 0>;

std::size_t length(const py::array& array, py::ssize_t axis) {
  return static_cast<std::size_t>(array.shape(axis));
}

const float* floats(const py::array& array) { return static_cast<const float*>(array.data()); }

// The floats from one entry of an axis to the next.
std::size_t step(const py::array& array, py::ssize_t axis) {
  if (array.shape(axis) <= 1) return 0;
  const py::ssize_t bytes = array.strides(axis);
  if (bytes < 0 || bytes % 4 != 0) throw py::value_error("an array has an odd stride");
  return static_cast<std::size_t>(bytes) / 4;
}

void run_channel(Array<float> out, const std::vector<Array<float>>& signals,
                 const std::vector<float>& gains, float sigma,
                 const std::array<std::uint32_t, 4>& key, std::uint64_t first_group,
                 const std::string& backend_name) {
  const Backend backend = backend_from_name(backend_name);
  if (signals.size() != gains.size()) throw py::value_error("each signal needs one gain");
  std::vector<const float*> pointers;
  for (const auto& signal : signals) {
    if (signal.size() != out.size()) throw py::value_error("a signal differs in size from out");
    pointers.push_back(signal.data());
  }
  const GaussianChannel channel{.key = {key[0], key[1], key[2], key[3]},
                                .first_group = first_group,
                                .sigma = sigma,
                                .inputs = gains.size(),
                                .signals = pointers.data(),
                                .gains = gains.data()};
  float* samples = out.mutable_data();
  const auto count = static_cast<std::size_t>(out.size());
  const Released released;
  CFMA_KERNEL(backend, gaussian_channel)(channel, samples, count);
}

bool add_faded(Pairs out, const std::vector<Pairs>& signals, const Pairs& gains,
               const py::array_t<float, 0>& deviations, const std::array<std::uint32_t, 4>& key,
               std::uint64_t first_frame, const std::string& backend_name) {
  const Backend backend = backend_from_name(backend_name);
  FadedChannel channel{.key = {key[0], key[1], key[2], key[3]},
                       .first_frame = first_frame,
                       .frames = length(out, 0),
                       .antennas = length(out, 1),
                       .users = signals.size(),
                       .n = length(out, 2),
                       .runs = length(gains, 3),
                       .gains = floats(gains),
                       .gains_frame_step = step(gains, 0),
                       .deviations = deviations.data()};
  if (channel.runs == 0 || channel.n % channel.runs != 0) {
    throw py::value_error("the runs must divide n");
  }
  check_shape(out, {channel.frames, channel.antennas, channel.n});
  check_shape(gains, {length(gains, 0) == 1 ? 1 : channel.frames, channel.antennas, channel.users,
                      channel.runs});
  check_shape(deviations, {channel.frames, channel.antennas, channel.runs});
  for (int axis = 0; axis < 3; ++axis) channel.deviation_steps[axis] = step(deviations, axis);
  std::vector<const float*> sent;
  for (const Pairs& signal : signals) {
    check_shape(signal, {channel.frames, channel.n});
    sent.push_back(floats(signal));
  }
  channel.signals = sent.data();
  auto* const y = reinterpret_cast<float*>(out.mutable_data());
  const Released released;
  return CFMA_KERNEL(backend, faded_channel)(channel, y);
}

void products(Pairs out, const StridedPairs& left, const StridedPairs& right,
              const std::string& backend_name) {
  const Backend backend = backend_from_name(backend_name);
  const std::size_t count = length(out, 0);
  const MatrixProduct shape{.rows = length(out, 1),
                            .terms = length(left, 2),
                            .columns = length(out, 2),
                            .left_row_step = step(left, 1),
                            .left_term_step = step(left, 2),
                            .right_term_step = step(right, 1)};
  check_shape(out, {count, shape.rows, shape.columns});
  check_shape(left, {length(left, 0) == 1 ? 1 : count, shape.rows, shape.terms});
  check_shape(right, {length(right, 0) == 1 ? 1 : count, shape.terms, shape.columns});
  if (out.size() == 0) return;
  if (shape.columns > 1 && step(right, 2) != 2) throw py::value_error("a row has gaps");
  const float* const lefts = floats(left);
  const float* const rights = floats(right);
  const std::size_t left_step = step(left, 0);
  const std::size_t right_step = step(right, 0);
  auto* const results = reinterpret_cast<float*>(out.mutable_data());
  const Released released;
  for (std::size_t i = 0; i < count; ++i) {
    CFMA_KERNEL(backend, matrix_product)(shape, lefts + i * left_step, rights + i * right_step,
                                         results + 2 * i * shape.rows * shape.columns);
  }
}

Array<double> min_powers(const Pairs& gains, const std::vector<double>& rates,
                         const std::string& backend_name) {
  const Backend backend = backend_from_name(backend_name);
  const WidebandGains draws{floats(gains), length(gains, 0), length(gains, 1), rates.size(),
                            length(gains, 3)};
  check_shape(gains, {draws.count, draws.antennas, draws.users, draws.runs});
  if (draws.users == 0 || draws.users > kMaxCapacityUsers || draws.runs == 0) {
    throw py::value_error("the gains need 1 to 8 users, and a run");
  }
  Array<double> powers(gains.shape(0));
  double* const found = powers.mutable_data();
  {
    const Released released;
    CFMA_KERNEL(backend, wideband_min_power)(draws, rates.data(), found);
  }
  return powers;
}

void bind_channel(py::module_& module) {
  using py::arg;
  module.def("gaussian_channel", &run_channel, arg("out").noconvert(), arg("signals"), arg("gains"),
             arg("sigma"), arg("key"), arg("first_group"), arg("backend"));
  module.def("add_faded", &add_faded, arg("out").noconvert(), arg("signals"), arg("gains"),
             arg("deviations"), arg("key"), arg("first_frame"), arg("backend"));
  module.def("products", &products, arg("out").noconvert(), arg("left"), arg("right"),
             arg("backend"));
  module.def("wideband_min_power", &min_powers, arg("gains"), arg("rates"), arg("backend"));
}

const Submodule kChannel("channel", bind_channel);

}  // namespace
}  // namespace cfma::bindings
