// Successive-cancellation list decoding with up to 32 paths, level by level.
//
// A row holds one position for every path of a few frames (scl_paths.hpp). Paths are never
// copied. Each node of the tree returns the lanes that its surviving paths came from, and its
// parent applies that as it reads its own LLRs and bits.
#include "lattice/polar/scl_paths.hpp"

namespace cfma::CFMA_ISA {
namespace {

// Rows that are moved to or from the windows at a time, so that they stay in the L1 cache.
constexpr std::size_t kCopyRows = 128;

[[gnu::noinline]] void copy_bytes(const std::int8_t* from, std::size_t from_stride, std::int8_t* to,
                                  std::size_t to_stride, std::size_t count) {
#pragma GCC unroll 4
  for (std::size_t j = 0; j < count; ++j) to[j * to_stride] = from[j * from_stride];
}

template <std::size_t kWidth>
class ShortList final : public ListQuantizer {
  using Row = PathRow<kWidth>;
  using List = Paths<kWidth>;
  using Words = typename List::Words;

 public:
  ShortList(const WindowProfile& profile, std::size_t list_size, OnFailure on_failure)
      : paths_(list_size),
        tree_(profile),
        n_(profile.n),
        on_failure_(on_failure),
        residual_(n_),
        llr_(2 * n_),
        bits_(n_),
        weights_(profile.weights_at != 0 ? 2 * n_ : 0) {}

  void quantize(std::int8_t* const* windows, std::size_t count, std::size_t stride,
                bool* passed) override {
    for (std::size_t first = 0; first < count; first += Row::kFrames) {
      const std::size_t frames = min(count - first, Row::kFrames);
      gather(windows + first, frames, 0, stride, residual_.data());
      for (std::size_t plane = 0; plane * n_ < weights_.size(); ++plane) {
        gather(windows + first, frames, (plane + 1) * tree_.weights_at, stride,
               &weights_[plane * n_]);
      }
      paths_.restart();
      for (level_ = tree_.first_level(); level_ < 8; ++level_) decode_level();
      const Row failed = test_paths(windows + first, frames, stride);
      std::size_t lanes[Row::kFrames];
      for (std::size_t f = 0; f < frames; ++f) {
        lanes[f] = Row::offset(f, best_path(f, failed));
        if (passed != nullptr) passed[first + f] = bytes(failed)[lanes[f]] == 0;
      }
      for (std::size_t j = 0; j < n_; j += kCopyRows) {
        for (std::size_t f = 0; f < frames; ++f) {
          if (on_failure_ == OnFailure::keep_window && bytes(failed)[lanes[f]] != 0) continue;
          copy_bytes(bytes(residual_[j]) + lanes[f], sizeof(Row), windows[first + f] + j * stride,
                     stride, min(n_, kCopyRows));
        }
      }
    }
  }

 private:
  static const std::int8_t* bytes(const Row& row) {
    return reinterpret_cast<const std::int8_t*>(&row);
  }

  // Copies each window to every path of its frame. Spare frames repeat the last window, so that
  // they cause no forks of their own.
  [[gnu::noinline]] void gather(std::int8_t* const* windows, std::size_t frames, std::size_t offset,
                                std::size_t stride, Row* rows) {
    constexpr std::size_t kRun = kWidth / Row::kParts;
    const std::size_t count = min(n_, kCopyRows);
    for (Row* to = rows; to < rows + n_; to += count, offset += count * stride) {
      const std::int8_t* from = windows[frames - 1] + offset;
      each_row(count, [=](std::size_t j) { to[j].part[0] = splat<I8>(from[j * stride]); });
      for (std::size_t f = 0; f + 1 < frames; ++f) {
        const I8 own = first_lanes((f + 1) * kRun) & ~first_lanes(f * kRun);
        from = windows[f] + offset;
        each_row(count, [=](std::size_t j) {
          to[j].part[0] ^= (to[j].part[0] ^ splat<I8>(from[j * stride])) & own;
        });
      }
      for (std::size_t j = 0; j < count && Row::kParts > 1; ++j)
        to[j].part[Row::kParts - 1] = to[j].part[0];
    }
  }

