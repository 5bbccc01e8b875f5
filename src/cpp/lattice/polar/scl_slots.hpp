// The paths of a long list: their metrics, and which survive a fork. For kernel files.
//
// No shuffle reaches across 256 lanes, so paths are not kept in order. Each stays in its slot, one
// byte lane of a row of several vectors, and a new branch is copied into the slot of a path that
// has gone. A threshold decides which survive, so the result does not depend on the slots.
#pragma once

#include "lattice/polar/scl_tree.hpp"

namespace cfma::CFMA_ISA {

class Slots {
 public:
  // A row has a multiple of this many slots on every back end: one word of a set of slots.
  static constexpr std::size_t kGroup = 64;

  explicit Slots(std::size_t list_size)
      : list_size_(list_size), width_((list_size + kGroup - 1) / kGroup * kGroup) {}

  std::size_t width() const { return width_; }
  std::size_t vectors() const { return width_ / kBytes; }
  // The slots from this one on have never held a path.
  std::size_t used() const { return used_; }
  int metric(std::size_t slot) const { return value(metric_, slot); }

  // Leaves one path.
  void restart() {
    for (std::size_t v = 0; v < vectors(); ++v) {
      metric_[v] = {splat<I16>(kDropped), splat<I16>(kDropped)};
    }
    set_metric(0, 0);
    used_ = 1;
  }

  void set_metric(std::size_t slot, std::int16_t metric) {
    put(metric_, slot, metric);
    threshold_ = kDropped;
  }

  // Adds a row of penalties of less than 2^14.
  void penalize(const Row16* penalties) {
    I16* const metric = CFMA_ISA::vectors(metric_);
    const I16* const penalty = CFMA_ISA::vectors(penalties);
    const std::size_t words = 2 * vectors();
    I16 lows = splat<I16>(INT16_MAX);
    for (std::size_t h = 0; h < words; ++h) {
      metric[h] = metric[h] == kDropped ? splat<I16>(INT16_MAX) : metric[h] + penalty[h];
      lows = min(lows, metric[h]);
    }
    std::int16_t lanes[kLanesOf<I16>];
    store(lanes, lows);
    std::int16_t least = INT16_MAX;
    for (const std::int16_t low : lanes) least = min(least, low);
    for (std::size_t h = 0; h < words; ++h) {
      metric[h] = min(metric[h] - least, splat<I16>(kDropped));
    }
    threshold_ = kDropped;
  }

  // The largest magnitude of an LLR at which the path in a slot would branch; negative for none.
  int reach(std::size_t slot) const { return min((threshold_ - metric(slot)) >> 1, INT8_MAX) - 1; }

  // Whether any path would branch at LLRs of the magnitudes size(0), size(1), ...
  template <class Magnitudes>
  CFMA_INLINE bool would_branch(Magnitudes size) {
    const I16 threshold = splat<I16>(threshold_);
    I16 enters{};
    for (std::size_t v = 0; v < vectors(); ++v) {
      const Row16 wide = from_bytes(size(v), I8{});
      for (int h = 0; h < 2; ++h) {
        against_[v].half[h] = metric_[v].half[h] + fork_price(wide.half[h]);
        enters |= against_[v].half[h] < threshold;
      }
    }
    return any(as<I8>(enters));
  }

  // Completes the fork for which would_branch() was true. Calls copy(from, to) for each branch that
  // goes against its LLR and survives. So does the path that it leaves, which is cheaper.
  template <class Copy>
  CFMA_INLINE void branch(Copy copy) {
    lower_threshold();
    std::uint64_t entering[kMaxListSize / kGroup];
    std::uint64_t vacant[kMaxListSize / kGroup] = {};
    const std::size_t groups = width_ / kGroup;
    for (std::size_t g = 0; g < groups; ++g) {
      entering[g] = under_threshold(against_, g);
      vacant[g] = ~under_threshold(metric_, g);
    }
    I16* const metric = CFMA_ISA::vectors(metric_);
    for (std::size_t h = 0; h < 2 * vectors(); ++h) {
      metric[h] = metric[h] < splat<I16>(threshold_) ? metric[h] : splat<I16>(kDropped);
    }
    std::size_t open = 0;
    std::size_t to = 0;
    for (std::size_t g = 0; g < groups; ++g) {
      for (std::uint64_t rest = entering[g]; rest != 0; rest &= rest - 1) {
        while (vacant[open] == 0) ++open;
        const std::size_t from = g * kGroup + __builtin_ctzll(rest);
        to = open * kGroup + __builtin_ctzll(vacant[open]);
        vacant[open] &= vacant[open] - 1;
        put(metric_, to, value(against_, from));
        copy(from, to);
      }
    }
    used_ = max(used_, to + 1);
  }

 private:
  static std::size_t byte_of(std::size_t slot) {
    return slot / kBytes * sizeof(Row16) + lane_of(slot % kBytes) * sizeof(std::int16_t);
  }
  static std::int16_t value(const Row16* row, std::size_t slot) {
    return load<std::int16_t>(reinterpret_cast<const char*>(row) + byte_of(slot));
  }
  static void put(Row16* row, std::size_t slot, std::int16_t value) {
    store(reinterpret_cast<char*>(row) + byte_of(slot), value);
  }

  // One bit for each slot of a group. The product gathers the low bits of eight bytes.
  CFMA_INLINE std::uint64_t under_threshold(const Row16* row, std::size_t group) const {
    const I16 threshold = splat<I16>(threshold_);
    std::uint64_t set = 0;
    for (std::size_t v = 0; v < kGroup / kBytes; ++v) {
      const Row16& values = row[group * (kGroup / kBytes) + v];
      const U64 flags = as<U64>(pack(values.half[0] < threshold, values.half[1] < threshold) & 1);
      for (std::size_t i = 0; i < kLanesOf<U64>; ++i) {
        set |= (flags[i] * 0x0102040810204080 >> 56) << (v * kBytes + 8 * i);
      }
    }
    return set;
  }

  CFMA_INLINE bool fits_under(int threshold) const {
    const I16* const with = CFMA_ISA::vectors(metric_);
    const I16* const against = CFMA_ISA::vectors(against_);
    const I16 bound = splat<I16>(threshold);
    I16 counts{};
    for (std::size_t h = 0; h < 2 * vectors(); ++h) {
      counts -= (with[h] < bound) + (against[h] < bound);
    }
    std::uint64_t fours = 0;
    for (std::size_t i = 0; i < kLanesOf<U64>; ++i) fours += as<U64>(counts)[i];
    return fours * 0x0001000100010001 >> 48 <= list_size_;
  }

  // To the highest value under which the candidates fit. Those under 1 do: they have all followed.
  void lower_threshold() {
    int low = 1;
    for (int span = threshold_; span > 1;) {
      const int half = span / 2;
      low += fits_under(low + half) ? half : 0;
      span -= half;
    }
    threshold_ = low;
  }

  Row16 metric_[kMaxListSize / kBytes] = {};
  Row16 against_[kMaxListSize / kBytes] = {};
  std::size_t list_size_;
  std::size_t width_;
  std::size_t used_ = 1;
  int threshold_ = kDropped;  // Every path is under it. Between penalties it only falls.
};

}  // namespace cfma::CFMA_ISA
