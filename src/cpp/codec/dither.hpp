// The dither of a block of frames. For kernel files.
//
// Each (seed, user, frame) has its own SFC16 generator (Doty-Humphrey's Small Fast Chaotic, with
// 16-bit words). Stored data depends on these bits. A generator is serial along its frame, so the
// lanes of a vector are frames, and users too where the frames are few.
#pragma once

#include "codec/spec.hpp"
#include "lattice/block_quantizer.hpp"

namespace cfma::CFMA_ISA {

class Dither {
 public:
  // For `users` users from `first_user` on. The format and the scratch must outlive it.
  Dither(const Format& format, const Scratch& scratch, std::size_t first_user, std::size_t users);

  // Starts a block. `numbers` has one for each of the layout's frames, for each user in turn.
  void start(const std::uint64_t* numbers);

  // Makes every user's next tile. The work is all in registers, so it can hide the wait for memory.
  void next();

  // Counting from `first_user`. The tiles lie kTile rows apart, and never move.
  const Row16* tile(std::size_t user) const { return &tiles_[user * kTile]; }

 private:
  const BlockLayout& layout_;
  ReadAhead& ahead_;
  const std::uint16_t* periods_;
  std::size_t users_;
  std::uint64_t streams_[kMaxUsers] = {};
  Buffer<Row16> tiles_;
  Buffer<std::uint16_t> words_;  // The generators' states, as [word][user][frame].
  std::uint16_t nine_ = 9;       // As a constant it would become a shift and an addition.
};

}  // namespace cfma::CFMA_ISA
