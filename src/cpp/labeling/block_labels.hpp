// From a block of messages to lattice points and back. For kernel files.
//
// Messages are the array [byte][frame], the first bit in a byte's highest place, padded to a
// multiple of 16 bytes and followed by a spare row.
#pragma once

#include "labeling/labeling.hpp"
#include "lattice/block_quantizer.hpp"

namespace cfma::CFMA_ISA {

inline std::size_t message_rows(std::size_t bytes, const BlockLayout& layout) {
  return bytes * layout.frames / kLanes + 2;
}

class BlockWriter {
 public:
  virtual ~BlockWriter() = default;
  virtual void write(const I8* message, Row16* points) = 0;
};

// The points come tile by tile and in order, so that they need not be stored as a block.
class BlockReader {
 public:
  virtual ~BlockReader() = default;
  // The tile of points that starts at row `first`.
  virtual void load(const Row16* tile, std::size_t first) = 0;
  // Whether it needs only the high bytes of points, and `load` for points mod 256, in units of the
  // grid. Any polar labeling that is not wide takes those.
  virtual bool takes_high_bytes() const { return false; }
  virtual void load_high_bytes(const I8* /*tile*/, std::size_t /*first*/) {}
  virtual void read(I8* message) = 0;
  // Asks to use the work of a reader that gets the same points and reads just before. If the answer
  // is yes, `load` must not be called.
  virtual bool follow(const BlockReader& /*leader*/) { return false; }
};

// The arguments must outlive the result. `write` and `read` may use all of the scratch.
std::unique_ptr<BlockWriter> make_writer(const PolarLabeling& labeling, int frac_bits,
                                         const Scratch& scratch);
std::unique_ptr<BlockReader> make_reader(const PolarLabeling& labeling, int frac_bits,
                                         const Scratch& scratch);
std::unique_ptr<BlockWriter> make_writer(const ClassicalLabeling& labeling, int frac_bits,
                                         const Scratch& scratch);
std::unique_ptr<BlockReader> make_reader(const ClassicalLabeling& labeling, int frac_bits,
                                         const Scratch& scratch);

}  // namespace cfma::CFMA_ISA
