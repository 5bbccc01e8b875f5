// From a slot's grid to the gains, the noise and the samples that a wideband receiver takes.
#pragma once

#include <cstddef>
#include <cstdint>

#include "ofdm/tables.hpp"
#include "runtime/blocks.hpp"
#include "simd/backend.hpp"

namespace cfma {

// All that the pilots of some slots tell. It is far smaller than the gains of each sample.
struct SlotEstimates {
  SlotEstimates of_slot(const SlotTables& t, std::size_t slot) const {
    return {levels + slot * t.antennas, present + slot * t.users,
            taps + slot * t.users * t.modes * t.taps_size(),
            noise + slot * (t.modes + 1) * t.subcarriers, motion + slot};
  }

  double* levels;         // [slots][antennas]: the noise's amplitude. NaN if a pilot is not finite.
  std::uint8_t* present;  // [slots][users]
  float* taps;            // [slots][users][modes][taps_size()], with each antenna over its level.
  // [slots][modes + 1][subcarriers]: the noise, with the estimates' error, that comes with each
  // mode and with the first one that is left out. The thermal noise adds 1 to the first row.
  float* noise;
  float* motion;  // [slots]: the received power of all users' slopes, over the noise.
};

// How the modes go over the `count` runs of a subcarrier.
struct RunShapes {
  std::size_t count;
  const float* gains;  // [modes][whole_strips(2·count)]: each value twice, for I and Q.
  const float* noise;  // [modes + 1][whole_strips(count)]
  float blur = 0;  // The share of a slope's power that is lost by holding the gains over each run.
};

// Grids are [slots][antennas][symbols][subcarriers], complex, at any scale.
CFMA_DECLARE_KERNEL(void estimate_slots(const SlotTables& tables, const float* grids,
                                        std::size_t first, std::size_t count,
                                        const SlotEstimates& out))

// Writes the gains [antennas][users][runs] and the noise variances [runs] of one slot. Meanwhile it
// prefetches `upcoming`.
CFMA_DECLARE_KERNEL(void expand_estimates(const SlotTables& tables, const SlotEstimates& slot,
                                          const RunShapes& shapes, float* gains, float* noise_var,
                                          Upcoming upcoming))

// Writes the samples [antennas][n] of one grid, each antenna's over its level. They saturate, and
// the result is false if any was not finite.
CFMA_DECLARE_KERNEL(bool demap_grid(const SlotTables& tables, const float* grid,
                                    const double* levels, float* samples))

}  // namespace cfma
