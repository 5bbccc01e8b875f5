// Successive-cancellation list decoding with more than 32 paths, one frame at a time.
//
// Above the leaves of 16 positions, each path's values lie side by side and are never copied: a
// node reports the slots that its paths came from, and its parent reads through that. A leaf is
// transposed, to one row for each position and one lane for each slot (scl_slots.hpp).
#include "lattice/polar/scl_slots.hpp"
#include "simd/transpose.hpp"

namespace cfma::CFMA_ISA {
namespace {

class LongList final : public ListQuantizer {
  static constexpr std::size_t kLeaf = 16;
  static constexpr std::size_t kMaxVectors = kMaxListSize / kBytes;

  // The same positions of every path.
  struct Plane {
    std::int8_t* data;
    std::size_t stride;
    std::int8_t* operator[](std::size_t slot) const { return data + slot * stride; }
    CFMA_INLINE I8 at(std::size_t slot, std::size_t j) const { return load<I8>((*this)[slot] + j); }
    Plane from(std::size_t j) const { return {data + j, stride}; }
  };

  // For each slot, where its path was when the node began.
  struct Origins {
    std::uint8_t slot[kMaxListSize];
  };

 public:
  LongList(const WindowProfile& profile, std::size_t list_size, OnFailure on_failure)
      : slots_(list_size),
        tree_(profile),
        n_(profile.n),
        on_failure_(on_failure),
        window_(3 * n_ + kBytes),
        frames_(2 * slots_.width() * frame_stride()),
        llr_(n_ * slots_.width() + kBytes),
        first_halves_(n_ * slots_.width() + kBytes),
        stack_(2 * kLeaf * slots_.vectors()),
        residual_{frames_.data(), frame_stride()},
        root_{residual_[slots_.width()], frame_stride()} {
    for (std::size_t slot = 0; slot < kMaxListSize; ++slot) {
      unmoved_.slot[slot] = static_cast<std::uint8_t>(slot);
    }
  }

  void quantize(std::int8_t* const* windows, std::size_t count, std::size_t stride,
                bool* passed) override {
    for (std::size_t f = 0; f < count; ++f) {
      for (std::size_t plane = 0; plane < (tree_.weights_at != 0 ? 3 : 1); ++plane) {
        const std::int8_t* const from = windows[f] + plane * tree_.weights_at;
        for (std::size_t j = 0; j < n_; ++j) window_[plane * n_ + j] = from[j * stride];
      }
      std::memcpy(residual_[0], window_.data(), n_);
      slots_.restart();
      distance_[0] = 0;
      for (level_ = tree_.first_level(); level_ < 8; ++level_) decode_level();
      test_paths();
      const std::size_t best = best_path();
      if (passed != nullptr) passed[f] = failed_[best] == 0;
      if (failed_[best] != 0 && on_failure_ == OnFailure::keep_window) continue;
      for (std::size_t j = 0; j < n_; ++j) windows[f][j * stride] = residual_[best][j];
    }
  }

 private:
  // The spare cache line keeps the paths out of each other's cache sets.
  std::size_t frame_stride() const { return max<std::size_t>(n_, 64) + 64; }

  Plane plane(const Buffer<std::int8_t>& planes, std::size_t size) const {
    return {planes.data() + size * slots_.width(), size};
  }

  // Sets `size` positions of every path to value(slot, j). Less than a vector is still computed as
  // a whole one, so each plane is followed by a vector that may be read.
  template <class Value>
  CFMA_INLINE void fill(Plane out, std::size_t size, Value value) const {
    const std::size_t used = slots_.used();
    const auto fill_short = [&](auto bytes) {
      for (std::size_t slot = 0; slot < used; ++slot) {
        const I8 v = value(slot, 0);
        std::memcpy(out[slot], &v, bytes);
      }
    };
    if (size >= kBytes) {
      for (std::size_t slot = 0; slot < used; ++slot) {
        for (std::size_t j = 0; j < size; j += kBytes) store(out[slot] + j, value(slot, j));
      }
    } else if (kBytes == 32 || size == 16) {
      fill_short(std::integral_constant<std::size_t, 16>{});
    } else {
      fill_short(std::integral_constant<std::size_t, kBytes / 2>{});
    }
  }

