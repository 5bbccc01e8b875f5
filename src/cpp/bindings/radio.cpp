#include <pybind11/complex.h>

#include <algorithm>
#include <string>

#include "bindings/bindings.hpp"
#include "radio/aligned/front_end.hpp"
#include "radio/crc.hpp"
#include "radio/uplink/demodulator.hpp"
#include "radio/uplink/resample.hpp"
#include "radio/uplink/sums.hpp"

namespace cfma::bindings {
namespace {

using radio::SampleType;
using radio::aligned::FrontEnd;
using radio::uplink::Demodulator;
using ComplexFloats = Array<std::complex<float>>;
using ComplexDoubles = Array<std::complex<double>>;

SampleType type_of(const py::array& samples, std::size_t antennas = 1) {
  const bool integers = py::isinstance<Array<std::int16_t>>(samples);
  if (!(integers || py::isinstance<Array<float>>(samples)) || samples.ndim() != 2 ||
      static_cast<std::size_t>(samples.shape(1)) != 2 * antennas) {
    throw py::value_error("samples must be contiguous rows of I and Q, as int16 or float32");
  }
  return integers ? SampleType::int16 : SampleType::float32;
}

Array<float> correlate_blocks(const py::array& samples, const std::string& backend) {
  const SampleType type = type_of(samples);
  const auto kernel = CFMA_KERNEL(backend_from_name(backend), correlate_blocks);
  const auto count = static_cast<std::size_t>(samples.shape(0));
  const std::size_t blocks = (std::max(count, radio::kLag) - radio::kLag) / radio::kBlock;
  Array<float> out({blocks, std::size_t{3}});
  kernel(type, samples.data(), blocks, out.mutable_data());
  return out;
}

Array<std::uint32_t> checksums(const Array<std::uint8_t>& rows, std::size_t size,
                               std::uint64_t stream, std::uint64_t first_frame,
                               const std::string& backend) {
  if (rows.ndim() != 2 || size > static_cast<std::size_t>(rows.shape(1))) {
    throw py::value_error("rows must be a matrix with at least size columns");
  }
  const auto kernel = CFMA_KERNEL(backend_from_name(backend), frame_checksums);
  Array<std::uint32_t> out(rows.shape(0));
  kernel(rows.data(), rows.shape(0), rows.shape(1), size, stream, first_frame, out.mutable_data());
  return out;
}

FrontEnd make_front_end(const py::array& like,
                        const std::array<std::complex<double>, radio::kPilots>& pilots,
                        double frequency, double noise,
                        const std::vector<std::pair<std::uint64_t, double>>& pairs,
                        std::uint64_t first_body, double step, const std::string& backend) {
  std::vector<radio::aligned::Stretch> stretches;
  stretches.reserve(pairs.size());
  for (const auto& [end, amplitude] : pairs) stretches.push_back({end, amplitude});
  return {backend_from_name(backend),
          type_of(like),
          radio::aligned::Tracker(std::bit_cast<radio::aligned::Pilots>(pilots), frequency, noise),
          std::move(stretches),
          first_body,
          step};
}

std::size_t push(FrontEnd& front, const py::array& samples, bool last, Array<std::int16_t> out) {
  if (type_of(samples) != front.type()) throw py::value_error("samples changed their type");
  const auto count = static_cast<std::size_t>(samples.shape(0));
  if (static_cast<std::size_t>(out.size()) < 2 * radio::kBody * FrontEnd::most_bodies(count)) {
    throw py::value_error("out is too small");
  }
  const void* from = samples.data();
  std::int16_t* to = out.mutable_data();
  const Released release;
  return 2 * radio::kBody * front.push(from, count, last, to);
}

ComplexFloats resample_signal(const ComplexFloats& signal, const Array<float>& table, double start,
                              double step, std::size_t count, const std::string& backend) {
  if (signal.ndim() != 1 || table.ndim() != 2 || table.shape(0) < 2 ||
      table.shape(1) % radio::kGroup != 0 ||
      static_cast<std::size_t>(table.shape(1)) > 2 * radio::kMaxTaps) {
    throw py::value_error("signal must be a vector, and table a PulseTable's rows");
  }
  const auto kernel = CFMA_KERNEL(backend_from_name(backend), resample);
  const radio::PulseTable pulse{table.data(), static_cast<std::size_t>(table.shape(0) - 1),
                                static_cast<std::size_t>(table.shape(1) / 2)};
  ComplexFloats out(static_cast<py::ssize_t>(count));
  kernel(reinterpret_cast<const float*>(signal.data()), signal.size(), pulse, start, step, count,
         reinterpret_cast<float*>(out.mutable_data()));
  return out;
}

ComplexFloats symbol_sums(const py::array& samples, std::size_t antennas, std::size_t sps,
                          const std::string& backend) {
  const SampleType type = type_of(samples, antennas);
  if (sps == 0) throw py::value_error("sps must be positive");
  const std::size_t symbols = samples.shape(0) / sps;
  ComplexFloats out({antennas, symbols});
  CFMA_KERNEL(backend_from_name(backend), sum_symbols)
  (type, samples.data(), antennas, sps, symbols, reinterpret_cast<float*>(out.mutable_data()));
  return out;
}

std::vector<Complex> values_of(const ComplexDoubles& array) {
  const auto* const first = reinterpret_cast<const Complex*>(array.data());
  return {first, first + array.size()};
}

Demodulator make_demodulator(
    const py::array& like, std::size_t sps, std::size_t frame, double amplitude, double needed_sinr,
    const std::array<double, 3>& clock,
    const std::vector<std::tuple<std::uint64_t, double, double, double>>& users,
    const ComplexDoubles& pilots, const ComplexDoubles& dc, const Array<float>& taps,
    const std::string& backend) {
  std::vector<radio::uplink::Sender> senders;
  senders.reserve(users.size());
  for (const auto& [bodies, time, deviation, frequency] : users) {
    senders.push_back({bodies, time, deviation, frequency});
  }
  const SampleType type = type_of(like, dc.size());
  return Demodulator({backend_from_name(backend),
                      type,
                      sps,
                      frame,
                      amplitude,
                      needed_sinr,
                      {clock[0], clock[1], clock[2]},
                      std::move(senders),
                      values_of(pilots),
                      values_of(dc),
                      std::vector(taps.data(), taps.data() + taps.size())});
}

Array<double> demodulate(Demodulator& self, const py::array& samples, bool last,
                         Array<std::int16_t> symbols, ComplexDoubles covariances,
                         std::uint64_t first_frame) {
  const radio::uplink::BurstSetup& setup = self.setup();
  if (type_of(samples, setup.dc.size()) != setup.type) {
    throw py::value_error("samples changed their type");
  }
  const std::size_t users = setup.senders.size();
  const std::size_t frames =
      std::min(symbols.size() / (2 * users * setup.frame), covariances.size() / (users * users));
  const radio::uplink::Estimates out{symbols.mutable_data(),
                                     reinterpret_cast<Complex*>(covariances.mutable_data()),
                                     first_frame, frames};
  const void* from = samples.data();
  const auto count = static_cast<std::size_t>(samples.shape(0));
  {
    const Released release;
    self.push(from, count, last, out);
  }
  const radio::uplink::BurstLog& log = self.log();
  return Array<double>({log.rows().size() / log.row_size(), log.row_size()}, log.rows().data());
}

py::tuple user_sums(const Demodulator& self, std::size_t user) {
  const radio::uplink::UserSums& sums = self.log().sums().at(user);
  return py::make_tuple(sums.bodies, sums.snr, sums.power, sums.frequency, sums.paired,
                        sums.delay_difference, sums.frequency_difference);
}

std::vector<std::pair<std::uint64_t, double>> antenna_faults(const Demodulator& self,
                                                             std::size_t antenna) {
  std::vector<std::pair<std::uint64_t, double>> faults;
  for (const auto& [bodies, first] : self.log().faults().at(antenna))
    faults.emplace_back(bodies, first);
  return faults;
}

void bind_uplink(py::module_& module) {
  namespace uplink = radio::uplink;
  module.attr("UPLINK") =
      py::dict(py::arg("chirp") = uplink::kChirp, py::arg("guard") = uplink::kGuard,
               py::arg("body") = uplink::kBody, py::arg("span") = radio::kSpan,
               py::arg("max_sps") = radio::kMaxSps, py::arg("max_antennas") = uplink::kMaxAntennas);
  module.attr("UNIT_COUNTS") = uplink::kUnitCounts;
  module.attr("ROLL_OFF") = uplink::kRollOff;
  module.def("resample", &resample_signal);
  module.def("symbol_sums", &symbol_sums);
  py::class_<Demodulator>(module, "Demodulator")
      .def(py::init(&make_demodulator))
      .def("push", &demodulate, py::arg("samples"), py::arg("last"), py::arg("symbols").noconvert(),
           py::arg("covariances").noconvert(), py::arg("first_frame"))
      .def("most_bodies", &Demodulator::most_bodies)
      .def("bodies", &Demodulator::bodies)
      .def("time", &Demodulator::time)
      .def("drift", &Demodulator::drift)
      .def("antenna_faults", &antenna_faults)
      .def("sums", &user_sums)
      .def("extremes", [](const Demodulator& self) {
        const radio::Extremes& seen = self.log().extremes();
        return py::make_tuple(seen.at_bottom, seen.at_top, self.log().values_seen());
      });
}

void bind(py::module_& module) {
  bind_uplink(module);
  module.attr("PILOTS") = radio::kPilots;
  module.attr("BODY") = radio::kBody;
  module.attr("BLOCK") = radio::kBlock;
  module.def("correlate_blocks", &correlate_blocks);
  module.def("checksums", &checksums);
  py::class_<FrontEnd>(module, "FrontEnd")
      .def(py::init(&make_front_end))
      .def("push", &push, py::arg("samples"), py::arg("last"), py::arg("out").noconvert())
      .def_static("most_bodies", &FrontEnd::most_bodies)
      .def("estimates",
           [](const FrontEnd& front) {
             const radio::aligned::Tracker& tracker = front.tracker();
             return py::make_tuple(tracker.noise(), tracker.gain(), tracker.frequency());
           })
      .def("log",
           [](const FrontEnd& front) {
             return Array<double>({front.log().size() / 2, std::size_t{2}}, front.log().data());
           })
      .def("extremes", [](const FrontEnd& front) {
        const radio::Extremes& seen = front.extremes();
        return py::make_tuple(seen.at_bottom, seen.at_top);
      });
}

const Submodule registered("radio", bind);

}  // namespace
}  // namespace cfma::bindings
