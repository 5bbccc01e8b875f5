// Turns a stream of segments into the receiver's int16 samples, whatever the size of its chunks.
#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

#include "radio/aligned/tracker.hpp"
#include "radio/samples.hpp"

namespace cfma::radio::aligned {

// The pilots have this amplitude up to segment `end`. It falls as users finish.
struct Stretch {
  std::uint64_t end;
  double amplitude;
};

class FrontEnd {
 public:
  // The bodies before `first_body` are not wanted. One count of the output is `step`.
  FrontEnd(Backend backend, SampleType type, const Tracker& tracker, std::vector<Stretch> stretches,
           std::uint64_t first_body, double step);

  // Takes `count` samples, and writes the bodies that they complete, of 2·kBody values each, to
  // `out`. Returns how many. A body waits for Tracker::kReach more segments, unless the last
  // stretch is over or `last` says that no more will come.
  std::size_t push(const void* samples, std::size_t count, bool last, std::int16_t* out);

  // The most bodies that a push of `count` samples writes.
  static std::size_t most_bodies(std::size_t count) {
    return count / kSegment + Tracker::kReach + 1;
  }

  SampleType type() const { return type_; }
  const Tracker& tracker() const { return tracker_; }
  const Extremes& extremes() const { return extremes_; }
  // The gain and the frequency offset of each body that the last push wrote.
  const std::vector<double>& log() const { return log_; }

 private:
  void measure(const std::byte* segment);

  Backend backend_;
  SampleType type_;
  Tracker tracker_;
  std::vector<Stretch> stretches_;
  std::uint64_t first_body_;
  double step_;
  std::size_t stretch_ = 0;
  Extremes extremes_;
  std::vector<double> log_;
  std::vector<std::byte> held_;  // The samples from the next body's segment on.
};

}  // namespace cfma::radio::aligned