  // The root's plane holds the level's LLRs, then its bits, and then the new residuals.
  void decode_level() {
    const WindowLevel level(level_);
    const Plane old = residual_;
    const Plane root = root_;
    Origins origins;
    if (tree_.weights_at != 0) {
      fill(root, n_,
           [old, weighted = tree_.weighted(level_), below = Plane{&window_[n_], n_}](
               std::size_t slot, std::size_t j) {
             return weighted.llr(old.at(slot, j), below.at(0, j), below.at(1, j));
           });
    } else {
      fill(root, n_, [=](std::size_t slot, std::size_t j) { return level.llr(old.at(slot, j)); });
    }
    for (std::size_t slot = 0; slot < slots_.used(); ++slot) {
      std::memset(root[slot] + tree_.sent, kKnownLlr, n_ - tree_.sent);
    }
    decode(1, n_, root, root, origins);
    fill(root, n_, [=, &origins](std::size_t slot, std::size_t j) {
      return level.subtract(old.at(origins.slot[slot], j), root.at(slot, j));
    });
    residual_ = root;
    root_ = old;
    tree_.weights_at != 0 ? keep_metrics() : measure_paths(level);
  }

  // An unweighted distance would undo the weights, so a path is as far as its penalties say.
  void keep_metrics() {
    for (std::size_t slot = 0; slot < slots_.used(); ++slot) {
      const auto metric = static_cast<std::int16_t>(slots_.metric(slot));
      distance_[slot] = metric == kDropped ? kNoPath : metric;
      slots_.set_metric(slot, metric);
    }
  }

  // Restarts the metrics from each path's exact squared distance. Positions beyond n hold 0.
  void measure_paths(const WindowLevel& level) {
    std::uint32_t least = kNoPath;
    for (std::size_t slot = 0; slot < slots_.used(); ++slot) {
      U32 sums{};
      for (std::size_t j = 0; j < n_; j += kBytes) {
        const Row16 t = from_bytes(level.offset(residual_.at(slot, j)), I8{});
        const U32 pairs = as<U32>(t.half[0] * (t.half[0] + 1) + t.half[1] * (t.half[1] + 1));
        sums += (pairs & 0xffff) + (pairs >> 16);
      }
      std::uint32_t sum = 0;
      for (std::size_t i = 0; i < kLanesOf<U32>; ++i) sum += sums[i];
      distance_[slot] = slots_.metric(slot) == kDropped ? kNoPath : sum;
      least = min(least, distance_[slot]);
    }
    for (std::size_t slot = 0; slot < slots_.used(); ++slot) {
      slots_.set_metric(slot, level.next_metric(distance_[slot] - least));
    }
  }

  // Sets failed_ to 0 for each path whose lattice point, the window less the residual, passes.
  void test_paths() {
    if (!tree_.has_check()) return;
    const Plane window{window_.data(), 0};
    const Plane residual = residual_;
    fill(root_, n_, [=](std::size_t slot, std::size_t j) {
      return wrap_sub(window.at(slot, j), residual.at(slot, j));
    });
    I8* const points = reinterpret_cast<I8*>(llr_.data());
    for (std::size_t slot = 0; slot < slots_.used(); slot += kBytes) {
      load_bytes(reinterpret_cast<std::uint8_t*>(root_[slot]), root_.stride, n_, points);
      store(failed_ + slot, tree_.test(points));
    }
  }

  // The nearest path that passes, or the nearest if none does. The residuals' bytes break a tie.
  std::size_t best_path() const {
    const auto rank = [&](std::size_t slot) {
      const std::uint64_t fails = failed_[slot] != 0;
      return distance_[slot] == kNoPath ? UINT64_MAX : fails << 32 | distance_[slot];
    };
    std::size_t best = 0;
    for (std::size_t slot = 1; slot < slots_.used(); ++slot) {
      if (rank(slot) < rank(best) ||
          (rank(slot) == rank(best) && std::memcmp(residual_[slot], residual_[best], n_) < 0)) {
        best = slot;
      }
    }
    return best;
  }

