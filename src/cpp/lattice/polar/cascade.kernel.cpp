// A cascade of ever longer lists: each rung gets the windows that no shorter list could decode.
//
// Only the short rungs put several frames in a vector, and only they are reached by many. So the
// frames of one block keep the lanes nearly as full as those of a whole call would.
#include <memory>

#include "lattice/polar/scl_tree.hpp"

namespace cfma::CFMA_ISA {
namespace {

// A list that sees each window without its lowest bit, and keeps those that fail as they are.
//
// At the lowest level of a long frame, the right path now and then has to go against a saturated
// LLR, which no list does however long it is. In half the counts that LLR is within range.
class HalvedList final : public ListQuantizer {
 public:
  HalvedList(const WindowProfile& profile, std::size_t size)
      : n_(profile.n), halves_(kFrames * n_) {
    const Buffer<std::uint8_t> digit(n_);
    for (std::size_t i = 0; i < n_; ++i)
      digit[i] = static_cast<std::uint8_t>(profile.digit[i] - (i < n_ - profile.known ? 1 : 0));
    list_.reset(new_short_list({n_, digit.data(), profile.check, profile.known}, size,
                               OnFailure::keep_window));
  }

  // Halving needs a step of at least 4 counts at the lowest level. Weighted LLRs have one
  // scale at any step, and so gain nothing.
  static bool suits(const WindowProfile& profile) {
    for (std::size_t i = 0; i < profile.n; ++i) {
      if (profile.digit[i] < 2) return false;
    }
    return profile.weights_at == 0;
  }

  void quantize(std::int8_t* const* windows, std::size_t count, std::size_t stride,
                bool* passed) override {
    for (std::size_t first = 0; first < count; first += kFrames) {
      const std::size_t frames = min(kFrames, count - first);
      std::int8_t* halves[kFrames];
      for (std::size_t f = 0; f < frames; ++f) {
        const std::int8_t* const whole = windows[first + f];
        std::int8_t* const half = halves[f] = &halves_[f * n_];
        for (std::size_t j = 0; j < n_; ++j)
          half[j] = static_cast<std::int8_t>(whole[j * stride] >> 1);
      }
      list_->quantize(halves, frames, 1, passed + first);
      for (std::size_t f = 0; f < frames; ++f) {
        if (!passed[first + f]) continue;
        std::int8_t* const whole = windows[first + f];
        for (std::size_t j = 0; j < n_; ++j) {
          whole[j * stride] = static_cast<std::int8_t>(2 * halves[f][j] + (whole[j * stride] & 1));
        }
      }
    }
  }

 private:
  static constexpr std::size_t kFrames = 8;  // At a time: enough to fill a vector.

  std::size_t n_;
  Buffer<std::int8_t> halves_;
  std::unique_ptr<ListQuantizer> list_;
};

class CascadeQuantizer final : public ListQuantizer {
 public:
  CascadeQuantizer(const WindowProfile& profile, const ListSizes& sizes)
      : profile_(profile),
        sizes_(sizes),
        has_halved_(sizes.halved > 0 && sizes.count > 0 && HalvedList::suits(profile)),
        rung_count_(sizes.count + (has_halved_ ? 1 : 0)) {}

  void quantize(std::int8_t* const* windows, std::size_t count, std::size_t stride,
                bool* passed) override {
    for (std::size_t first = 0; first < count; first += kBatch) {
      climb(windows + first, min(kBatch, count - first), stride,
            passed != nullptr ? passed + first : nullptr);
    }
  }

 private:
  static constexpr std::size_t kBatch = 64;

  void climb(std::int8_t* const* windows, std::size_t count, std::size_t stride, bool* passed) {
    std::int8_t* waiting[kBatch];
    std::size_t places[kBatch];
    bool found[kBatch];
    for (std::size_t f = 0; f < count; ++f) {
      waiting[f] = windows[f];
      places[f] = f;
      if (passed != nullptr) passed[f] = false;
    }
    for (std::size_t r = 0; r < rung_count_ && count > 0; ++r) {
      // A rung takes its memory when the first frame reaches it.
      if (!rungs_[r]) rungs_[r].reset(new_rung(r));
      rungs_[r]->quantize(waiting, count, stride, found);
      const std::size_t tried = std::exchange(count, 0);
      for (std::size_t f = 0; f < tried; ++f) {
        if (passed != nullptr) passed[places[f]] = found[f];
        if (found[f]) continue;
        waiting[count] = waiting[f];
        places[count++] = places[f];
      }
    }
  }

  ListQuantizer* new_rung(std::size_t r) const {
    if (has_halved_ && r + 2 == rung_count_) return new HalvedList(profile_, sizes_.halved);
    const bool last = r + 1 == rung_count_;
    const std::size_t size = sizes_.size[last ? sizes_.count - 1 : r];
    const auto make = size <= kMaxShortList ? new_short_list : new_long_list;
    return make(profile_, size, last ? OnFailure::take_nearest : OnFailure::keep_window);
  }

  WindowProfile profile_;
  ListSizes sizes_;
  bool has_halved_;
  std::size_t rung_count_;
  std::unique_ptr<ListQuantizer> rungs_[kMaxRungs + 1];
};

}  // namespace

ListQuantizer* new_list_quantizer(const WindowProfile& profile, const ListSizes& sizes) {
  return new CascadeQuantizer(profile, sizes);
}

}  // namespace cfma::CFMA_ISA
