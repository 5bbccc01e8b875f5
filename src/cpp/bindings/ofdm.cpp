#include <algorithm>
#include <complex>
#include <optional>
#include <string>

#include "bindings/bindings.hpp"
#include "ofdm/combine.hpp"
#include "ofdm/crc24.hpp"
#include "ofdm/slot_decoder.hpp"
#include "runtime/frames.hpp"

namespace cfma::bindings {
namespace {

using SlotComplex = Array<std::complex<float>>;

const float* pairs_of(const SlotComplex& array) {
  return reinterpret_cast<const float*>(array.data());
}
float* mutable_pairs_of(SlotComplex& array) {
  return reinterpret_cast<float*>(array.mutable_data());
}

std::size_t first_axis(const py::array& array) {
  return array.ndim() == 0 ? 0 : static_cast<std::size_t>(array.shape(0));
}

void require_of_slots(bool condition) {
  if (!condition) throw py::value_error("a size or an index is out of range");
}

template <class T>
Array<T> as_it_lies(const py::object& value, std::initializer_list<std::size_t> shape) {
  if (!py::isinstance<Array<T>>(value)) throw py::type_error("an array has the wrong layout");
  auto array = py::reinterpret_borrow<Array<T>>(value);
  check_shape(array, shape);
  return array;
}

// Calls work(first, count) for shares of some slots, on some threads and without the GIL.
template <class Work>
void share_slots(std::size_t slots, std::size_t threads, Work work) {
  const Batch batch{slots, 0, nullptr, threads, check_signals};
  const std::size_t each = slots / std::max<std::size_t>(threads, 1);
  ShareQueue queue(batch, std::clamp<std::size_t>(each, 1, 32));
  const Released released;
  queue.run([&](bool is_caller) {
    std::size_t first = 0;
    std::size_t count = 0;
    while (queue.next(is_caller, first, count)) work(first, count);
  });
}

// Holds the arrays of a cfma.ofdm.tables.Tables, and runs the kernels on them.
class SlotEstimator {
 public:
  SlotEstimator(const py::object& tables, const py::list& choices, const std::string& backend)
      : backend_(backend_from_name(backend)) {
    const auto size = [](py::handle of, const char* name) {
      return of.attr(name).cast<std::size_t>();
    };
    const py::tuple combs = tables.attr("combs");
    SlotTables& t = tables_;
    t.users = combs.size();
    t.antennas = size(tables, "antennas");
    t.subcarriers = size(tables, "subcarriers");
    t.symbols = size(tables, "symbols");
    t.pilot_symbols = size(tables, "pilot_symbols");
    t.modes = size(tables, "modes");
    t.windows = size(tables, "windows");
    t.delays = size(tables, "delays");
    t.span = size(tables, "span");
    t.max_drift = tables.attr("max_drift").cast<float>();
    require_of_slots(t.users <= kMaxUsers && t.modes >= 1 && t.modes <= kMaxModes &&
                     t.pilot_symbols < t.symbols && t.delays % (2 * kStrip) == 0 &&
                     t.span % kStrip == 0);
    t.symbol_order = hold<std::uint32_t>(tables, "symbol_order", {t.symbols});
    t.bounds = hold<std::uint32_t>(tables, "bounds", {t.windows + 1});
    t.prior = hold<float>(tables, "prior", {t.delays});
    t.mode_weights = hold<float>(tables, "mode_weights", {t.modes, t.pilot_symbols});
    t.mode_shares = hold<float>(tables, "mode_shares", {t.modes});
    for (std::size_t k = 0; k < t.users; ++k) {
      const py::object from = combs[k];
      Comb& c = t.combs[k];
      c = {size(from, "length"), size(from, "dims"), from.attr("amplitude").cast<float>()};
      c.starts = hold<std::uint32_t>(from, "starts", {t.windows});
      c.descrambler = hold<float>(from, "descrambler", {t.pilot_symbols, c.length, t.columns()});
      c.basis = hold<float>(from, "basis", {c.dims, c.length});
      c.steering = hold<float>(from, "steering", {c.dims, t.delays});
      c.transposed = hold<float>(from, "transposed", {t.delays, whole_strips(c.dims)});
      c.prior_covariance = hold<float>(from, "prior_covariance", {c.dims, whole_strips(c.dims)});
      c.synthesis = hold<float>(from, "synthesis", {t.delays, t.span});
      c.turn = hold<float>(from, "turn", {2 * t.span});
      c.probes = hold<float>(from, "probes", {t.delays / 2, 2 * kProbes});
      c.interpolator = hold<float>(from, "interpolator", {kProbes, t.span});
    }
    for (const py::handle from : choices) {
      const std::size_t count = size(from, "count_each");
      choices_.push_back({count, hold<float>(from, "gains", {t.modes, whole_strips(2 * count)}),
                          hold<float>(from, "noise", {t.modes + 1, whole_strips(count)}),
                          from.attr("blur").cast<float>()});
    }
    require_of_slots(!choices_.empty());
  }