  void decode_level() {
    const std::size_t n = n_;
    Row* const residual = residual_.data();
    Row* const llr = llr_.data() + n;
    Row* const bits = bits_.data();
    const WindowLevel level(level_);
    const std::size_t sent = tree_.sent;
    if (const Row* const below = weights_.data(); weights_.size() != 0) {
      const auto weigh = [weighted = tree_.weighted(level_)](auto... own) {
        return weighted.llr(own...);
      };
      for (std::size_t j = 0; j < sent; ++j)
        llr[j] = each(weigh, residual[j], below[j], below[n + j]);
    } else {
      for (std::size_t j = 0; j < sent; ++j)
        llr[j] = each([&](I8 w) { return level.llr(w); }, residual[j]);
    }
    std::memset(llr + sent, kKnownLlr, (n - sent) * sizeof(Row));
    const Row origin = decode(1, n, bits);
    for (std::size_t j = 0; j < n; ++j) {
      residual[j] = each([&](I8 w, I8 x) { return level.subtract(w, x); },
                         follow(residual[j], origin), bits[j]);
    }
    weights_.size() != 0 ? keep_metrics() : measure_paths(level);
  }

  // An unweighted distance would undo the weights, so a path is as far as its penalties say.
  void keep_metrics() {
    for (std::size_t f = 0; f < Row::kFrames; ++f) {
      for (std::size_t path = 0; path < kWidth; ++path) {
        const int metric = paths_.metric(f, path);
        distance_[List::word_offset(f, path)] = metric == kDropped ? kNoPath : metric;
      }
    }
  }

  // Measures each path's squared distance from its coset exactly, and restarts the metrics from
  // that, so that the rounding and saturation of LLRs does not carry into the next level.
  void measure_paths(const WindowLevel& level) {
    U32 even[List::kWords] = {};
    U32 odd[List::kWords] = {};
    for (std::size_t j = 0; j < n_; ++j) {
      const Words t = List::widen(each([&](I8 w) { return level.offset(w); }, residual_[j]));
      for (std::size_t h = 0; h < List::kWords; ++h) {
        // (t + 1/2)² less a constant. `even` also collects the odd lanes in its high half.
        const U32 squares = as<U32>(t.word[h] * (t.word[h] + 1));
        even[h] += squares;
        odd[h] += squares >> 16;
      }
    }
    for (std::size_t h = 0; h < List::kWords; ++h) {
      for (std::size_t i = 0; i < kLanesOf<U32>; ++i) {
        distance_[h * kLanesOf<I16> + 2 * i] = even[h][i] - (odd[h][i] << 16);
        distance_[h * kLanesOf<I16> + 2 * i + 1] = odd[h][i];
      }
    }
    std::int16_t metrics[sizeof(Row)];
    for (std::size_t f = 0; f < Row::kFrames; ++f) {
      std::uint32_t least = kNoPath;
      for (std::size_t path = 0; path < kWidth; ++path) {
        std::uint32_t& distance = distance_[List::word_offset(f, path)];
        if (paths_.metric(f, path) == kDropped) distance = kNoPath;
        least = min(least, distance);
      }
      for (std::size_t path = 0; path < kWidth; ++path) {
        const std::size_t at = List::word_offset(f, path);
        metrics[at] = level.next_metric(distance_[at] - least);
      }
    }
    paths_.set_metrics(load<Words>(metrics));
  }

  // The first of the nearest paths that pass, or of the nearest if none does.
  [[gnu::noinline]] std::size_t best_path(std::size_t frame, const Row& failed) const {
    const auto rank = [&](std::size_t path) {
      const std::uint64_t fails = bytes(failed)[Row::offset(frame, path)] != 0;
      const std::uint32_t distance = distance_[List::word_offset(frame, path)];
      return distance == kNoPath ? UINT64_MAX : fails << 32 | distance;
    };
    std::size_t best = 0;
    for (std::size_t path = 1; path < kWidth; ++path) {
      if (rank(path) < rank(best)) best = path;
    }
    return best;
  }

  // Returns 0 for each path whose lattice point, the window less the residual, passes the check.
  Row test_paths(std::int8_t* const* windows, std::size_t frames, std::size_t stride) {
    Row failed{};
    if (!tree_.has_check()) return failed;
    gather(windows, frames, 0, stride, bits_.data());
    I8* const points = reinterpret_cast<I8*>(llr_.data());
    for (std::size_t p = 0; p < Row::kParts; ++p) {
      for (std::size_t j = 0; j < n_; ++j)
        points[j] = wrap_sub(bits_[j].part[p], residual_[j].part[p]);
      failed.part[p] = tree_.test(points);
    }
    return failed;
  }

