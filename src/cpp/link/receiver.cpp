#include "link/receiver.hpp"

#include <algorithm>
#include <cmath>

namespace cfma::link {
namespace {

using Taps = std::vector<std::vector<std::int32_t>>;

template <class Number>
Number within(const char* name, Number value, Number low, Number high) {
  if (value >= low && value <= high) return value;
  throw BadValue(name, " is ", value, "; it must be from ", low, " to ", high);
}

// Checks the settings that both kinds take, and returns the longest list.
std::size_t list_cap(const Link& link, const ReceiverSettings& settings) {
  within<std::size_t>("index", settings.index, 0, link.receivers() - 1);
  within("llr_bits", settings.llr_bits, 1, kLlrBits);
  within("silent", settings.silent, 0U, (1U << link.users()) - 1);
  const std::size_t most = link.code->list_size;
  return settings.list_size == 0 ? most
                                 : within<std::size_t>("list_size", settings.list_size, 1, most);
}

Outputs outputs_of(const Link& link, const std::vector<Output>& outputs) {
  Outputs made{{}, link.code->has_checks};
  for (const Output& output : outputs) {
    made.bits.push_back(link.codewords() * message_bits(output.labeling));
  }
  return made;
}

std::vector<Output> real_outputs(const Link& link, const Matrix& sums) {
  const Code& code = *link.code;
  std::vector<Output> outputs;
  if (link.is_relay) {
    for (std::size_t l = 0; l < sums.size(); ++l) {
      outputs.push_back({code.sum_labeling(sums[l]), std::vector<std::int16_t>(sums.size())});
      outputs[l].mix[l] = 1;
    }
  } else if (sums.size() == link.users()) {
    for (const auto& [mix, shift] : unmixing(sums)) {
      outputs.push_back({code.message_labeling(outputs.size(), shift), mix});
    }
  } else {
    if (sums != Matrix{Row(link.users(), 1)}) throw undetermined();
    for (std::size_t k = 0; k < link.users(); ++k)
      outputs.push_back({code.stacked_labeling(k), {1}});
  }
  return outputs;
}

// The decoder of floating-point samples. Where those wrap, their conversion applies the one stage's
// tap.
RealDecoderSpec real_spec(const Link& link, const ReceiverSettings& settings) {
  const std::size_t cap = list_cap(link, settings);
  const ReceiverDesign& design = link.designs[settings.index];
  RealDecoderSpec spec{link.format, {}, real_outputs(link, design.coefficients), settings.llr_bits};
  for (const Row& sum : design.coefficients) {
    Stage stage{link.code->stage_lattice(sum, cap), design.taps[spec.stages.size()], {}};
    if (design.wrap_gain) stage.taps = {1 << 15};
    for (std::size_t k = 0; k < link.users(); ++k) {  // A silent user's dither is not on the air.
      stage.dither_weights.push_back(
          static_cast<std::int16_t>((settings.silent >> k & 1) != 0 ? 0 : sum[k]));
    }
    spec.stages.push_back(std::move(stage));
  }
  return spec;
}

// The design's taps, scaled for an ADC whose counts have another amplitude.
Taps taps_for_step(const ReceiverDesign& design, double adc_step) {
  double largest = 1;
  for (const auto& row : design.taps) largest = std::max<double>(largest, std::abs(row[0]));
  within("adc_step", adc_step, design.input_step / 256,
         design.input_step * INT32_MAX / largest * 0.999);
  Taps taps = design.taps;
  for (auto& row : taps) {
    row[0] = static_cast<std::int32_t>(std::rint(row[0] * (adc_step / design.input_step)));
  }
  return taps;
}

ComplexDecoderSpec complex_spec(const Link& link, const ReceiverSettings& settings) {
  const Code& code = *link.code;
  const std::size_t antennas = settings.antennas != 0 ? settings.antennas : link.antennas;
  ComplexDecoderSpec spec{
      link.format,
      code.stage_lattice(Row(link.users(), 1), list_cap(link, settings)),
      {},
      {antennas, link.scales, link.phases, std::sqrt(link.power()), link.format.frac_bits,
       link.freedom, settings.silent, link.is_wideband, code.top},
      settings.llr_bits,
      code.hopeless_noise};
  for (std::size_t k = 0; k < link.users(); ++k) spec.outputs.push_back({code.labeling(k), {1}});
  return spec;
}

}  // namespace

RealReceiver::RealReceiver(const Link& link, const ReceiverSettings& settings)
    : amplitudes_(real_spec(link, settings), settings.backend),
      gain_(1 / link.designs[settings.index].input_step),
      taps_(link.designs[settings.index].taps),
      outputs_(outputs_of(link, amplitudes_.spec().outputs)) {
  const ReceiverDesign& design = link.designs[settings.index];
  if (design.wrap_gain) wrapping_ = link.code->wrapped_sum(*design.wrap_gain);
  if (!settings.adc_step) return;
  taps_ = taps_for_step(design, *settings.adc_step);
  RealDecoderSpec spec = amplitudes_.spec();
  for (std::size_t l = 0; l < taps_.size(); ++l) spec.stages[l].taps = taps_[l];
  counts_.emplace(std::move(spec), settings.backend);
}

void RealReceiver::decode(const Batch& batch, const FrameArray& samples, const Decoded& out,
                          std::int16_t* trace) const {
  if (counts_ && samples.holds_integers()) {
    counts_->decode(batch, samples, {.are_counts = true}, out, trace);
  } else {
    amplitudes_.decode(batch, samples, {false, gain_, wrapping_ ? &*wrapping_ : nullptr}, out,
                       trace);
  }
}

ComplexReceiver::ComplexReceiver(const Link& link, const ReceiverSettings& settings)
    : decoder_(complex_spec(link, settings), settings.backend),
      backend_(settings.backend),
      adc_step_(settings.adc_step ? within("adc_step", *settings.adc_step, 1e-150, 1e150) : 0),
      fixed_gains_(settings.antennas == 0 ? link.fixed_gains : std::vector<float>{}),
      outputs_(outputs_of(link, decoder_.spec().outputs)) {}

FrameArray ComplexReceiver::fixed_gains() const {
  if (fixed_gains_.empty()) {
    throw BadValue(
        "h is missing; on this channel each frame needs its gains, given by keyword as h=, with "
        "shape (..., ",
        equaliser().antennas, ", ", equaliser().users(), equaliser().wideband ? ", runs)" : ")");
  }
  return {"h", fixed_gains_.data(), 1, fixed_gains_.size()};
}

void ComplexReceiver::check_runs(std::size_t runs, const char* name) const {
  if (runs == 1 || (equaliser().wideband && runs != 0 && n() % runs == 0)) return;
  throw BadValue(name, " has ", runs, " runs; ",
                 equaliser().wideband ? text("their number must divide n, which is ", n())
                                      : "a flat link has one");
}

void ComplexReceiver::decode(const Batch& batch, const FrameArray& samples, ChannelState channel,
                             const Decoded& out, const ComplexTrace* trace) const {
  check_runs(channel.runs);
  if (samples.holds_integers() && !takes_counts()) {
    throw BadType(samples.name(), " holds counts, which need a receiver with an adc_step");
  }
  channel.adc_step = samples.holds_integers() ? adc_step_ : 0;
  decoder_.decode(batch, samples, channel, out, trace);
}

void ComplexReceiver::forecast(const Batch& batch, ChannelState channel,
                               const Forecast& out) const {
  check_runs(channel.runs);
  channel.adc_step = adc_step_;
  forecast_frames(equaliser(), n(), backend_, batch, channel, out);
}

}  // namespace cfma::link
