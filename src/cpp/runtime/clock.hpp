#pragma once

namespace cfma {

// Seconds on a clock that never goes back. It is out of line, so kernel files may call it.
double steady_seconds();

// Adds the time of each step in turn to an array, unless that is null.
class Stopwatch {
 public:
  explicit Stopwatch(double* seconds);
  void lap();

 private:
  double* seconds_;
  double mark_;
};

}  // namespace cfma
