// What the demodulator measures of a burst, for the receiver's report.
#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

#include "radio/samples.hpp"
#include "radio/uplink/layout.hpp"

namespace cfma::radio::uplink {

// A user in one body.
struct Measurement {
  double snr;
  double power;
  double delay;      // After the first sender, in symbols.
  double frequency;  // Cycles a symbol.
};

// Sums over the bodies in which a user was heard. `paired` counts those shared with the first
// sender, against which the last two are measured.
struct UserSums {
  double bodies = 0;
  double snr = 0;
  double power = 0;
  double frequency = 0;
  double paired = 0;
  double delay_difference = 0;
  double frequency_difference = 0;
};

// The bodies in which an antenna had one kind of fault, and the sample at which the first began.
struct FaultCount {
  std::uint64_t bodies = 0;
  double first_sample = 0;
};

class BurstLog {
 public:
  explicit BurstLog(std::size_t users) : users_(users) {}

  void clear_rows() { rows_.clear(); }
  // Starts the row of a body, in which nobody is heard yet.
  void add_body(double first_sample);
  // For the latest body. `first` is the first sender's, or null if that has ended.
  void add_user(std::size_t user, const Measurement& own, const Measurement* first);
  // For the latest body.
  void add_fault(std::size_t antenna, Fault fault);
  // Looks for clipping in a body's `values`, each an I or a Q.
  void add_samples(Backend backend, SampleType type, const std::byte* samples, std::size_t values);

  // For each body: its first sample, and each sender's SNR, delay and frequency; NaN if that one
  // is not heard.
  const std::vector<double>& rows() const { return rows_; }
  std::size_t row_size() const { return 1 + 3 * users_; }
  const PerUser<UserSums>& sums() const { return sums_; }
  const PerAntenna<std::array<FaultCount, kFaults>>& faults() const { return faults_; }
  const Extremes& extremes() const { return extremes_; }
  std::uint64_t values_seen() const { return values_seen_; }

 private:
  std::size_t users_;
  std::vector<double> rows_;
  PerUser<UserSums> sums_{};
  PerAntenna<std::array<FaultCount, kFaults>> faults_{};
  Extremes extremes_;
  std::uint64_t values_seen_ = 0;
};

}  // namespace cfma::radio::uplink
