// How message bits name the points of a polar lattice.
#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

namespace cfma {

// The message is the binary digits low[i] ... high[i] - 1 of each u_i, where the point is u·G.
// Its order is by position, and within a position from the lowest digit up.
//
// With a check, the lowest digit of u_i for i = parity[b] is not part of the message. It is the XOR
// of the other lowest digits whose column check[i] has bit b set.
class PolarLabeling {
 public:
  // Where a digit lies. The low byte of u_i is byte i, and if `wide`, its high byte is n + i.
  struct Place {
    std::uint32_t byte;
    std::uint32_t mask;  // Its bit, in each of four bytes.
  };

  struct Parity {
    Place digit;
    std::vector<Place> terms;
  };

  PolarLabeling(const std::vector<std::uint8_t>& low, const std::vector<std::uint8_t>& high,
                const std::vector<std::uint16_t>& check = {},
                const std::vector<std::size_t>& parity = {});

  std::size_t n() const { return n_; }
  std::size_t bits() const { return digits_.size(); }
  int top() const { return top_; }  // All digits lie below this one.
  bool wide() const { return top_ > 8; }
  const std::vector<Place>& digits() const { return digits_; }
  const std::vector<Parity>& parities() const { return parities_; }
  void check(std::size_t n, int frac_bits) const;

 private:
  std::size_t n_;
  int top_ = 0;
  std::vector<Place> digits_;
  std::vector<Parity> parities_;
};

}  // namespace cfma
