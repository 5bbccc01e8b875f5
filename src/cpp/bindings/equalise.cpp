// cfma._core.equalise: the plans of complex links' frames, for the theory and the planners.
#include <pybind11/complex.h>

#include <algorithm>
#include <complex>

#include "bindings/channel_state.hpp"
#include "equalise/whitener.hpp"

namespace cfma::bindings {
namespace {

using Matrices = Array<std::complex<double>>;

Freedom freedom_of(const std::string& scheme) {
  if (scheme == "cfma") return Freedom::unimodular;
  if (scheme == "sic") return Freedom::permutation;
  if (scheme == "mmse") return Freedom::none;
  throw py::value_error("scheme must be cfma, sic or mmse");
}

// Each frame's stage noises and integer matrix without any rounding, as the theory has them.
py::tuple ideal_plans(const Matrices& gains, const std::vector<double>& scales,
                      const std::string& scheme) {
  constexpr std::size_t kBetweenSignals = 4096;
  const std::size_t users = scales.size();
  if (gains.ndim() != 3 || std::cmp_not_equal(gains.shape(2), users)) {
    throw py::value_error("the gains must be (frames, antennas, users)");
  }
  const auto frames = static_cast<std::size_t>(gains.shape(0));
  const auto antennas = static_cast<std::size_t>(gains.shape(1));
  validate(EqualiserSpec{antennas, scales, std::vector<Complex>(users)});
  const Freedom freedom = freedom_of(scheme);
  const Array<double> noise({frames, users});
  const Matrices coefficients({frames, users, users});
  {
    const Released released;
    for (std::size_t f = 0; f < frames; ++f) {
      if ((f + 1) % kBetweenSignals == 0) check_signals();
      successive_noise(data_of<Complex>(gains) + f * antennas * users, antennas, scales, freedom,
                       data_of<double>(noise) + f * users,
                       data_of<Complex>(coefficients) + f * users * users);
    }
  }
  return py::make_tuple(noise, coefficients);
}

// What a receiver would plan for these gains in unit noise, for a code that has no link yet.
py::tuple forecast_gains(const py::array& gains, const std::vector<double>& scales,
                         const std::vector<std::complex<double>>& phases, double amplitude,
                         int frac_bits, int top, const std::string& scheme, std::size_t n,
                         const std::string& backend) {
  EqualiserSpec spec{static_cast<std::size_t>(gains.shape(1)),
                     scales,
                     {},
                     amplitude,
                     frac_bits,
                     freedom_of(scheme),
                     0,
                     gains.ndim() == 4,
                     top};
  for (const auto phase : phases) spec.phases.push_back({phase.real(), phase.imag()});
  validate(spec);
  const GivenChannel channel(spec, gains, nullptr, py::float_(1.0), nullptr);
  return forecast_arrays(spec, channel, 1, [&](const Batch& batch, const Forecast& out) {
    forecast_frames(spec, n, backend_from_name(backend), batch, channel.state(), out);
  });
}

// The means of some tabulated functions over each row of values. A value's row of the table is
// given by the upper bits of its float, which bins the values about evenly in their logarithm.
Array<double> binned_means(const Array<double>& values, const Array<double>& table, int shift,
                           int first) {
  const Shape rows(values.shape(), values.ndim() - 1);
  const auto count = static_cast<std::size_t>(values.shape(values.ndim() - 1));
  const auto bins = static_cast<int>(table.shape(0));
  const auto columns = static_cast<std::size_t>(table.shape(1));
  const py::array means = OutputArrays::make<double>(rows + Shape{columns});
  const double* value = values.data();
  for (std::size_t row = 0; row < rows.product(); ++row) {
    double* const mean =
        std::fill_n(data_of<double>(means) + row * columns, columns, 0.0) - columns;
    for (std::size_t i = 0; i < count; ++i) {
      const int bin = (std::bit_cast<std::int32_t>(static_cast<float>(*value++)) >> shift) - first;
      const double* const entries = data_of<double>(table) + std::clamp(bin, 0, bins - 1) * columns;
      for (std::size_t j = 0; j < columns; ++j) mean[j] += entries[j];
    }
    for (std::size_t j = 0; j < columns; ++j) mean[j] /= static_cast<double>(count);
  }
  return means;
}

const Submodule kEqualise("equalise", [](py::module_& module) {
  module.def("successive_noise", ideal_plans);
  module.def("binned_means", binned_means);
  module.def("forecast", forecast_gains);
});

}  // namespace
}  // namespace cfma::bindings
