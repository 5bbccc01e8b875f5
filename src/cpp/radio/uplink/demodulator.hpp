// Turns a burst of version 2 into each user's MMSE estimates and the covariance of their errors,
// whatever the size of its chunks.
//
// The antennas are combined for each user before the matched filter. Each user then gets its own
// carrier and its own sampling instants, at the cost of one matched filter each.
#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

#include "radio/algebra.hpp"
#include "radio/uplink/burst_log.hpp"
#include "radio/uplink/combiner.hpp"
#include "radio/uplink/filters.hpp"
#include "radio/uplink/gain_tracker.hpp"
#include "radio/uplink/layout.hpp"
#include "radio/uplink/pilot_fit.hpp"
#include "radio/uplink/sample_store.hpp"
#include "radio/uplink/symbol_clock.hpp"

namespace cfma::radio::uplink {

// What the preamble says of a user.
struct Sender {
  std::uint64_t bodies;  // 0 leaves it out.
  double time;           // The sample at which its first pilot would peak, without any drift.
  double deviation;      // That of `time`, in symbols.
  double frequency;      // Cycles a sample.
};

struct BurstSetup {
  Backend backend;
  SampleType type;
  std::size_t sps;
  std::size_t frame;   // Symbols: 64 or more. A user sends the whole frames that its bodies hold.
  double amplitude;    // The root of the symbols' power.
  double needed_sinr;  // The drift within a job stays far below one over this.
  ClockStart clock;
  std::vector<Sender> senders;
  std::vector<Complex> pilots;  // kPilots for each sender.
  std::vector<Complex> dc;      // For each antenna.
  std::vector<float> taps;      // kSpan·sps for each fraction of a sample, from 0 to 1.
};

// The counts of an estimate for the symbols' amplitude. So int16 holds 8 deviations of I or Q.
inline constexpr double kUnitCounts = 4096 * std::numbers::sqrt2;

// Frames from number `first` on: (frames, users, frame, 2) and (frames, users, users).
struct Estimates {
  std::int16_t* symbols;
  Complex* covariances;
  std::uint64_t first;
  std::size_t frames;
};

class Demodulator {
 public:
  // Throws std::invalid_argument for sizes that do not fit together.
  explicit Demodulator(BurstSetup setup);

  // Takes `count` samples, and writes the bodies that they complete. A body waits for
  // GainTracker::kReach more blocks of pilots, unless the burst is over or `last` says that no more
  // will come. Throws std::length_error if `out` lacks a frame: see most_bodies.
  void push(const void* samples, std::size_t count, bool last, const Estimates& out);

  std::size_t most_bodies(std::size_t count) const {
    return count / (kBody * setup_.sps) + GainTracker::kReach + 2;
  }
  const BurstSetup& setup() const { return setup_; }
  std::uint64_t bodies() const { return body_; }
  // The sample at which a symbol peaks, counted from the first pilot, for the latest users.
  double time(double symbol) const;
  double drift() const { return clock_.drift(); }
  // Its rows are those of the last push.
  const BurstLog& log() const { return log_; }

 private:
  struct Instant {
    std::int64_t first;  // The sample under the first tap.
    std::size_t phase;   // The row of taps.
  };

  struct Carrier {
    Turns turns;
    double cycles_a_symbol;
    std::size_t rows;
  };

  // Some of the symbols that the bodies hold, counted from the first body's.
  struct Run {
    std::uint64_t first;
    std::uint64_t end;
  };

  // A run of symbols with one set of weights. The users' arrays count those of its set.
  struct Job {
    double symbol;
    std::size_t length;
    double centre;                // The sample at which the gains' phases hold.
    PerUser<double> frequencies;  // Cycles a sample.
    PerUser<Complex> steps{};

    double middle() const { return symbol + (static_cast<double>(length) - 1) / 2; }
  };

  std::size_t segment_bytes() const { return kSegment * setup_.sps * sample_bytes_; }
  UserSet senders_until(std::uint64_t bodies) const;
  Instant instant(double time) const;
  FilterJob filter_job(std::int64_t first, std::size_t outputs);
  const Turns& spin_back(std::size_t table, double cycles_a_symbol, std::size_t rows);
  float* set_weights(float* out, const Complex* weights, std::size_t count, Complex start,
                     Complex step) const;
  void fit_pilots(FilterJob job, const PilotFilter& filter, const PilotModel& model,
                  PilotBlock& block);
  void fit_block();
  const void* without_unused(const FilterJob& job);
  UserSet senders_at(std::uint64_t symbol) const;
  void write_body(const Estimates& out);
  std::size_t job_length() const;
  void equalize(const UserSet& users, double centre, Run run, const Estimates& out);
  void run_job(const UserSet& users, const Job& job, const PerUser<std::int16_t*>& out);
  void run_joint(const UserSet& users, const Job& job, const PerUser<std::int16_t*>& out);
  void add_covariance(const UserSet& users, const Job& job, std::size_t symbols,
                      Complex* covariance) const;
  void record_faults(const UserSet& users, const std::byte* samples);
  void record(const UserSet& users, bool heard, double symbol);

  BurstSetup setup_;
  std::size_t users_;
  std::size_t antennas_;
  std::size_t sample_bytes_;
  std::uint64_t total_ = 0;  // Bodies.
  std::size_t first_sender_ = 0;
  UserSet latest_;

  PilotFit fit_;
  SymbolClock clock_;
  GainTracker tracker_;
  BodyChannel channel_;
  std::uint64_t block_ = 0;
  std::uint64_t body_ = 0;

  SampleStore samples_;
  Combiner combiner_;
  Matrix received_;
  std::vector<float> dc_;
  std::vector<float> weights_;
  std::vector<std::int16_t> taps_;  // In Q15, with zeros around each row.
  // Each user's carrier, then each one's against the first, and then the pilots'.
  std::vector<Carrier> carriers_;
  std::vector<float> pilots_;
  std::vector<std::int16_t> outputs_;  // Of the beams that are not estimates yet.
  std::vector<std::int16_t> spilled_;  // The estimates of a job that does not lie in one frame.
  std::vector<float> scratch_;
  std::vector<float> blanked_;  // A job's samples, with zeros for the antennas that are not used.

  PerAntenna<bool> saturated_{};
  BurstLog log_;
};

}  // namespace cfma::radio::uplink