  // Decodes a node of `size` positions. Writes its part of u·G, summed over the integers, to x,
  // which may be the same plane as llr.
  [[gnu::noinline]] void decode(std::size_t node, std::size_t size, Plane llr, Plane x,
                                Origins& origins) {
    if (tree_.all_frozen(node, level_)) {
      freeze(size, llr);
      fill(x, size, [](std::size_t, std::size_t) { return I8{}; });
      origins = unmoved_;
    } else if (size >= kBytes && tree_.all_free(node, level_) && !would_branch(size, llr)) {
      fill(x, size, [=](std::size_t slot, std::size_t j) { return llr.at(slot, j) < 0; });
      origins = unmoved_;
    } else if (size == kLeaf) {
      decode_leaf(node, llr, x, origins);
    } else {
      split(node, size / 2, llr, x, origins);
    }
  }

  void split(std::size_t node, std::size_t half, Plane llr, Plane x, Origins& origins) {
    const Plane child = plane(llr_, half);
    const Plane first = plane(first_halves_, half);
    const Plane second = x.from(half);
    Origins left;
    Origins right;
    fill(child, half, [=](std::size_t slot, std::size_t j) {
      return check_node(llr.at(slot, j), llr.at(slot, half + j));
    });
    decode(2 * node, half, child, first, left);
    fill(child, half, [=, &left](std::size_t slot, std::size_t j) {
      const std::size_t from = left.slot[slot];
      return llr_given_sum(llr.at(from, j), llr.at(from, half + j), first.at(slot, j));
    });
    decode(2 * node + 1, half, child, second, right);
    fill(x, half, [=, &right](std::size_t slot, std::size_t j) {
      return wrap_add(first.at(right.slot[slot], j), second.at(slot, j));
    });
    for (std::size_t slot = 0, used = slots_.used(); slot < used; ++slot) {
      origins.slot[slot] = left.slot[right.slot[slot]];
    }
  }

  // In a node without frozen positions, no LLR is smaller than the smallest at its root. If no path
  // would branch at that one, the signs are the answer, up to even numbers that the next level
  // absorbs.
  bool would_branch(std::size_t size, Plane llr) const {
    for (std::size_t slot = 0; slot < slots_.used(); ++slot) {
      I8 least = splat<I8>(INT8_MAX);
      for (std::size_t j = 0; j < size; j += kBytes) least = min(least, magnitude(llr.at(slot, j)));
      if (any(least <= splat<I8>(max(slots_.reach(slot), -1)))) return true;
    }
    return false;
  }

  void freeze(std::size_t size, Plane llr) {
    for (std::size_t start = 0; start < size; start += kPenaltyRows) {
      const std::size_t count = min(size, kPenaltyRows);
      Row16 penalties[kMaxVectors] = {};
      for (std::size_t v = 0; v * kBytes < slots_.used(); ++v) {
        I8 rows[kPenaltyRows];
        load_bytes(reinterpret_cast<std::uint8_t*>(llr[v * kBytes] + start), llr.stride, count,
                   rows);
        penalties[v] = frozen_penalty(rows, count, 1);
      }
      slots_.penalize(penalties);
    }
  }

  CFMA_INLINE static Row16 frozen_penalty(const I8* llr, std::size_t count, std::size_t stride) {
    Row16 sum{};
    for (std::size_t j = 0; j < count; ++j) {
      sum = wrap_add(sum, from_bytes(frozen_price(llr[j * stride]), I8{}));
    }
    return sum;
  }

