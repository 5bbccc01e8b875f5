// The paths of a short list: their layout in a vector, their metrics, and which survive a fork.
//
// A frame's paths lie in kWidth neighbouring byte lanes, a power of two, so one `lookup` moves the
// paths of every frame in a vector at once. With 32 paths a row is two vectors, whose chunks hold
// paths 0 to 15 and 16 to 31 of the same frames. A lane without a path holds rubbish and the
// metric kDropped.
#pragma once

#include "lattice/polar/scl_tree.hpp"

namespace cfma::CFMA_ISA {

// One byte for each path.
template <std::size_t kWidth>
struct PathRow {
  static constexpr std::size_t kParts = kWidth > 16 ? 2 : 1;
  static constexpr std::size_t kFrames = kParts * kBytes / kWidth;

  // Where a path of a frame lies among the row's bytes.
  static constexpr std::size_t offset(std::size_t frame, std::size_t path) {
    return path / 16 * kBytes + frame * (kWidth / kParts) + path % 16;
  }

  I8 part[kParts];
};

// Applies `op` to each vector of the rows.
template <class Op, class Row, class... Rows>
CFMA_INLINE Row each(Op op, const Row& row, const Rows&... rows) {
  Row out;
  for (std::size_t p = 0; p < Row::kParts; ++p) out.part[p] = op(row.part[p], rows.part[p]...);
  return out;
}

#if defined(CFMA_ISA_PORTABLE)
// As `lookup`, in a table of any length. Each half is put together in a register, because a vector
// that is read back from single bytes waits for all of them. Inlining triples the build time.
[[gnu::noinline]] inline I8 pick(const void* table, const I8& index) {
  const auto* const values = static_cast<const std::uint8_t*>(table);
  const auto* const places = reinterpret_cast<const std::uint8_t*>(&index);
  std::uint64_t low = 0;
  std::uint64_t high = 0;
#pragma GCC unroll 8
  for (std::size_t i = 0; i < 8; ++i) {
    low |= std::uint64_t{values[places[i]]} << 8 * i;
    high |= std::uint64_t{values[places[8 + i]]} << 8 * i;
  }
  return as<I8>(U64{low, high});
}
CFMA_INLINE I8 permute(const I8& table, const I8& index) { return pick(&table, index); }
#else
CFMA_INLINE I8 permute(I8 table, I8 index) { return lookup(table, index); }
#endif

// Lane i takes the value of lane i XOR kXor.
template <std::size_t kXor, std::size_t... kI>
CFMA_INLINE I16 exchange(I16 v, std::index_sequence<kI...> /*lanes*/) {
#if defined(__clang__)
  return __builtin_shufflevector(v, v, (kI ^ kXor)...);
#else
  return __builtin_shuffle(v, I16{(kI ^ kXor)...});
#endif
}

// Each lane takes the value of the lane that `origin` names.
template <std::size_t kWidth>
CFMA_INLINE PathRow<kWidth> follow(const PathRow<kWidth>& row, const PathRow<kWidth>& origin) {
  PathRow<kWidth> out;
  for (std::size_t p = 0; p < PathRow<kWidth>::kParts; ++p) {
    const I8& from = origin.part[p];
#if defined(CFMA_ISA_PORTABLE)
    out.part[p] = pick(&row, from);
#else
    if constexpr (kWidth > 16) {
      out.part[p] = from > 15 ? lookup(row.part[1], from & 15) : lookup(row.part[0], from & 15);
    } else {
      out.part[p] = lookup(row.part[0], from);
    }
#endif
  }
  return out;
}

template <class V, std::size_t... kI>
CFMA_INLINE V lanes_in_chunk(std::index_sequence<kI...> /*lanes*/) {
  return V{static_cast<Lane<V>>(kI % (16 / sizeof(Lane<V>)))...};
}

// 0, 1, 2, ... in each chunk.
template <class V>
CFMA_INLINE V lanes_in_chunk() {
  return lanes_in_chunk<V>(std::make_index_sequence<kLanesOf<V>>{});
}

template <std::size_t kWidth>
class Paths {
 public:
  using Row = PathRow<kWidth>;

  // One int16 for each path: word[h] has lanes 8h to 8h + 7 of each chunk, as zip and pack do.
  static constexpr std::size_t kWords = 2 * Row::kParts;
  struct Words {
    I16 word[kWords];
  };

  // Where a path of a frame lies among the values of Words.
  static constexpr std::size_t word_offset(std::size_t frame, std::size_t path) {
    const std::size_t byte = Row::offset(frame, path);
    const std::size_t word = byte / kBytes * 2 + byte / 8 % 2;
    return word * kLanesOf<I16> + byte % kBytes / 16 * 8 + byte % 8;
  }

