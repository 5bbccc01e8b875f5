// A cascade of ever longer lists: each rung gets the windows that no shorter list could decode.
//
// Only the short rungs put several frames in a vector, and only they are reached by many. So the
// frames of one block keep the lanes nearly as full as those of a whole call would.
#include <memory>

#include "lattice/polar/scl_tree.hpp"

namespace cfma::CFMA_ISA {
namespace {

class CascadeQuantizer final : public ListQuantizer {
 public:
  CascadeQuantizer(const WindowProfile& profile, const ListSizes& sizes)
      : profile_(profile), sizes_(sizes) {}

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
    for (std::size_t r = 0; r < sizes_.count && count > 0; ++r) {
      rung(r).quantize(waiting, count, stride, found);
      const std::size_t tried = std::exchange(count, 0);
      for (std::size_t f = 0; f < tried; ++f) {
        if (passed != nullptr) passed[places[f]] = found[f];
        if (found[f]) continue;
        waiting[count] = waiting[f];
        places[count++] = places[f];
      }
    }
  }

  // A rung takes its memory when the first frame reaches it.
  ListQuantizer& rung(std::size_t r) {
    if (!rungs_[r]) {
      const std::size_t size = sizes_.size[r];
      const auto make = size <= kMaxShortList ? new_short_list : new_long_list;
      const bool last = r + 1 == sizes_.count;
      rungs_[r].reset(
          make(profile_, size, last ? OnFailure::take_nearest : OnFailure::keep_window));
    }
    return *rungs_[r];
  }

  WindowProfile profile_;
  ListSizes sizes_;
  std::unique_ptr<ListQuantizer> rungs_[kMaxRungs];
};

}  // namespace

ListQuantizer* new_list_quantizer(const WindowProfile& profile, const ListSizes& sizes) {
  return new CascadeQuantizer(profile, sizes);
}

}  // namespace cfma::CFMA_ISA
