// Successive-cancellation list decoding with up to 32 paths, level by level.
//
// A row holds one position for every path of a few frames (scl_paths.hpp). Paths are never
// copied. Each node of the tree returns the lanes that its surviving paths came from, and its
// parent applies that as it reads its own LLRs and bits.
//
// Frames that would leave most of a row empty are packed: they share one chunk, and the chunks of a
// row are neighbouring positions. Only the leaves, and sums over positions, see a difference.
#include "lattice/polar/scl_windows.hpp"

// A debug build would take ten times as long to compile a leaf as one function.
#if defined(__OPTIMIZE__)
#define CFMA_NODE CFMA_INLINE
#else
#define CFMA_NODE
#endif

namespace cfma::CFMA_ISA {
namespace {

template <std::size_t kWidth>
class ShortList final : public ListQuantizer {
  using Row = PathRow<kWidth>;
  using List = Paths<kWidth>;
  using Words = typename List::Words;
  using Squares = PathSquares<kWidth>;
  using Windows = RowWindows<kWidth>;

 public:
  ShortList(const WindowProfile& profile, std::size_t list_size, OnFailure on_failure)
      : paths_(list_size),
        tree_(profile),
        n_(profile.n),
        on_failure_(on_failure),
        residual_(n_),
        rows_(2 * n_),
        root_(profile.weights_at != 0 || profile.known != 0 ? n_ : 0),
        weights_(profile.weights_at != 0 ? 2 * n_ : 0) {}

  void quantize(std::int8_t* const* windows, std::size_t count, std::size_t stride,
                bool* passed) override {
    for (std::size_t first = 0, frames = 0; first < count; first += frames) {
      packed_ = kChunkFrames != 0 && count - first <= Row::kFrames / 2 && n_ >= kChunks * kMinRows;
      frames = min(count - first, packed_ ? kChunkFrames : Row::kFrames);
      leaf_rows_ = rows_of(kLeaf);
      const Windows own(windows + first, frames, n_, stride, is_packed());
      own.gather(0, residual_.data());
      for (std::size_t plane = 0; plane * n_ < weights_.size(); ++plane) {
        own.gather((plane + 1) * tree_.weights_at, &weights_[plane * rows_of(n_)]);
      }
      paths_.restart();
      for (level_ = tree_.first_level(); level_ < 8; ++level_) decode_level();
      const Row failed = test_paths(own);
      std::size_t lanes[Row::kFrames];
      for (std::size_t f = 0; f < frames; ++f) {
        const std::size_t lane = Row::offset(f, best_path(f, failed));
        const bool passes = bytes(failed)[lane] == 0;
        if (passed != nullptr) passed[first + f] = passes;
        lanes[f] = passes || on_failure_ == OnFailure::take_nearest ? lane : Windows::kKeep;
      }
      own.scatter(residual_.data(), lanes);
    }
  }

 private:
  static constexpr std::size_t kUnroll = 2;
  static constexpr std::size_t kLeaf = 8;  // A node of this size is decoded in registers.

  static constexpr std::size_t kChunkFrames = kChunks > 1 ? 16 / kWidth : 0;  // 0: never packed.

  CFMA_INLINE bool is_packed() const { return kChunkFrames != 0 && packed_; }
  CFMA_INLINE std::size_t rows_of(std::size_t positions) const {
    return is_packed() ? positions / kChunks : positions;
  }

  // A row for each half or child of a node.
  struct Halves {
    Row first, second;
  };

  static const std::int8_t* bytes(const Row& row) {
    return reinterpret_cast<const std::int8_t*>(&row);
  }