  // A leaf works on a stack of rows: the origins, and then what its unfinished nodes still need.
  // So a new branch takes over all of a path by copying its lane of the stack.
  void decode_leaf(std::size_t node, Plane llr, Plane x, Origins& origins) {
    const std::size_t vectors = slots_.vectors();
    I8* const rows = stack_.data() + vectors;
    I8 tile[kLeaf];
    std::memcpy(stack_.data(), unmoved_.slot, slots_.width());
    for (std::size_t v = 0; v * kBytes < slots_.used(); ++v) {
      load_bytes(reinterpret_cast<std::uint8_t*>(llr[v * kBytes]), llr.stride, kLeaf, tile);
      for (std::size_t j = 0; j < kLeaf; ++j) rows[j * vectors + v] = tile[j];
    }
    decode_rows<kLeaf>(node, rows);
    for (std::size_t v = 0; v * kBytes < slots_.used(); ++v) {
      for (std::size_t j = 0; j < kLeaf; ++j) tile[j] = rows[j * vectors + v];
      store_bytes(tile, kLeaf, reinterpret_cast<std::uint8_t*>(x[v * kBytes]), x.stride);
    }
    std::memcpy(origins.slot, stack_.data(), slots_.width());
  }

  // Replaces the LLRs of a node, the top kSize rows of the stack, by its part of u·G.
  template <std::size_t kSize>
  [[gnu::noinline]] void decode_rows(std::size_t node, I8* rows) {
    const std::size_t vectors = slots_.vectors();
    if (tree_.all_frozen(node, level_)) {
      Row16 penalties[kMaxVectors];
      for (std::size_t v = 0; v < vectors; ++v) {
        penalties[v] = frozen_penalty(rows + v, kSize, vectors);
        for (std::size_t j = 0; j < kSize; ++j) rows[j * vectors + v] = I8{};
      }
      slots_.penalize(penalties);
      return;
    }
    const bool settled = tree_.all_free(node, level_) && !slots_.would_branch([=](std::size_t v) {
      I8 least = magnitude(rows[v]);
      for (std::size_t j = 1; j < kSize; ++j) least = min(least, magnitude(rows[j * vectors + v]));
      return least;
    });
    if (settled || kSize == 1) {
      for (std::size_t i = 0; i < kSize * vectors; ++i) rows[i] = (rows[i] < 0) & 1;
      if (!settled) branch(rows);
    } else if constexpr (kSize > 1) {
      const std::size_t half = kSize / 2 * vectors;
      I8* const second = rows + half;
      I8* const top = second + half;
      for (std::size_t i = 0; i < half; ++i) top[i] = check_node(rows[i], second[i]);
      decode_rows<kSize / 2>(2 * node, top);
      for (std::size_t i = 0; i < half; ++i) {
        second[i] = llr_given_sum(rows[i], second[i], top[i]);
        rows[i] = top[i];
      }
      decode_rows<kSize / 2>(2 * node + 1, second);
      for (std::size_t i = 0; i < half; ++i) rows[i] = wrap_add(rows[i], second[i]);
    }
  }

  // Forks at the top row of the stack, which holds the bits that follow the LLRs.
  void branch(I8* top) {
    auto* const bottom = reinterpret_cast<std::int8_t*>(stack_.data());
    auto* const bits = reinterpret_cast<std::int8_t*>(top);
    slots_.branch([=, width = slots_.width()](std::size_t from, std::size_t to) {
#pragma GCC unroll 4
      for (std::int8_t* row = bottom; row < bits; row += width) row[to] = row[from];
      bits[to] = static_cast<std::int8_t>(bits[from] ^ 1);
    });
  }

  Slots slots_;
  DigitTree tree_;
  std::size_t n_;
  OnFailure on_failure_;
  int level_ = 0;                     // The bit of the window that is being decoded.
  Buffer<std::int8_t> window_;        // With weights, then the bits below it and its noise classes.
  Buffer<std::int8_t> frames_;        // Two planes of n positions.
  Buffer<std::int8_t> llr_;           // A plane for each size of node.
  Buffer<std::int8_t> first_halves_;  // Likewise: the bits that wait for their second half.
  Buffer<I8> stack_;
  Plane residual_;
  Plane root_;
  Origins unmoved_{};
  std::uint32_t distance_[kMaxListSize] = {};
  std::int8_t failed_[kMaxListSize] = {};
};

}  // namespace

ListQuantizer* new_long_list(const WindowProfile& profile, std::size_t size, OnFailure on_failure) {
  return new LongList(profile, size, on_failure);
}

}  // namespace cfma::CFMA_ISA
