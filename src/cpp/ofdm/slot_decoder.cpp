#include "ofdm/slot_decoder.hpp"

#include <algorithm>
#include <bit>
#include <cmath>
#include <stdexcept>

#include "ofdm/crc24.hpp"
#include "runtime/frames.hpp"

namespace cfma {

const RunShapes& enough_runs(const std::vector<RunShapes>& choices, float motion) {
  // Of the noise: what holding the gains over a run may add to it. It costs 0.1 dB at the most.
  constexpr float kMaxBlur = 0.03F;
  return *std::find_if(choices.begin(), choices.end() - 1,
                       [&](const RunShapes& shapes) { return shapes.blur * motion <= kMaxBlur; });
}

class SlotDecoder::Worker {
 public:
  Worker(const SlotDecoder& decoder, std::size_t block)
      : decoder_(decoder),
        t_(decoder.tables_),
        block_(block),
        samples_size_(2 * t_.antennas * t_.data_symbols() * t_.subcarriers),
        waiting_(decoder.choices_.size()),
        room_(samples_size_) {}

  // Each slot has its own number of runs, so its bits do not depend on the slots around it. It
  // waits until enough others have the same number to fill a block.
  void take(const Batch& batch, const SlotJob& job, std::size_t first, BlockSize size) {
    const auto& choices = decoder_.choices_;
    CFMA_KERNEL(decoder_.backend_, estimate_slots)(t_, job.grids, first, size.count, job.estimates);
    for (std::size_t slot = first; slot < first + size.count; ++slot) {
      const SlotEstimates own = job.estimates.of_slot(t_, slot);
      if (!job.wanted[slot] || std::isnan(own.levels[0])) {
        demap(job, slot);  // Only to check it.
        continue;
      }
      const auto choice =
          static_cast<std::size_t>(&enough_runs(choices, *own.motion) - choices.data());
      waiting_[choice].push_back(slot);
      if (waiting_[choice].size() == block_) decode_group(batch, job, choice);
    }
  }

  void finish(const Batch& batch, const SlotJob& job) {
    for (std::size_t choice = 0; choice < waiting_.size(); ++choice) {
      if (!waiting_[choice].empty()) decode_group(batch, job, choice);
    }
  }

 private:
  void demap(const SlotJob& job, std::size_t slot) {
    double* const levels = job.estimates.of_slot(t_, slot).levels;
    if (std::isnan(levels[0])) return;
    const float* const grid = job.grids + slot * t_.grid_size();
    if (!CFMA_KERNEL(decoder_.backend_, demap_grid)(t_, grid, levels, room_.data()))
      levels[0] = std::nan("");
  }

  void decode_group(const Batch& batch, const SlotJob& job, std::size_t choice) {
    const RunShapes& shapes = decoder_.choices_[choice];
    std::vector<std::size_t>& group = waiting_[choice];
    const std::size_t count = group.size();
    const std::size_t runs = t_.subcarriers * shapes.count;
    const std::size_t gains_size = 2 * t_.antennas * t_.users * runs;
    const std::size_t gains_at = whole_strips(samples_size_);
    room_.reserve(gains_at + 2 * gains_size);  // The equaliser prefetches what follows the gains.
    noise_.reserve(t_.antennas * runs);
    const FrameArray samples("Y", room_.data(), 1, samples_size_);
    const FrameArray gains("h", room_.data() + gains_at, 1, gains_size);
    const FrameArray noise("noise_var", noise_.data(), 1, t_.antennas * runs);
    const auto write_slot = [&](std::size_t place) {
      const SlotEstimates own = job.estimates.of_slot(t_, group[place]);
      const Upcoming grid = Share{group[place], 1}.of(job.grids, t_.grid_size());
      CFMA_KERNEL(decoder_.backend_, expand_estimates)(t_, own, shapes, room_.data() + gains_at,
                                                       noise_.data(), grid);
      demap(job, group[place]);
      copy_frames(noise_.data(), 0, noise_.data() + runs, runs, t_.antennas - 1, runs);
    };
    numbers_.clear();
    for (const std::size_t slot : group) {
      const std::uint64_t* const numbers = batch.frame_numbers + slot * t_.users;
      numbers_.insert(numbers_.end(), numbers, numbers + t_.users);
    }
    Decoded out{.packed = true};
    for (std::size_t k = 0; k < t_.users; ++k) {
      messages_[k].resize(count * packed_size(decoder_.message_bits()[k]));
      out.messages[k] = messages_[k].data();
    }
    decoder_.receiver_.decode({count, 0, numbers_.data(), 1, {}, t_.users}, samples,
                              {&gains, &noise, runs, 0, std::cref(write_slot)}, out);
    for (std::size_t i = 0; i < count; ++i) deliver(job, group[i], i);
    group.clear();
  }

  void deliver(const SlotJob& job, std::size_t slot, std::size_t place) const {
    for (std::size_t k = 0; k < t_.users; ++k) {
      if (job.estimates.present[slot * t_.users + k] == 0) continue;
      const std::size_t bits = decoder_.message_bits()[k];
      const std::uint8_t* const message = messages_[k].data() + place * packed_size(bits);
      std::copy_n(message, packed_size(bits), job.messages[k] + slot * packed_size(bits));
      job.ok[slot * t_.users + k] = crc24(message, bits) == 0;
    }
  }

  const SlotDecoder& decoder_;
  const SlotTables& t_;
  std::size_t block_, samples_size_;
  std::vector<std::vector<std::size_t>> waiting_;  // The slots for each choice of runs.
  AlignedArray<float> room_, noise_;
  std::vector<std::uint64_t> numbers_;
  std::vector<std::uint8_t> messages_[kMaxUsers];
};

SlotDecoder::SlotDecoder(const SlotTables& tables, const std::vector<RunShapes>& choices,
                         const link::Link& link, const link::ReceiverSettings& settings)
    : tables_(tables), choices_(choices), backend_(settings.backend), receiver_(link, settings) {
  const EqualiserSpec& spec = receiver_.equaliser();
  if (choices.empty() || !spec.wideband || spec.users() != tables.users ||
      spec.antennas != tables.antennas ||
      receiver_.n() != tables.data_symbols() * tables.subcarriers) {
    throw std::invalid_argument("a link and the tables of its slots do not agree");
  }
  workers_ = std::make_unique<WorkerPool<Worker>>(
      BlockCutter(backend_, std::bit_ceil(receiver_.n()), true, 2));
}

SlotDecoder::~SlotDecoder() = default;

void SlotDecoder::decode(const Batch& batch, const SlotJob& job) const {
  workers_->run(
      batch, [&](std::size_t block) { return std::make_unique<Worker>(*this, block); },
      [&](Worker& worker, std::size_t first, BlockSize size, Share next) {
        worker.take(batch, job, first, size);
        // With a next share, the pool comes back to this same worker: no later block is wider.
        if (next.count == 0) worker.finish(batch, job);
      });
}

}  // namespace cfma