  // The root's rows would not stay in the L1 cache. So plain LLRs are made from the residual twice
  // and never stored, and the children's sums are joined in the pass that subtracts them.
  [[gnu::noinline]] void decode_level() {
    const std::size_t half = rows_of(n_ / 2);
    Row* const residual = residual_.data();
    Row* const x = rows_.data();
    const WindowLevel level(level_);
    step_ = splat<I8>(1 << level_);
    const auto plain = [=](std::size_t j) CFMA_HOT {
      return each([&](I8 w) { return level.llr(w); }, residual[j]);
    };
    const Halves from = root_.size() == 0
                            ? decode_children<true>(1, half, plain, x, x + half, x + 2 * half)
                            : decode_stored(1, half, write_root(plain), x, x + half, x + 2 * half);
    const Row origin = follow(from.first, from.second);
    // Row j and its partner, less the children's sums.
    const auto subtract = [=, moved = from.second](std::size_t j) CFMA_HOT {
      const auto less = [](I8 u, I8 v) { return wrap_sub(u, v); };
      const Row second = x[half + j];
      const Row a = each(less, follow(residual[j], origin), joined(x[j], moved, second));
      const Row b = each(less, follow(residual[half + j], origin), second);
      residual[j] = a;
      residual[half + j] = b;
      return Halves{a, b};
    };
    if (weights_.size() != 0) {
      each_row<kUnroll>(half, subtract);
      return keep_metrics();
    }
    const auto offset = [&](I8 w) { return level.offset(w); };
    const std::size_t run = level_ == 7 ? 2 : 8;
    Squares squares{};
    for (std::size_t start = 0; start < half; start += run) {
      each_row<2>(run, [&](std::size_t i) CFMA_HOT {
        const Halves left = subtract(start + i);
        squares.add(each(offset, left.first), each(offset, left.second));
      });
      squares.carry();
    }
    measure_paths(level, squares);
  }

