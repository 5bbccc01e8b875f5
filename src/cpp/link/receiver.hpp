// The receivers of real-valued and of complex links. Each may outlive its link, and may be shared
// between threads.
#pragma once

#include "codec/complex_decoder.hpp"
#include "codec/real_decoder.hpp"
#include "link/link.hpp"

namespace cfma::link {

// A value out of range is a BadValue when the receiver is made.
struct ReceiverSettings {
  Backend backend = Backend::portable;
  std::size_t index = 0;             // Which receiver, where the link has several.
  std::optional<double> adc_step{};  // The amplitude of one count. With it, integers are counts.
  int llr_bits = kLlrBits;
  unsigned silent = 0;        // Bit k: user k sends nothing.
  std::size_t list_size = 0;  // A cap on the lists; 0 for the link's own.
  std::size_t antennas = 0;   // Of a complex link; 0 for those of its channel.
};

// What a receiver returns for each frame.
struct Outputs {
  std::vector<std::size_t> bits;  // Of each message, or each of a relay's sums.
  bool has_checks = false;
};

class RealReceiver {
 public:
  RealReceiver(const Link& link, const ReceiverSettings& settings);

  std::size_t n() const { return amplitudes_.spec().format.n; }
  std::size_t users() const { return amplitudes_.spec().format.dither_periods.size(); }
  std::size_t stages() const { return amplitudes_.spec().stages.size(); }
  const Outputs& outputs() const { return outputs_; }
  // Each stage's taps for int16 samples, laid out as in Stage.
  const std::vector<std::vector<std::int32_t>>& taps() const { return taps_; }

  // As RealDecoder::decode. Every stage's check counts for every output.
  void decode(const Batch& batch, const FrameArray& samples, const Decoded& out,
              std::int16_t* trace = nullptr) const;

 private:
  RealDecoder amplitudes_;
  std::optional<RealDecoder> counts_;  // With an adc_step.
  std::optional<Wrapping> wrapping_;
  double gain_;
  std::vector<std::vector<std::int32_t>> taps_;
  Outputs outputs_;
};

class ComplexReceiver {
 public:
  ComplexReceiver(const Link& link, const ReceiverSettings& settings);

  std::size_t n() const { return decoder_.spec().format.samples(); }
  const EqualiserSpec& equaliser() const { return decoder_.spec().equaliser; }
  const Outputs& outputs() const { return outputs_; }
  bool takes_counts() const { return adc_step_ > 0; }
  // For a call that gives no gains. Throws BadValue unless the link's are fixed.
  FrameArray fixed_gains() const;
  // Throws BadValue unless a frame can be cut into so many runs.
  void check_runs(std::size_t runs, const char* name = "a frame") const;

  // As ComplexDecoder::decode. This receiver's adc_step takes the place of the channel's.
  void decode(const Batch& batch, const FrameArray& samples, ChannelState channel,
              const Decoded& out, const ComplexTrace* trace = nullptr) const;
  // As forecast_frames, with this receiver's adc_step too.
  void forecast(const Batch& batch, ChannelState channel, const Forecast& out) const;

 private:
  ComplexDecoder decoder_;
  Backend backend_;
  double adc_step_;
  std::vector<float> fixed_gains_;
  Outputs outputs_;
};

}  // namespace cfma::link
