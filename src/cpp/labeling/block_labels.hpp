// From a block of messages to lattice points and back. For kernel files.
//
// Messages are rows of bytes, the first bit in a byte's highest place, padded to 16 rows.
#pragma once

#include "codec/spec.hpp"
#include "lattice/block_quantizer.hpp"

namespace cfma::CFMA_ISA {

class BlockWriter {
 public:
  virtual ~BlockWriter() = default;
  virtual void write(const I8* message, Row16* points) = 0;
};

class BlockReader {
 public:
  virtual ~BlockReader() = default;
  // sums[l] is the block of lattice points that stage l decoded.
  virtual void read(const Row16* const* sums, I8* message) = 0;
  // The same, right after a reader with the labeling `previous` has read the same combination.
  virtual void read_after(const Labeling& /*previous*/, const Row16* const* sums, I8* message) {
    read(sums, message);
  }
};

// The arguments must outlive the result, which may use all of the scratch.
std::unique_ptr<BlockWriter> make_writer(const PolarLabeling& labeling, const Format& format,
                                         const Scratch& scratch);
std::unique_ptr<BlockReader> make_reader(const PolarLabeling& labeling, const Output& output,
                                         const Format& format, const Scratch& scratch);
std::unique_ptr<BlockWriter> make_writer(const ClassicalLabeling& labeling, const Format& format,
                                         const Scratch& scratch);
std::unique_ptr<BlockReader> make_reader(const ClassicalLabeling& labeling, const Output& output,
                                         const Format& format, const Scratch& scratch);

}  // namespace cfma::CFMA_ISA
