#include "runtime/clock.hpp"

#include <chrono>
#include <utility>

namespace cfma {

double steady_seconds() {
  return std::chrono::duration<double>(std::chrono::steady_clock::now().time_since_epoch()).count();
}

Stopwatch::Stopwatch(double* seconds)
    : seconds_(seconds), mark_(seconds != nullptr ? steady_seconds() : 0) {}

void Stopwatch::lap() {
  if (seconds_ == nullptr) return;
  const double last = std::exchange(mark_, steady_seconds());
  *seconds_++ += mark_ - last;
}

}  // namespace cfma