  CFMA_INLINE static Words widen(const Row& unsigned_bytes) {
    Words out;
    for (std::size_t p = 0; p < Row::kParts; ++p) {
      out.word[2 * p] = as<I16>(zip_low(unsigned_bytes.part[p], I8{}));
      out.word[2 * p + 1] = as<I16>(zip_high(unsigned_bytes.part[p], I8{}));
    }
    return out;
  }

  // The origin of paths that stayed in their lanes.
  CFMA_INLINE static Row unmoved() {
    Row out;
    for (std::size_t p = 0; p < Row::kParts; ++p) {
      out.part[p] = lanes_in_chunk<I8>() + splat<I8>(16 * p);
    }
    return out;
  }

  explicit Paths(std::size_t list_size) : last_word_((list_size - 1) / 8) {
    const I8 frame_start = lanes_in_chunk<I8>() & splat<I8>(~(2 * kWidth - 2));
    last_lane_ = frame_start | splat<I8>((list_size - 1) % 8 * 2);
    for (std::size_t h = 0; h < kWords; ++h) spare_.word[h] = dropped_from(list_size, h);
  }

  // Leaves one path a frame.
  void restart() {
    for (std::size_t h = 0; h < kWords; ++h) metric_.word[h] = dropped_from(1, h);
    sorted_ = false;
  }

  int metric(std::size_t frame, std::size_t path) const {
    const std::size_t at = word_offset(frame, path);
    return metric_.word[at / kLanesOf<I16>][at % kLanesOf<I16>];
  }

  void set_metrics(const Words& metrics) {
    metric_ = metrics;
    sorted_ = false;
  }

  // Adds penalties of less than 2^14.
  CFMA_INLINE void penalize(const Words& penalty) {
    for (std::size_t h = 0; h < kWords; ++h) {
      const I16 metric = metric_.word[h];
      metric_.word[h] = metric == kDropped ? splat<I16>(INT16_MAX) : metric + penalty.word[h];
    }
    Words least = metric_;
    spread_least<kWidth / 2>(least);
    for (std::size_t h = 0; h < kWords; ++h) {
      metric_.word[h] = min(metric_.word[h] - least.word[h], splat<I16>(kDropped));
    }
    sorted_ = false;
  }

  // Whether a fork at an LLR of this magnitude would leave every frame's list exactly as it is.
  CFMA_INLINE bool unaffected_by(const Row& magnitudes) const {
    if (!sorted_) return false;
    I8 enters{};
    for (std::size_t p = 0; p < Row::kParts; ++p) enters |= magnitudes.part[p] <= reach_.part[p];
    return !any(enters);
  }

  // Each path either follows the sign of its LLR or pays to go against it, and the best list_size
  // candidates survive, in order. Returns their origins, and replaces the LLRs by their bits,
  // in units of `step`.
  CFMA_INLINE Row fork(Row& llr, I8 step) {
    const Row name = choose(llr);
    const Row origin = each([](I8 v) { return v & (Row::kParts * 16 - 1); }, name);
    llr = each([=](I8 v, I8 who) { return ((v < 0) ^ (who >= kAgainst)) & step; },
               follow(llr, origin), name);
    return origin;
  }

 private:
  static constexpr int kAgainst = 32;

  // The names of the survivors: their lanes, plus kAgainst if they go against their LLR.
  [[gnu::noinline]] Row choose(Row llr) {
    const Words cost = widen(each([](I8 v) { return magnitude(v); }, llr));
    Words with;
    Words against;
    for (std::size_t h = 0; h < kWords; ++h) {
      const I16 paid = min(metric_.word[h] + fork_price(cost.word[h]), splat<I16>(kDropped));
      with.word[h] = key(metric_.word[h], h, 0);
      against.word[h] = key(paid, h, kAgainst);
    }
    if (!sorted_) sort<kWidth>(with);
    sort<kWidth>(against);
    // The lesser of a rising and a falling sequence are the better half of both, and bitonic.
    against = partners<kWidth - 1>(against);
    for (std::size_t h = 0; h < kWords; ++h) with.word[h] = min(with.word[h], against.word[h]);
    merge<kWidth / 2>(with);

    for (std::size_t h = 0; h < kWords; ++h) {
      metric_.word[h] = ((with.word[h] >> 6) + 512) | spare_.word[h];
    }
    sorted_ = true;
    find_reach();

    Row name;
    for (std::size_t p = 0; p < Row::kParts; ++p) {
      name.part[p] = pack(with.word[2 * p] & 63, with.word[2 * p + 1] & 63);
    }
    return name;
  }

  CFMA_INLINE static I16 lane_numbers(std::size_t h) {
    return lanes_in_chunk<I16>() + splat<I16>(8 * h);
  }

  // Orders candidates by metric, then those that follow their LLR first, then by lane. No tie
  // depends on a bit's value, so adding a lattice point to the input changes no choice.
  CFMA_INLINE static I16 key(I16 metric, std::size_t h, int against) {
    return (metric - 512) * 64 + lane_numbers(h) + splat<I16>(against);
  }