  std::size_t runs_for(float motion) const {
    return enough_runs(choices_, motion).count * tables_.subcarriers;
  }

  void estimate(const SlotComplex& grids, const py::object& out, std::size_t threads) const {
    const SlotTables& t = tables_;
    const std::size_t slots = first_axis(grids);
    check_shape(grids, {slots, t.antennas, t.symbols, t.subcarriers});
    const SlotEstimates estimates = estimates_of(out, slots);
    share_slots(slots, threads, [&](std::size_t first, std::size_t count) {
      CFMA_KERNEL(backend_, estimate_slots)(t, pairs_of(grids), first, count, estimates);
    });
  }

  void expand(const py::object& from, SlotComplex gains, Array<float> noise_var,
              std::size_t threads) const {
    const SlotTables& t = tables_;
    const std::size_t slots = first_axis(gains);
    if (slots == 0) return;
    const std::size_t each = static_cast<std::size_t>(noise_var.size()) / slots / t.subcarriers;
    const std::size_t runs = each * t.subcarriers;
    check_shape(gains, {slots, t.antennas, t.users, runs});
    check_shape(noise_var, {slots, 1, runs});
    const auto shapes = std::ranges::find(choices_, each, &RunShapes::count);
    require_of_slots(shapes != choices_.end());
    const SlotEstimates estimates = estimates_of(from, slots);
    float* const h = mutable_pairs_of(gains);
    float* const variances = noise_var.mutable_data();
    share_slots(slots, threads, [&](std::size_t first, std::size_t count) {
      for (std::size_t slot = first; slot < first + count; ++slot) {
        CFMA_KERNEL(backend_, expand_estimates)(t, estimates.of_slot(t, slot), *shapes,
                                                h + slot * 2 * t.antennas * t.users * runs,
                                                variances + slot * runs, {});
      }
    });
  }

  void demap(const SlotComplex& grids, const Array<double>& levels, SlotComplex samples,
             std::size_t threads) const {
    const SlotTables& t = tables_;
    const std::size_t slots = first_axis(grids);
    const std::size_t row = 2 * t.antennas * t.subcarriers;
    check_shape(grids, {slots, t.antennas, t.symbols, t.subcarriers});
    check_shape(levels, {slots, t.antennas});
    check_shape(samples, {slots, t.antennas, t.data_symbols() * t.subcarriers});
    float* const out = mutable_pairs_of(samples);
    share_slots(slots, threads, [&](std::size_t first, std::size_t count) {
      for (std::size_t slot = first; slot < first + count; ++slot) {
        CFMA_KERNEL(backend_, demap_grid)(t, pairs_of(grids) + slot * t.grid_size(),
                                          levels.data() + slot * t.antennas,
                                          out + slot * row * t.data_symbols());
      }
    });
  }

 private:
  friend class BoundSlotDecoder;

  template <class T>
  static Array<T> field(py::handle of, const char* name, std::initializer_list<std::size_t> shape) {
    return as_it_lies<T>(of.attr(name), shape);
  }

  template <class T>
  const T* hold(py::handle of, const char* name, std::initializer_list<std::size_t> shape) {
    const Array<T> array = field<T>(of, name, shape);
    held_.append(array);
    return array.data();
  }

  SlotEstimates estimates_of(const py::object& of, std::size_t slots) const {
    const SlotTables& t = tables_;
    return {field<double>(of, "levels", {slots, t.antennas}).mutable_data(),
            field<std::uint8_t>(of, "present", {slots, t.users}).mutable_data(),
            field<float>(of, "taps", {slots, t.users, t.modes, t.taps_size()}).mutable_data(),
            field<float>(of, "noise", {slots, t.modes + 1, t.subcarriers}).mutable_data(),
            field<float>(of, "motion", {slots}).mutable_data()};
  }

  Backend backend_;
  SlotTables tables_;
  std::vector<RunShapes> choices_;
  py::list held_;
};

class BoundSlotDecoder {
 public:
  BoundSlotDecoder(const SlotEstimator& estimator, const link::Link& link, std::size_t list_size)
      : estimator_(estimator),
        core_(estimator.tables_, estimator.choices_, link,
              {.backend = estimator.backend_, .list_size = list_size}) {}

