// Frames are read and written in whole vectors: their stride is a power of two, so a cache line
// that was used in part would be evicted before its turn came again.
#include "simd/transpose.hpp"

namespace cfma::CFMA_ISA {
namespace {

// One vector of positions of the codewords that share a half of their rows. A lane of V is one
// sample, or I and Q. Each group of 8 codewords is interleaved, which leaves a chunk for each
// position, and the chunks are then gathered into the vectors of the tile.
template <class V, std::size_t kFrames>
class TilePatch {
 public:
  static constexpr std::size_t kParts = sizeof(Lane<V>) / 2;

  // Calls move(offset among the frames, offset in the tile) for each patch of a tile.
  template <class Move>
  CFMA_INLINE static void each(const BlockLayout& layout, std::size_t stride, Move move) {
    const std::size_t positions = layout.tile * (kLanes / kFrames);
    for (std::size_t f = 0; f < min<std::size_t>(kFrames, 16); f += 8) {
      for (std::size_t j = 0; j < positions; j += kLanesOf<V>) {
        move(f / kParts * stride + j * kParts, lane_of(j * kFrames + f));
      }
    }
  }

  CFMA_INLINE static void to_tile(const std::int16_t* frames, std::size_t stride,
                                  std::int16_t* tile) {
    V v[kGroups][kCount];
    unrolled<kGroups>([&](std::size_t g) {
      unrolled<kCount>([&](std::size_t i) { v[g][i] = load<V>(frames + frame(g, i) * stride); });
      interleave(v[g]);
    });
    if constexpr (kWholeVectors) {
      unrolled<kGroups * kCount / kChunks>([&](std::size_t set) {
        const std::size_t first = set * kChunks;
        V w[kChunks];
        unrolled<kChunks>(
            [&](std::size_t c) { w[c] = v[(first + c) % kGroups][(first + c) / kGroups]; });
        transpose_chunks(w);
        unrolled<kChunks>([&](std::size_t c) { store(tile + place(first, c), w[c]); });
      });
    } else {
      unrolled<kCount>([&](std::size_t i) {
        store_chunks(as<I8>(v[0][i]), [&](std::size_t c) { return tile + place(i, c); });
      });
    }
  }

  // to_tile for a whole tile, where a patch would not fit the registers, nor its frames' lines the
  // L1 cache. Each group is read to its end, and a second pass moves the chunks in place.
  static constexpr bool kTakesTwoPasses = kFrames / kParts > 32;
  static void to_tile_in_two_passes(const BlockLayout& layout, const std::int16_t* frames,
                                    std::size_t stride, std::int16_t* tile) {
    for (std::size_t g = 0; g < kGroups; ++g) {
      each(layout, stride, [=](std::size_t from, std::size_t to) CFMA_HOT {
        V v[kCount];
        unrolled<kCount>(
            [&](std::size_t i) { v[i] = load<V>(frames + from + frame(g, i) * stride); });
        interleave(v);
        unrolled<kCount>([&](std::size_t i) { store(tile + to + place(i * kGroups, g), v[i]); });
      });
    }
    each(layout, stride, [=](std::size_t /*from*/, std::size_t to) CFMA_HOT {
      unrolled<kCount>([&](std::size_t i) {
        V w[kChunks];
        unrolled<kChunks>(
            [&](std::size_t c) { w[c] = load<V>(tile + to + place(i * kGroups, c)); });
        transpose_chunks(w);
        unrolled<kChunks>([&](std::size_t c) { store(tile + to + place(i * kGroups, c), w[c]); });
      });
    });
  }

  CFMA_INLINE static void from_tile(const std::int16_t* tile, std::int16_t* frames,
                                    std::size_t stride) {
    for (std::size_t g = 0; g < kGroups; ++g) {
      V v[kCount];
      unrolled<kCount>([&](std::size_t i) {
        v[i] =
            as<V>(load_chunks([&](std::size_t c) { return tile + 8 * g + place(i * kGroups, c); }));
      });
      deinterleave(v);
      unrolled<kCount>([&](std::size_t i) { store(frames + frame(g, i) * stride, v[i]); });
    }
  }

 private:
  static constexpr std::size_t kGroups = max<std::size_t>(kFrames / 16, 1);
  static constexpr std::size_t kCount = min<std::size_t>(kFrames, 8) / kParts;  // In a group.
  // Some CPUs store a chunk no faster than a vector.
  static constexpr bool kWholeVectors = kFrames >= 16;

  static constexpr std::size_t frame(std::size_t g, std::size_t i) { return 16 / kParts * g + i; }

