// From grids to checked messages, for slots that stand alone. It may be shared between threads.
//
// A slot's gains are several times the size of its grid. They are written only when the equaliser
// comes to them, and always in the same place, so they never leave the cache.
#pragma once

#include <memory>
#include <vector>

#include "link/receiver.hpp"
#include "ofdm/estimate.hpp"

namespace cfma {

// The first of `choices` that follows a slot's gains well. They have more and more runs.
const RunShapes& enough_runs(const std::vector<RunShapes>& choices, float motion);

struct SlotJob {
  const float* grids;       // As for estimate_slots.
  const bool* wanted;       // [slots]. The others are only estimated.
  SlotEstimates estimates;  // A grid that is not finite gets a first level of NaN.
  // These are written only for the users that are heard.
  std::uint8_t* messages[kMaxUsers];  // [slots][bytes]
  bool* ok;                           // [slots][users]: whether the CRC holds.
};

class SlotDecoder {
 public:
  // It keeps references to the tables and the choices of runs.
  SlotDecoder(const SlotTables& tables, const std::vector<RunShapes>& choices,
              const link::Link& link, const link::ReceiverSettings& settings);
  ~SlotDecoder();

  const std::vector<std::size_t>& message_bits() const { return receiver_.outputs().bits; }
  // The batch has a frame number for each slot and user.
  void decode(const Batch& batch, const SlotJob& job) const;

 private:
  class Worker;
  const SlotTables& tables_;
  const std::vector<RunShapes>& choices_;
  Backend backend_;
  link::ComplexReceiver receiver_;
  std::unique_ptr<WorkerPool<Worker>> workers_;
};

}  // namespace cfma
