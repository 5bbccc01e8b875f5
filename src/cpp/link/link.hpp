// A link, from the fields of its file alone. docs/formats.md lists them.
#pragma once

#include <optional>

#include "equalise/reduction.hpp"
#include "link/code.hpp"

namespace cfma::link {

inline constexpr int kFileVersion = 3;

// What one receiver of a real-valued link does.
struct ReceiverDesign {
  Matrix coefficients;
  double input_step;                            // The amplitude of one count.
  std::vector<std::vector<std::int32_t>> taps;  // As in Stage.
  // Where one sum is decoded under strong interference, floating-point samples times this are its
  // estimate in counts, of which only the value mod the lattice matters.
  std::optional<double> wrap_gain;
};

// What transmitters and receivers are made from. It is immutable, and threads may share it.
struct Link {
  // Checks each field that it reads, and throws BadValue with the cause. "format", "checksum" and
  // a channel's statistics are left to the reader of the file.
  explicit Link(const Field& document);

  // Throws std::invalid_argument unless every transmitter and receiver can be made.
  void check_runs() const;

  std::size_t users() const { return code->users(); }
  std::size_t n() const { return code->format.samples(); }
  std::size_t codewords() const { return is_complex ? 2 : 1; }  // In a frame.
  std::size_t receivers() const { return is_complex ? 1 : designs.size(); }
  double power() const;

  std::shared_ptr<const Code> code;
  Format format;
  double snr_db = 0;
  std::vector<double> scales;  // β·√P, or on a complex link β·√(P/2).
  bool is_complex = false;

  // Of a real-valued link.
  std::vector<ReceiverDesign> designs;
  std::vector<double> interference;  // Each user's power; empty on a clean channel.
  std::vector<double> precoding;     // γ/β.
  bool is_relay = false;

  // Of a complex link.
  Freedom freedom = Freedom::unimodular;
  std::vector<Complex> phases;
  std::size_t antennas = 1;
  std::vector<float> fixed_gains;  // Antennas × users × 2, or empty where they vary.
  bool is_wideband = false;

 private:
  void read_real(const Field& document);
  void read_complex(const Field& document);
};

}  // namespace cfma::link