  // Where chunk c of an interleaved vector belongs. Vector i of group g has the index i·kGroups +
  // g.
  static constexpr std::size_t place(std::size_t index, std::size_t c) {
    return lane_of(8 / kParts * c * kFrames + index * (kFrames >= 16 ? 16 : 8));
  }
};

template <class V>
void load_tile_as(const BlockLayout& layout, const std::int16_t* frames, std::size_t stride,
                  Row16* rows) {
  auto* const tile = reinterpret_cast<std::int16_t*>(rows);
  with_frames<sizeof(Lane<V>) / 2>(layout.frames, [&]<std::size_t kFrames>() {
    using Patch = TilePatch<V, kFrames>;
    if constexpr (Patch::kTakesTwoPasses) {
      Patch::to_tile_in_two_passes(layout, frames, stride, tile);
    } else {
      Patch::each(layout, stride, [=](std::size_t from, std::size_t to) {
        Patch::to_tile(frames + from, stride, tile + to);
      });
    }
  });
}

template <class V>
void store_tile_as(const BlockLayout& layout, const Row16* rows, std::int16_t* frames,
                   std::size_t stride) {
  const auto* const tile = reinterpret_cast<const std::int16_t*>(rows);
  with_frames<sizeof(Lane<V>) / 2>(layout.frames, [&]<std::size_t kFrames>() {
    TilePatch<V, kFrames>::each(layout, stride, [=](std::size_t to, std::size_t from) {
      TilePatch<V, kFrames>::from_tile(tile + from, frames + to, stride);
    });
  });
}

// 16 bytes of each frame: chunk c of vector i is frame 16c + i.
template <std::size_t kFrames>
struct ByteGroup {
  static constexpr std::size_t kCount = min<std::size_t>(kFrames, 16);
  static constexpr std::size_t kSize = max<std::size_t>(kFrames, 16);
  Vector<std::int8_t, kSize> v[kCount];
};

template <std::size_t kFrames>
void load_bytes_of(const std::uint8_t* frames, std::size_t stride, std::size_t count, char* rows) {
  using Group = ByteGroup<kFrames>;
  for (std::size_t j = 0; j < count; j += 16) {
    Group group;
    unrolled<Group::kCount>([&](std::size_t i) {
      const auto chunk = [&](std::size_t c) { return frames + (16 * c + i) * stride + j; };
      const I8 whole = load_chunks([&](std::size_t c) { return chunk(c % (Group::kSize / 16)); });
      std::memcpy(&group.v[i], &whole, Group::kSize);
    });
    interleave(group.v);
    unrolled<Group::kCount>(
        [&](std::size_t i) { store(rows + j * kFrames + i * Group::kSize, group.v[i]); });
  }
}

template <std::size_t kFrames>
void store_bytes_of(const char* rows, std::size_t count, std::uint8_t* frames, std::size_t stride) {
  using Group = ByteGroup<kFrames>;
  for (std::size_t j = 0; j < count; j += 16) {
    Group group;
    unrolled<Group::kCount>([&](std::size_t i) {
      std::memcpy(&group.v[i], rows + j * kFrames + i * Group::kSize, Group::kSize);
    });
    deinterleave(group.v);
    unrolled<Group::kCount>([&](std::size_t i) {
      unrolled<Group::kSize / 16>([&](std::size_t c) {
        std::memcpy(frames + (16 * c + i) * stride + j,
                    reinterpret_cast<const char*>(&group.v[i]) + 16 * c, 16);
      });
    });
  }
}

}  // namespace

void load_tile(const BlockLayout& layout, const std::int16_t* frames, std::size_t stride,
               Row16* tile) {
  load_tile_as<I16>(layout, frames, stride, tile);
}

void store_tile(const BlockLayout& layout, const Row16* tile, std::int16_t* frames,
                std::size_t stride) {
  store_tile_as<I16>(layout, tile, frames, stride);
}

void load_complex_tile(const BlockLayout& layout, const std::int16_t* frames, std::size_t stride,
                       Row16* tile) {
  load_tile_as<I32>(layout, frames, stride, tile);
}

void store_complex_tile(const BlockLayout& layout, const Row16* tile, std::int16_t* frames,
                        std::size_t stride) {
  store_tile_as<I32>(layout, tile, frames, stride);
}

void load_bytes(const std::uint8_t* frames, std::size_t stride, std::size_t count, I8* rows,
                std::size_t width) {
  with_frames(width, [&]<std::size_t kFrames>() {
    load_bytes_of<kFrames>(frames, stride, count, reinterpret_cast<char*>(rows));
  });
}

void store_bytes(const I8* rows, std::size_t count, std::uint8_t* frames, std::size_t stride,
                 std::size_t width) {
  with_frames(width, [&]<std::size_t kFrames>() {
    store_bytes_of<kFrames>(reinterpret_cast<const char*>(rows), count, frames, stride);
  });
}

}  // namespace cfma::CFMA_ISA
