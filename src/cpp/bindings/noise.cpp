#include "channel/noise.hpp"

#include <array>
#include <string>

#include "bindings/bindings.hpp"

namespace cfma::bindings {
namespace {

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

void bind_noise(py::module_& module) {
  module.def("gaussian_channel", &run_channel, py::arg("out").noconvert(), py::arg("signals"),
             py::arg("gains"), py::arg("sigma"), py::arg("key"), py::arg("first_group"),
             py::arg("backend"));
}

const Submodule noise("noise", bind_noise);

}  // namespace
}  // namespace cfma::bindings