  // The root's LLRs, where they are weighted or some samples are known.
  template <class Plain>
  const Row* write_root(Plain plain) const {
    const std::size_t n = rows_of(n_);
    const std::size_t sent = min(rows_of(tree_.sent) + 1, n);
    const Row* const residual = residual_.data();
    Row* const llr = root_.data();
    if (const Row* const below = weights_.data(); weights_.size() != 0) {
      const auto weigh = [weighted = tree_.weighted(level_)](auto... own) {
        return weighted.llr(own...);
      };
      for (std::size_t j = 0; j < sent; ++j)
        llr[j] = each(weigh, residual[j], below[j], below[n + j]);
    } else {
      for (std::size_t j = 0; j < sent; ++j) llr[j] = plain(j);
    }
    const std::size_t pitch = is_packed() ? 16 : sizeof(Row);
    std::memset(reinterpret_cast<char*>(llr) + tree_.sent * pitch, kKnownLlr,
                (n_ - tree_.sent) * pitch);
    return llr;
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
  void measure_paths(const WindowLevel& level, Squares squares) {
    for (std::size_t h = 0; h < List::kWords; ++h) {
      if (is_packed()) {
        squares.even[h] = sum_of_chunks(squares.even[h]);
        squares.odd[h] = sum_of_chunks(squares.odd[h]);
      }
      for (std::size_t i = 0; i < kLanesOf<U32>; ++i) {
        distance_[h * kLanesOf<I16> + 2 * i] = squares.even[h][i] - (squares.odd[h][i] << 16);
        distance_[h * kLanesOf<I16> + 2 * i + 1] = squares.odd[h][i];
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
  Row test_paths(const Windows& windows) {
    Row failed{};
    if (!tree_.has_check()) return failed;
    windows.gather(0, rows_.data());
    I8* const points = reinterpret_cast<I8*>(&rows_[Row::kParts == 1 ? 0 : n_]);
    for (std::size_t p = 0; p < Row::kParts; ++p) {
      for (std::size_t j = 0, rows = rows_of(n_); j < rows; ++j)
        points[j] = wrap_sub(rows_[j].part[p], residual_[j].part[p]);
      failed.part[p] = tree_.test(points, is_packed() ? 16 : kLanes);
    }
    return failed;
  }

  CFMA_INLINE static Row first_llr(const Row& a, const Row& b) {
    return each([](I8 u, I8 v) { return check_node(u, v); }, a, b);
  }

  // `origin` and `sums` are the first child's.
  CFMA_INLINE static Row second_llr(const Row& a, const Row& b, const Row& origin, const Row& sums,
                                    I8 step) {
    return each([=](I8 u, I8 v, I8 sum) { return llr_given_sum(u, v, sum, step); },
                follow(a, origin), follow(b, origin), sums);
  }

  // The first half of a node's sums. `origin` is the second child's.
  CFMA_INLINE static Row joined(const Row& first, const Row& origin, const Row& second) {
    return each([](I8 u, I8 v) { return wrap_add(u, v); }, follow(first, origin), second);
  }

  // Finishes a node that needs no walk, from its LLRs llr(j), and writes its sums to x. Otherwise
  // it writes the LLRs there, and returns false.
  //
  // Without free positions, each path pays for the LLRs that disagree with 0.
  //
  // Without frozen ones, no LLR inside the node is smaller than the smallest at its root, so
  // if that one cannot change the list, the signs are the answer. They differ from the full
  // recursion's sums by even numbers, which the next level absorbs: whether this shortcut is
  // taken depends on the other frames of the row, but the residual does not.
  template <std::size_t kStep, class Llr>
  CFMA_NODE bool settle(std::size_t node, std::size_t size, Llr llr, Row* x, bool packed) {
    if (tree_.all_frozen(node, level_)) {
      const std::size_t most = packed ? kPenaltyRows / kChunks : kPenaltyRows;
      for (std::size_t start = 0; start < size; start += most) {
        Words penalty{};
        each_row<kStep>(min(size, most), [&](std::size_t j) CFMA_HOT {
          const Words cost =
              List::widen(each([](I8 v) { return frozen_price(v); }, llr(start + j)));
          for (std::size_t h = 0; h < List::kWords; ++h) penalty.word[h] += cost.word[h];
          x[start + j] = Row{};
        });
        for (std::size_t h = 0; h < List::kWords && packed; ++h) {
          penalty.word[h] = sum_of_chunks(penalty.word[h]);
        }
        paths_.penalize(penalty);
      }
      return true;
    }
    if (!tree_.all_free(node, level_)) {
      each_row<kStep>(size, [&](std::size_t j) CFMA_HOT { x[j] = llr(j); });
      return false;
    }
    Row least = each([](I8 /*v*/) { return splat<I8>(INT8_MAX); }, Row{});
    each_row<kStep>(size, [&](std::size_t j) CFMA_HOT {
      x[j] = llr(j);
      least = each([](I8 m, I8 v) { return min(m, magnitude(v)); }, least, x[j]);
    });
    if (!paths_.unaffected_by(least)) return false;
    each_row<kStep>(size, [&, step = step_](std::size_t j) CFMA_HOT {
      x[j] = each([=](I8 v) { return where_negative(v, step); }, x[j]);
    });
    return true;
  }

  // Decodes the children of a node, numbered as in a binary heap, from its LLRs llr(j). Each child
  // writes its part of u·G, summed over the integers, and gives the origins of its paths. The first
  // also overwrites the `half` rows after its own, and the second those at `spare`, which may be
  // the first half of the LLRs.
  template <bool kIsRoot, class Llr>
  CFMA_INLINE Halves decode_children(std::size_t node, std::size_t half, Llr llr, Row* first,
                                     Row* second, Row* spare) {
    const auto decode = [&](std::size_t child, auto own, Row* x, Row* room) CFMA_HOT {
      if (settle<kUnroll>(child, half, own, x, is_packed())) return List::unmoved();
      return half == leaf_rows_ ? split_leaf(child, x) : split(child, half / 2, x, room);
    };
    const Row moved = decode(
        2 * node, [=](std::size_t j) CFMA_HOT { return first_llr(llr(j), llr(half + j)); }, first,
        first + half);
    if (!kIsRoot && tree_.all_frozen(2 * node, level_)) {
      const auto given_zero = [=](std::size_t j) CFMA_HOT {
        return each([](I8 u, I8 v) { return llr_given_zero(u, v); }, llr(j), llr(half + j));
      };
      return {moved, decode(2 * node + 1, given_zero, second, spare)};
    }
    const auto given_first = [=, step = step_](std::size_t j) CFMA_HOT {
      return second_llr(llr(j), llr(half + j), moved, first[j], step);
    };
    return {moved, decode(2 * node + 1, given_first, second, spare)};
  }

  [[gnu::noinline]] Halves decode_stored(std::size_t node, std::size_t half, const Row* llr,
                                         Row* first, Row* second, Row* spare) {
    return decode_children<false>(
        node, half, [=](std::size_t j) CFMA_HOT { return llr[j]; }, first, second, spare);
  }

  // Turns a node's LLRs into its sums, in place, and returns the paths' origins.
  [[gnu::noinline]] Row split(std::size_t node, std::size_t half, Row* x, Row* spare) {
    const Halves from = decode_stored(node, half, x, spare, x + half, x);
    each_row<kUnroll>(
        half, [=](std::size_t j) CFMA_HOT { x[j] = joined(spare[j], from.second, x[half + j]); });
    return follow(from.first, from.second);
  }

  [[gnu::noinline]] Row split_leaf(std::size_t node, Row* x) {
    Row v[kLeaf];
    auto* const chunks = reinterpret_cast<std::int8_t*>(x);
    if (is_packed()) {
      unrolled<kLeaf>([&](std::size_t j) CFMA_HOT {
        v[j].part[0] = load_chunks([=](std::size_t /*chunk*/) { return chunks + 16 * j; });
      });
    } else {
      unrolled<kLeaf>([&](std::size_t j) CFMA_HOT { v[j] = x[j]; });
    }
    const Row origin = split_registers(node, v);
    if (is_packed()) {
      unrolled<kLeaf>([&](std::size_t j) CFMA_HOT {
        const I8 sums = v[j].part[0];
        std::memcpy(chunks + 16 * j, &sums, 16);
      });
    } else {
      unrolled<kLeaf>([&](std::size_t j) CFMA_HOT { x[j] = v[j]; });
    }
    return origin;
  }

  template <std::size_t kSize>
  CFMA_NODE Row split_registers(std::size_t node, Row (&v)[kSize]) {
    if constexpr (kSize == 1) {
      return paths_.fork(v[0], step_);
    } else {
      constexpr std::size_t half = kSize / 2;
      const auto decode = [&](std::size_t child, auto llr, Row(&x)[half]) CFMA_HOT {
        return settle<half>(child, half, llr, x, false) ? List::unmoved()
                                                        : split_registers(child, x);
      };
      Row first[half];
      Row second[half];
      const Row moved = decode(
          2 * node, [&](std::size_t j) CFMA_HOT { return first_llr(v[j], v[half + j]); }, first);
      const auto given_first = [&](std::size_t j) CFMA_HOT {
        return second_llr(v[j], v[half + j], moved, first[j], step_);
      };
      const Row again = decode(2 * node + 1, given_first, second);
      unrolled<half>([&](std::size_t j) CFMA_HOT {
        v[j] = joined(first[j], again, second[j]);
        v[half + j] = second[j];
      });
      return follow(moved, again);
    }
  }

  List paths_;
  I8 step_{};  // Of the level in hand. Sums are in the units of the window, mod 256.
  DigitTree tree_;
  std::size_t n_;
  OnFailure on_failure_;
  bool packed_ = false;
  std::size_t leaf_rows_ = kLeaf;
  int level_ = 0;  // the bit of the window that is being decoded
  Buffer<Row> residual_;
  Buffer<Row> rows_;  // The LLRs of the nodes, and then their sums.
  Buffer<Row> root_;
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