  // kDropped for the paths numbered `first` and up, 0 for the others.
  static I16 dropped_from(std::size_t first, std::size_t h) {
    return ((lane_numbers(h) & splat<I16>(kWidth - 1)) >= splat<I16>(first)) & kDropped;
  }

  // Notes the largest LLR at which a path's other branch would beat the last path.
  CFMA_INLINE void find_reach() {
    Words reach;
    for (std::size_t h = 0; h < kWords; ++h) {
      const I16 holder = metric_.word[kWidth > 8 ? last_word_ : h];
      const I16 worst = as<I16>(permute(as<I8>(holder), last_lane_));
      reach.word[h] = min((worst - metric_.word[h]) >> 1, splat<I16>(INT8_MAX)) - 1;
    }
    for (std::size_t p = 0; p < Row::kParts; ++p) {
      reach_.part[p] = pack(reach.word[2 * p], reach.word[2 * p + 1]);
    }
  }

  // Each lane takes the value of the lane whose number is its own XOR kXor.
  template <std::size_t kXor>
  CFMA_INLINE static Words partners(const Words& in) {
    Words out;
    for (std::size_t h = 0; h < kWords; ++h) {
      out.word[h] =
          exchange<kXor % 8>(in.word[h ^ (kXor / 8)], std::make_index_sequence<kLanesOf<I16>>{});
    }
    return out;
  }

  // Puts each lane and its partner in order. kBit is the highest bit of kXor.
  template <std::size_t kXor, std::size_t kBit>
  CFMA_INLINE static void order(Words& keys) {
    const Words other = partners<kXor>(keys);
    for (std::size_t h = 0; h < kWords; ++h) {
      keys.word[h] = (lane_numbers(h) & splat<I16>(kBit)) != 0 ? max(keys.word[h], other.word[h])
                                                               : min(keys.word[h], other.word[h]);
    }
  }

  // Batcher's bitonic networks: merge sorts bitonic runs of 2·kDistance, sort any runs of kRun.
  template <std::size_t kDistance>
  CFMA_INLINE static void merge(Words& keys) {
    if constexpr (kDistance > 0) {
      order<kDistance, kDistance>(keys);
      merge<kDistance / 2>(keys);
    }
  }

  template <std::size_t kRun>
  CFMA_INLINE static void sort(Words& keys) {
    if constexpr (kRun > 1) {
      sort<kRun / 2>(keys);
      order<kRun - 1, kRun / 2>(keys);
      merge<kRun / 4>(keys);
    }
  }

  template <std::size_t kDistance>
  CFMA_INLINE static void spread_least(Words& values) {
    if constexpr (kDistance > 0) {
      const Words other = partners<kDistance>(values);
      for (std::size_t h = 0; h < kWords; ++h) values.word[h] = min(values.word[h], other.word[h]);
      spread_least<kDistance / 2>(values);
    }
  }

  Words metric_{};
  Words spare_{};   // kDropped in the lanes beyond list_size
  Row reach_{};     // valid while sorted_
  I8 last_lane_{};  // with last_word_, finds the last path of each frame in metric_
  std::size_t last_word_;
  bool sorted_ = false;
};

// Each path's sum of squares, in the order of Words. `even` also collects the odd lanes in its high
// half.
template <std::size_t kWidth>
struct PathSquares {
  static constexpr std::size_t kWords = Paths<kWidth>::kWords;

  // (t + 1/2)² less a constant, for two rows of t from 0 to 127.
  CFMA_INLINE void add(const PathRow<kWidth>& a, const PathRow<kWidth>& b) {
    unrolled<kWords>([&](std::size_t h) {
      const I8 t = h % 2 == 0 ? zip_low(a.part[h / 2], b.part[h / 2])
                              : zip_high(a.part[h / 2], b.part[h / 2]);
      recent[h] += as<U16>(madd(as<U8>(t) + 1, t));
    });
  }

  // Before `recent` overflows: after two calls of `add`, or eight where t is below 64.
  CFMA_INLINE void carry() {
    unrolled<kWords>([&](std::size_t h) {
      even[h] += as<U32>(recent[h]);
      odd[h] += as<U32>(recent[h]) >> 16;
      recent[h] = U16{};
    });
  }

  U16 recent[kWords];
  U32 even[kWords];
  U32 odd[kWords];
};

// The sum of all chunks, in each of them.
template <class V>
CFMA_INLINE V sum_of_chunks(V v) {
  if constexpr (kChunks > 1)
    v += as<V>(shuffle(as<I64>(v), I64{}, [](std::size_t i) { return i ^ 2; }));
  if constexpr (kChunks > 2)
    v += as<V>(shuffle(as<I64>(v), I64{}, [](std::size_t i) { return i ^ 4; }));
  return v;
}

}  // namespace cfma::CFMA_ISA
