// Between the windows of a few frames and the rows of a short list. For kernel files.
#pragma once

#include "lattice/polar/scl_paths.hpp"

namespace cfma::CFMA_ISA {

// The windows of the frames that share a row. Sample j of window f is windows[f][j * stride].
// If `packed`, they share a chunk, and the chunks of a row are neighbouring positions.
template <std::size_t kWidth>
class RowWindows {
  using Row = PathRow<kWidth>;

 public:
  RowWindows(std::int8_t* const* windows, std::size_t frames, std::size_t n, std::size_t stride,
             bool packed)
      : windows_(windows),
        frames_(frames),
        n_(n),
        stride_(stride),
        packed_(packed),
        adjacent_(frames == kFrames) {
    for (std::size_t f = 0; f < frames; ++f) adjacent_ = adjacent_ && windows[f] == windows[0] + f;
  }

  // Copies what lies `offset` bytes after each window to every path of its frame.
  [[gnu::noinline]] void gather(std::size_t offset, Row* rows) const {
    if (packed_) return gather_packed(offset, reinterpret_cast<std::int8_t*>(rows));
    adjacent_ ? gather_adjacent(offset, rows) : gather_apart(offset, rows);
    for (std::size_t j = 0; j < n_ && Row::kParts > 1; ++j)
      rows[j].part[Row::kParts - 1] = rows[j].part[0];
  }

  // Copies byte lanes[f] of the rows to window f, unless that is kKeep.
  static constexpr std::size_t kKeep = SIZE_MAX;
  [[gnu::noinline]] void scatter(const Row* rows, const std::size_t* lanes) const {
    bool all = adjacent_ && kFrames > 2;
    for (std::size_t f = 0; f < frames_; ++f) all = all && lanes[f] != kKeep;
    if (all) return scatter_adjacent(rows, lanes);
    const std::size_t stride = stride_;
    const std::size_t pitch = packed_ ? 16 : sizeof(Row);
    const std::size_t count = min(n_, kCopyRows);
    for (std::size_t first = 0; first < n_; first += count) {
      for (std::size_t f = 0; f < frames_; ++f) {
        if (lanes[f] == kKeep) continue;
        const auto* const from =
            reinterpret_cast<const std::int8_t*>(rows) + first * pitch + lanes[f];
        std::int8_t* const to = windows_[f] + first * stride;
        each_row<4>(count, [=](std::size_t j) { to[j * stride] = from[j * pitch]; });
      }
    }
  }

 private:
  static constexpr std::size_t kFrames = Row::kFrames;
  static constexpr std::size_t kRun = kWidth / Row::kParts;  // The lanes of a frame in a vector.
  // Rows that are moved at a time, so that they stay in the L1 cache.
  static constexpr std::size_t kCopyRows = 128;

  // Spare frames repeat the last window, so that they cause no forks of their own.
  void gather_apart(std::size_t offset, Row* rows) const {
    const std::size_t stride = stride_;
    const std::size_t count = min(n_, kCopyRows);
    for (Row* to = rows; to < rows + n_; to += count, offset += count * stride) {
      const std::int8_t* from = windows_[frames_ - 1] + offset;
      each_row(count, [=](std::size_t j) { to[j].part[0] = splat<I8>(from[j * stride]); });
      for (std::size_t f = 0; f + 1 < frames_; ++f) {
        const I8 own = first_lanes((f + 1) * kRun) & ~first_lanes(f * kRun);
        from = windows_[f] + offset;
        each_row(count, [=](std::size_t j) {
          to[j].part[0] ^= (to[j].part[0] ^ splat<I8>(from[j * stride])) & own;
        });
      }
    }
  }

  void gather_packed(std::size_t offset, std::int8_t* to) const {
    constexpr std::size_t kCount = 16 / kRun;
    const std::int8_t* from[kCount];
    for (std::size_t f = 0; f < kCount; ++f) from[f] = windows_[min(f, frames_ - 1)] + offset;
    each_row<2>(n_, [&, stride = stride_](std::size_t j) {
      unrolled<kCount>(
          [&](std::size_t f) { std::memset(to + 16 * j + kRun * f, from[f][j * stride], kRun); });
    });
  }

  // Every chunk gets the samples of all frames, and spreads those of its own.
  void gather_adjacent(std::size_t offset, Row* rows) const {
    each_row<4>(n_, [=, from = windows_[0] + offset, stride = stride_](std::size_t j) {
      I8 all;
      if constexpr (kFrames == 16) {
        all = load_chunks([=](std::size_t /*chunk*/) { return from + j * stride; });
      } else {
        using Word = Unsigned<kFrames>;
        all = as<I8>(splat<Vector<Word>>(load<Word>(from + j * stride)));
      }
      rows[j].part[0] = shuffle(all, all, [](std::size_t i) { return i / 16 * 16 + i / kRun; });
    });
  }

  // Frame f's sample moves to byte f of its chunk, and the chunks are then laid over each other.
  void scatter_adjacent(const Row* rows, const std::size_t* lanes) const {
    Row origin{};
    I8 own{};
    for (std::size_t f = 0; f < kFrames; ++f) {
      const std::size_t at = lanes[f] % kBytes / 16 * 16 + f;
      origin.part[0][at] = static_cast<std::int8_t>(lanes[f] / kBytes * 16 + lanes[f] % 16);
      own[at] = -1;
    }
    each_row<4>(n_, [=, to = windows_[0], stride = stride_](std::size_t j) {
      I8 all = follow(rows[j], origin).part[0] & own;
      if constexpr (kChunks > 2) all |= shift_down<32>(all);
      if constexpr (kChunks > 1) all |= shift_down<16>(all);
      std::memcpy(to + j * stride, &all, kFrames);
    });
  }

  std::int8_t* const* windows_;
  std::size_t frames_;
  std::size_t n_;
  std::size_t stride_;
  bool packed_;
  bool adjacent_;  // They fill a row, and are neighbours in a block, as a transmitter's are.
};

}  // namespace cfma::CFMA_ISA
