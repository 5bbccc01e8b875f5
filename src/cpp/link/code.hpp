// The users' nested lattices and their labels, from the field "code" of a link file.
#pragma once

#include <limits>
#include <memory>

#include "codec/spec.hpp"
#include "codec/wrapping.hpp"
#include "link/fields.hpp"
#include "link/unmixing.hpp"

namespace cfma::link {

// Each method throws std::invalid_argument, with the reason, where the code cannot do it.
class Code {
 public:
  virtual ~Code() = default;

  std::size_t users() const { return second_moments.size(); }

  virtual Labeling labeling(std::size_t user) const = 0;
  virtual Lattice shaping_lattice(std::size_t user) const = 0;
  // The finest lattice among the users of a sum, with lists of at most `cap` paths.
  virtual Lattice stage_lattice(const Row& sum, std::size_t cap) const = 0;
  // Reads a user's message from 2^shift times its point, as an even determinant leaves it.
  virtual Labeling message_labeling(std::size_t user, int shift) const = 0;
  // Reads a user's message from the sum of all users, in which each has digits of its own.
  virtual Labeling stacked_labeling(std::size_t user) const = 0;
  // What a relay reads of a sum: its point mod the shaping lattices.
  virtual Labeling sum_labeling(const Row& sum) const = 0;
  // How values beyond int16 are reduced mod a lattice: a user's γ·s, and a single sum's estimate.
  virtual Wrapping precoding(std::size_t /*user*/, double gain) const { return {gain}; }
  virtual Wrapping wrapped_sum(double gain) const { return {gain}; }

  Format format;                       // Without its seed.
  std::vector<double> second_moments;  // Of each user's signal before it is scaled.
  std::size_t list_size = 1;
  // On a complex link, a stage whose planned noise is above this tries no list.
  double hopeless_noise = std::numeric_limits<double>::infinity();
  int top = 0;  // On polar lattices, the highest level of any.
  bool has_checks = false;
  bool is_shared = false;  // All users have one polar lattice and check, as complex links need.
  int version = 1;         // The first version of the link file that can hold it.
};

std::unique_ptr<Code> read_polar_code(const Field& code);
std::unique_ptr<Code> read_classical_code(const Field& code, Classical lattice);

inline BadValue undetermined() {
  return BadValue("the sums that are decoded do not determine the messages");
}

}  // namespace cfma::link
