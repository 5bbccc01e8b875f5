// Frames are read and written in whole vectors: their stride is a power of two, so a cache line
// that was used in part would be evicted before its turn came again.
#include "simd/transpose.hpp"

namespace cfma::CFMA_ISA {
namespace {

// The int16 values in a lane of V: one sample, or I and Q.
template <class V>
constexpr std::size_t kWordsInLane = sizeof(Lane<V>) / 2;

// Calls move(offset, place) for each group of up to 8 codewords and one vector of positions. The
// group starts at `offset` among the frames. Once it is interleaved, chunk c of its vector i
// belongs at place(i, c) in the tile.
template <class V, std::size_t kFrames, class Move>
CFMA_INLINE void each_group(const BlockLayout& layout, std::size_t stride, Move move) {
  const std::size_t positions = layout.tile * (kLanes / kFrames);
  for (std::size_t f = 0; f < kFrames; f += 8) {
    for (std::size_t j = 0; j < positions; j += kLanesOf<V>) {
      const std::size_t start = lane_of(j * kFrames + f);
      move(f / kWordsInLane<V> * stride + j * kWordsInLane<V>, [=](std::size_t i, std::size_t c) {
        return start +
               lane_of(8 / kWordsInLane<V> * c * kFrames + i * max<std::size_t>(kFrames, 8));
      });
    }
  }
}

template <class V>
void load_tile_as(const BlockLayout& layout, const std::int16_t* frames, std::size_t stride,
                  Row16* rows) {
  auto* const tile = reinterpret_cast<std::int16_t*>(rows);
  with_frames<kWordsInLane<V>>(layout.frames, [&]<std::size_t kFrames>() {
    constexpr std::size_t count = min<std::size_t>(kFrames, 8) / kWordsInLane<V>;
    each_group<V, kFrames>(layout, stride, [=](std::size_t offset, auto place) {
      V v[count];
      unrolled<count>([&](std::size_t i) { v[i] = load<V>(frames + offset + i * stride); });
      interleave(v);
      unrolled<count>([&](std::size_t i) {
        store_chunks(as<I8>(v[i]), [&](std::size_t c) { return tile + place(i, c); });
      });
    });
  });
}

template <class V>
void store_tile_as(const BlockLayout& layout, const Row16* rows, std::int16_t* frames,
                   std::size_t stride) {
  const auto* const tile = reinterpret_cast<const std::int16_t*>(rows);
  with_frames<kWordsInLane<V>>(layout.frames, [&]<std::size_t kFrames>() {
    constexpr std::size_t count = min<std::size_t>(kFrames, 8) / kWordsInLane<V>;
    each_group<V, kFrames>(layout, stride, [=](std::size_t offset, auto place) {
      V v[count];
      unrolled<count>([&](std::size_t i) {
        v[i] = as<V>(load_chunks([&](std::size_t c) { return tile + place(i, c); }));
      });
      deinterleave(v);
      unrolled<count>([&](std::size_t i) { store(frames + offset + i * stride, v[i]); });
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