  // Decodes a node of `size` positions, numbered as in a binary heap, from the LLRs at
  // llr_[size]. Writes its part of u·G, summed over the integers, and returns the paths' origins.
  CFMA_INLINE Row decode(std::size_t node, std::size_t size, Row* x) {
    const Row* const llr = llr_.data() + size;
    if (tree_.all_frozen(node, level_)) {
      freeze(llr, size, x);
      return List::unmoved();
    }
    if (tree_.all_free(node, level_) && decide(llr, size, x)) return List::unmoved();
    return size == 1 ? fork(llr, x) : split(node, size / 2, x);
  }

  [[gnu::noinline]] Row fork(const Row* llr, Row* x) { return paths_.fork(*llr, *x); }

  [[gnu::noinline]] Row split(std::size_t node, std::size_t half, Row* x) {
    Row* const child = llr_.data() + half;
    const Row* const a = child + half;
    const Row* const b = a + half;
    for (std::size_t j = 0; j < half; ++j) {
      child[j] = each([](I8 u, I8 v) { return check_node(u, v); }, a[j], b[j]);
    }
    const Row left = decode(2 * node, half, x);
    for (std::size_t j = 0; j < half; ++j) {
      child[j] = each([](I8 u, I8 v, I8 sum) { return llr_given_sum(u, v, sum); },
                      follow(a[j], left), follow(b[j], left), x[j]);
    }
    const Row right = decode(2 * node + 1, half, x + half);
    for (std::size_t j = 0; j < half; ++j) {
      x[j] = each([](I8 u, I8 v) { return wrap_add(u, v); }, follow(x[j], right), x[half + j]);
    }
    return follow(left, right);
  }

  // A node without free positions: each path pays for the LLRs that disagree with 0.
  [[gnu::noinline]] void freeze(const Row* llr, std::size_t size, Row* x) {
    for (std::size_t start = 0; start < size; start += kPenaltyRows) {
      Words penalty{};
      for (std::size_t j = start; j < min(size, start + kPenaltyRows); ++j) {
        const Words cost = List::widen(each([](I8 v) { return frozen_price(v); }, llr[j]));
        for (std::size_t h = 0; h < List::kWords; ++h) penalty.word[h] += cost.word[h];
        x[j] = Row{};
      }
      paths_.penalize(penalty);
    }
  }

  // A node without frozen positions. No LLR inside it is smaller than the smallest at its root, so
  // if that one cannot change the list, the signs are the answer. They differ from the full
  // recursion's sums by even numbers, which the next level absorbs: whether this shortcut is
  // taken depends on the other frames of the row, but the residual does not.
  CFMA_INLINE bool decide(const Row* llr, std::size_t size, Row* x) {
    Row least = each([](I8 v) { return magnitude(v); }, llr[0]);
    for (std::size_t j = 1; j < size; ++j) {
      least = each([](I8 m, I8 v) { return min(m, magnitude(v)); }, least, llr[j]);
    }
    if (!paths_.unaffected_by(least)) return false;
    for (std::size_t j = 0; j < size; ++j) x[j] = each([](I8 v) { return v < 0; }, llr[j]);
    return true;
  }

  List paths_;
  DigitTree tree_;
  std::size_t n_;
  OnFailure on_failure_;
  int level_ = 0;  // the bit of the window that is being decoded
  Buffer<Row> residual_;
  Buffer<Row> llr_;
  Buffer<Row> bits_;
  Buffer<Row> weights_;  // The bits below the windows, and then their noise classes.
  std::uint32_t distance_[sizeof(Row)] = {};  // in the order of Words
};

}  // namespace

ListQuantizer* new_short_list(const WindowProfile& profile, std::size_t size,
                              OnFailure on_failure) {
  if (size <= 4) return new ShortList<4>(profile, size, on_failure);
  if (size <= 8) return new ShortList<8>(profile, size, on_failure);
  if (size <= 16) return new ShortList<16>(profile, size, on_failure);
  return new ShortList<32>(profile, size, on_failure);
}

}  // namespace cfma::CFMA_ISA