  void decode(const SlotComplex& grids, const Array<bool>& wanted,
              const Array<std::uint64_t>& numbers, const py::object& estimates,
              const py::list& messages, Array<bool> ok, std::size_t threads) const {
    const SlotTables& t = estimator_.tables_;
    const std::size_t slots = first_axis(grids);
    check_shape(grids, {slots, t.antennas, t.symbols, t.subcarriers});
    check_shape(wanted, {slots});
    check_shape(numbers, {slots, t.users});
    check_shape(ok, {slots, t.users});
    SlotJob job{pairs_of(grids),
                wanted.data(),
                estimator_.estimates_of(estimates, slots),
                {},
                ok.mutable_data()};
    for (std::size_t k = 0; k < t.users; ++k) {
      const std::size_t bytes = packed_size(core_.message_bits()[k]);
      job.messages[k] = as_it_lies<std::uint8_t>(messages[k], {slots, bytes}).mutable_data();
    }
    const Batch batch{slots, 0, numbers.data(), threads, check_signals, t.users};
    const Released released;
    core_.decode(batch, job);
  }

 private:
  const SlotEstimator& estimator_;
  SlotDecoder core_;
};

// The operations on one cell's G and m.
struct SlotCombiner {
  Kept of(SlotComplex& kept) const {
    require_of_slots(users <= kMaxUsers);
    check_shape(kept, {Kept::rows(users), n});
    return {mutable_pairs_of(kept), users, n, amplitude};
  }

  void add(SlotComplex kept, const SlotComplex& samples, const SlotComplex& gains,
           const Array<float>& noise_var) const {
    const Kept state = of(kept);
    const std::size_t antennas = first_axis(samples);
    check_shape(samples, {antennas, n});
    check_shape(gains, {antennas, users, n});
    check_shape(noise_var, {1, n});
    const Released released;
    CFMA_KERNEL(backend, keep_slot)(state, antennas, pairs_of(samples), pairs_of(gains),
                                    noise_var.data());
  }

  void drop(SlotComplex kept, std::size_t user, const std::optional<SlotComplex>& signal) const {
    const Kept state = of(kept);
    require_of_slots(user < users);
    if (signal) check_shape(*signal, {n});
    const Released released;
    CFMA_KERNEL(backend, drop_user)(state, user, signal ? pairs_of(*signal) : nullptr);
  }

  void equivalent(SlotComplex kept, SlotComplex samples, SlotComplex gains) const {
    const Kept state = of(kept);
    check_shape(samples, {users, n});
    check_shape(gains, {users, users, n});
    float* const y = mutable_pairs_of(samples);
    float* const h = mutable_pairs_of(gains);
    const Released released;
    CFMA_KERNEL(backend, equivalent_slot)(state, y, h);
  }

  std::size_t users, n;
  float amplitude;
  Backend backend;
};

Array<std::uint32_t> crc24_of_rows(const Array<std::uint8_t>& rows, std::size_t bits) {
  const std::size_t count = first_axis(rows);
  const std::size_t size = bits / 8 + (bits % 8 != 0 ? 1 : 0);
  check_shape(rows, {count, size});
  Array<std::uint32_t> sums(static_cast<py::ssize_t>(count));
  std::uint32_t* const out = sums.mutable_data();
  {
    const Released released;
    for (std::size_t row = 0; row < count; ++row) out[row] = crc24(rows.data() + row * size, bits);
  }
  return sums;
}

void bind_ofdm(py::module_& module) {
  const auto output = [](const char* name) { return py::arg(name).noconvert(); };
  py::class_<SlotEstimator>(module, "Estimator")
      .def(py::init<const py::object&, const py::list&, const std::string&>())
      .def("runs_for", &SlotEstimator::runs_for)
      .def("estimate", &SlotEstimator::estimate)
      .def("expand", &SlotEstimator::expand, py::arg("estimates"), output("gains"),
           output("noise_var"), py::arg("threads"))
      .def("demap", &SlotEstimator::demap, py::arg("grids"), py::arg("levels"), output("samples"),
           py::arg("threads"));
  py::class_<BoundSlotDecoder>(module, "Decoder")
      .def(py::init<const SlotEstimator&, const link::Link&, std::size_t>(), py::keep_alive<1, 2>())
      .def("decode", &BoundSlotDecoder::decode, py::arg("grids"), py::arg("wanted"),
           py::arg("numbers"), py::arg("estimates"), py::arg("messages"), output("ok"),
           py::arg("threads"));
  py::class_<SlotCombiner>(module, "Combiner")
      .def(py::init([](std::size_t users, std::size_t n, float amplitude, const std::string& name) {
        return SlotCombiner{users, n, amplitude, backend_from_name(name)};
      }))
      .def("add", &SlotCombiner::add, output("kept"), py::arg("samples"), py::arg("gains"),
           py::arg("noise_var"))
      .def("drop", &SlotCombiner::drop, output("kept"), py::arg("user"), py::arg("signal"))
      .def("equivalent", &SlotCombiner::equivalent, output("kept"), output("samples"),
           output("gains"));
  module.def("crc24", &crc24_of_rows, py::arg("rows"), py::arg("bits"));
}

const Submodule ofdm("ofdm", bind_ofdm);

}  // namespace
}  // namespace cfma::bindings
