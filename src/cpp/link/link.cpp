#include "link/link.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "link/receiver.hpp"
#include "link/transmitter.hpp"

namespace cfma::link {
namespace {

constexpr std::size_t kMaxReceivers = 8;

std::shared_ptr<const Code> read_code(const Field& code) {
  if (code["lattice"].choice({"polar", "Z", "A2", "D4", "E8", "BW16", "Leech"}) == 0) {
    return read_polar_code(code);
  }
  return read_classical_code(code, classical_from_name(code["lattice"].text()));
}

Matrix read_coefficients(const Field& field, std::size_t users) {
  Matrix matrix;
  for (const Field& row : field.items(1, users)) {
    const std::vector<double> entries = row.reals(users, -kMaxCoefficient, kMaxCoefficient);
    const Row& whole = matrix.emplace_back(entries.begin(), entries.end());
    if (!std::ranges::equal(entries, whole)) throw field.refuse("its entries must be integers");
  }
  if (!has_full_row_rank(matrix)) {
    throw field.refuse("it is singular, and must have full rank: its rows must be independent");
  }
  for (std::size_t k = 0; k < users; ++k) {
    if (std::ranges::all_of(matrix, [=](const Row& row) { return row[k] == 0; })) {
      throw field.refuse("every user must take part in some sum");
    }
  }
  return matrix;
}

ReceiverDesign read_design(const Field& receiver, std::size_t users) {
  ReceiverDesign design{read_coefficients(receiver["coefficients"], users),
                        receiver["input_step"].real(1e-9, 1e9),
                        {},
                        {}};
  const std::size_t stages = design.coefficients.size();
  for (const Field& row : receiver["taps"].items(stages, stages)) {
    auto& taps = design.taps.emplace_back();
    for (const Field& tap : row.items(design.taps.size(), design.taps.size())) {
      taps.push_back(tap.integer(-INT32_MAX, INT32_MAX));
    }
  }
  if (const Field gain = receiver["wrap_gain"]; !gain.is_null()) {
    if (stages > 1) throw gain.refuse("only a receiver of one sum has one, and this has ", stages);
    design.wrap_gain = gain.real(-1e30, 1e30);
  }
  receiver["fer"].real(0, 1);
  return design;
}

// Checks a receiver's gains h, and returns ‖h‖² in dB.
double read_strength(const Field& field, std::size_t users) {
  const std::vector<double> gains = field.reals(users, -1e9, 1e9);
  if (std::ranges::any_of(gains, [](double gain) { return std::abs(gain) < 1e-9; })) {
    throw field.refuse("no gain may be zero, or under 1e-09 in magnitude");
  }
  return 10 * std::log10(std::inner_product(gains.begin(), gains.end(), gains.begin(), 0.0));
}

}  // namespace

Link::Link(const Field& document) {
  const int version = document["version"].integer(1, kFileVersion);
  code = read_code(document["code"]);
  if (version < code->version) {
    throw BadValue("version is ", version, ", but its code needs ", code->version);
  }
  format = code->format;
  format.seed = document["seed"].natural(0, UINT64_MAX);
  is_complex = version > 1 && document.has("channel");
  scales = document["scales"].reals(users(), is_complex ? 0 : -1e6, 1e6);
  is_complex ? read_complex(document) : read_real(document);
  for (std::size_t k = 0; k < users(); ++k) {
    const auto [low, high] = std::minmax({scales[k] * scales[k], code->second_moments[k]});
    if (low < 0.98 * high) {
      throw BadValue("scales does not match the second moments of the shaping lattices");
    }
  }
}

void Link::read_real(const Field& document) {
  if (format.known != 0)
    throw document["code"]["n"].refuse("on a real-valued link it must be a power of two");
  if (const Field powers = document["interference"]; !powers.is_null()) {
    interference = powers.reals(users(), 0, 1e15);
  }
  for (const Field& receiver : document["receivers"].items(1, kMaxReceivers)) {
    designs.push_back(read_design(receiver, users()));
    // The powers at which its filters can be computed.
    const double strength = read_strength(receiver["gains"], users());
    snr_db = document["snr_db"].real(std::ceil(-100 - strength), std::floor(140 - strength));
  }
  document["scheme"].choice({"cfma", "sic"});
  precoding = document["cancellation"].reals(users(), -1e30, 1e30);
  is_relay = document["output"].choice({"messages", "sums"}) == 1;
}

void Link::read_complex(const Field& document) {
  const Field channel = document["channel"];
  channel["model"].choice({"rayleigh", "rician", "sampled", "fixed", "tdl"});
  is_wideband = channel["model"].text() == "tdl" || channel.has("runs");
  if (const std::size_t heard = channel["users"].natural(1, kMaxUsers); heard != users()) {
    throw BadValue("its channel has ", heard, " users, and its code ", users());
  }
  antennas = channel["antennas"].natural(1, kMaxAntennas);
  if (channel["model"].text() == "fixed") {
    for (const Field& row : channel["gains"].items(antennas, antennas)) {
      for (const Field& gain : row.items(users(), users())) {
        for (const double part : gain.reals(2, -1e30, 1e30)) {
          fixed_gains.push_back(static_cast<float>(part));
        }
      }
    }
  }
  if (!code->is_shared) {
    throw BadValue("the users of a complex link must share one polar lattice and check");
  }
  for (const Field& phase : document["phases"].items(users(), users())) {
    const std::vector<double> parts = phase.reals(2, -2, 2);
    if (std::abs(std::hypot(parts[0], parts[1]) - 1) > 1e-9) {
      throw phase.refuse("each must be the two parts of a number of size 1");
    }
    phases.push_back({parts[0], parts[1]});
  }
  freedom = static_cast<Freedom>(document["scheme"].choice({"cfma", "sic", "mmse"}));
  snr_db = document["snr_db"].real(-300, 300);
  precoding.resize(users());
  if (!is_wideband) return;
  document["version"].integer(3, kFileVersion);
  if (!fixed_gains.empty() ||
      std::ranges::any_of(phases, [](Complex phase) { return phase.re != 1; })) {
    throw BadValue("a wideband link has neither fixed gains nor phases");
  }
  format.order = interleaved_order(n());
}

double Link::power() const { return std::pow(10.0, snr_db / 10); }

void Link::check_runs() const {
  for (std::size_t k = 0; k < users(); ++k) Transmitter(*this, k, Backend::portable);
  for (std::size_t i = 0; i < receivers(); ++i) {
    is_complex ? void(ComplexReceiver(*this, {})) : void(RealReceiver(*this, {.index = i}));
  }
}

}  // namespace cfma::link
