// How message bits name the points of a classical lattice.
#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

namespace cfma {

// A frame is n / dim vectors z·B of a fine lattice, and its n digits are the z mod `radix`.
//
// Each kGroup digits, and the rest at the end, are a number in that base, the first digit highest.
// The message is these numbers in binary, the highest bit first. A user's g digits carry
// floor(g·log2 radix) bits. A relay's sum can be any number, so it takes the ceiling.
//
// Where one sum holds several users' messages, they are the digits of z in a mixed radix. `below`
// and `above` are the products of the other users' radices on either side; otherwise both are 1.
class ClassicalLabeling {
 public:
  struct Place {
    int radix;
    int below = 1;
    int above = 1;
  };

  static constexpr std::size_t kGroup = 64;
  static constexpr int kMaxModulus = 128;

  // `basis` is B in rows, lower triangular, with entries from 0 to 8 and powers of two on its
  // diagonal. One step of its entries is `grid` counts. Throws std::invalid_argument.
  ClassicalLabeling(std::size_t n, const std::vector<std::vector<int>>& basis, int grid,
                    Place place, bool is_sum);

  std::size_t n() const { return n_; }
  std::size_t dim() const { return dim_; }
  int basis(std::size_t row, std::size_t column) const { return basis_[row * dim_ + column]; }
  int grid() const { return grid_; }
  int radix() const { return place_.radix; }
  int below() const { return place_.below; }
  int modulus() const { return place_.below * place_.radix * place_.above; }
  // An even number of grid steps that, along any axis, is `modulus` times a lattice point.
  int period() const { return period_; }
  std::size_t group_bits(std::size_t digits) const;
  std::size_t bits() const { return bits_; }
  void check(std::size_t n, int frac_bits) const;

 private:
  std::size_t n_;
  std::size_t dim_;
  std::vector<int> basis_;
  int grid_;
  Place place_;
  bool is_sum_;
  int period_ = 0;
  std::size_t bits_ = 0;
};

}  // namespace cfma
