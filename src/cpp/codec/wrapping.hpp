// Turns values of any size into counts, where only their remainder mod a lattice matters: a dirty
// link's interference, and the samples of a single sum under it.
#pragma once

#include <algorithm>
#include <cmath>
#include <vector>

#include "base/frame_array.hpp"

namespace cfma {

struct Wrapping {
  // One frame times the gain, mod the period, rounded to even. Throws BadValue unless it is finite.
  void apply(const FrameArray& values, std::size_t frame, std::vector<double>& room,
             std::int16_t* counts) const {
    const double* const from = values.read(frame, 1, room);
    for (std::size_t j = 0; j < values.frame_size(); ++j) {
      if (!std::isfinite(from[j])) values.check_finite(frame);
      double scaled = std::clamp(from[j] * gain, -0x1p62, 0x1p62);
      if (const double period = periods[j % 2]; period != 0) {
        scaled -= period * std::rint(scaled / period);
      }
      counts[j] = static_cast<std::int16_t>(std::llrint(scaled));
    }
  }

  double gain = 0;
  double periods[2] = {};  // In counts, of the even and the odd samples. 0 stands for 2^16.
};

}  // namespace cfma
