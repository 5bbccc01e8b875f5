// LLL with deep insertions, on one frame or on a frame in each lane.
#pragma once

#include "equalise/reduction.hpp"

namespace cfma {

// kUsers is 0 where their number is only known at run time; otherwise the short loops unroll.
template <class Frames, std::size_t kUsers>
class Reducer {
  using Lanes = FrameLanes<Frames>;
  using Real = typename Lanes::Real;
  using Number = typename Lanes::Number;
  using Condition = decltype(Real{} == Real{});

 public:
  Reducer(const typename Lanes::Matrix& root, std::size_t users, ReductionOf<Frames>& out)
      : root_(root), users_(users), out_(out) {}

  void run(Freedom freedom) {
    for (std::size_t l = 0; l < users(); ++l) {
      for (std::size_t k = 0; k < users(); ++k) {
        out_.rows[l][k] = columns_[l][k] = Lanes::all(Complex{l == k ? 1.0 : 0.0, 0});
        out_.basis[l][k] = root_[l][k];
      }
    }
    orthogonalise(freedom != Freedom::none);
    if (freedom == Freedom::unimodular) search(true, false);  // Swaps do most of the work.
    if (freedom != Freedom::none) search(freedom == Freedom::unimodular, true);
    for (std::size_t l = 0; l < users(); ++l) {
      for (std::size_t k = 0; k < users(); ++k) out_.chosen[l][k] = out_.rows[l][k];
    }
    if (freedom == Freedom::permutation) {
      for (std::size_t l = 1; l < users(); ++l) size_reduce(l, Real{} == 0);
    }
    if (freedom != Freedom::none) refactor();
    for (std::size_t k = 0; k < users(); ++k) {
      for (std::size_t l = 0; l < users(); ++l) out_.inverse[k][l] = columns_[l][k];
    }
  }

 private:
  static constexpr std::size_t kMost = kUsers != 0 ? kUsers : kMaxUsers;
  static constexpr double kLovasz = 0.999;
  // Far more than any channel takes. A is unimodular wherever the search stops.
  static constexpr double kMaxVisits = 5000;

  std::size_t users() const { return kUsers != 0 ? kUsers : users_; }

  // Modified Gram-Schmidt. Without feedback, a stage's error is that of its own row.
  void orthogonalise(bool feedback) {
    Real reciprocal[kMost] = {};
    for (std::size_t l = 0; l < users(); ++l) {
      auto& error = out_.errors[l];
      for (std::size_t k = 0; k < users(); ++k) error[k] = out_.basis[l][k];
      for (std::size_t m = 0; m < l; ++m) {
        Number dot{};
        for (std::size_t k = 0; k < users(); ++k) dot = dot + error[k] * conj(out_.errors[m][k]);
        const Number u = out_.unit[l][m] = feedback ? dot * reciprocal[m] : Number{};
        for (std::size_t k = 0; k < users(); ++k) error[k] = error[k] - u * out_.errors[m][k];
      }
      Real noise{};
      for (std::size_t k = 0; k < users(); ++k) noise += norm(error[k]);
      out_.noise[l] = noise;
      reciprocal[l] = 1 / noise;
    }
  }

  // From the exact A again, without the rounding that the search has gathered.
  void refactor() {
    for (std::size_t l = 0; l < users(); ++l) {
      for (std::size_t j = 0; j < users(); ++j) {
        Number sum{};
        for (std::size_t k = 0; k < users(); ++k) sum = sum + out_.rows[l][k] * root_[k][j];
        out_.basis[l][j] = sum;
      }
    }
    orthogonalise(true);
  }

  // Each frame is at a row of its own. A pass down the rows serves all frames that it meets.
  void search(bool combines, bool deep) {
    const Real end = Lanes::all(users());
    Real at = Lanes::all(1);
    Real visits{};
    while (Lanes::any(at < end)) {
      for (std::size_t l = 1; l < users(); ++l) {
        const Condition here = at == Lanes::all(l);
        if (!Lanes::any(here)) continue;
        if (combines) size_reduce(l, here);
        const Real next = insert(l, deep, here);
        visits = here ? visits + 1 : visits;
        at = here ? (visits < kMaxVisits ? next : end) : at;
      }
    }
  }

  // Moves row l to the earliest place where it has less noise than the row that is there. Returns
  // the row to visit next.
  Real insert(std::size_t l, bool deep, Condition here) {
    const Real own = Lanes::all(l);
    Real place = own;
    Real noise = out_.noise[l];
    for (std::size_t m = l; m-- > (deep ? 0 : l - 1);) {
      noise += norm(out_.unit[l][m]) * out_.noise[m];
      place = noise < kLovasz * out_.noise[m] ? Lanes::all(m) : place;
    }
    place = here ? place : own;
    for (std::size_t m = l; m > 0 && Lanes::any(place < Lanes::all(m)); --m) {
      swap_with_previous(m, place < Lanes::all(m));
    }
    return place == own ? own + 1 : Lanes::greater(place, Lanes::all(1));
  }

  void size_reduce(std::size_t l, Condition here) {
    auto& unit = out_.unit[l];
    for (std::size_t m = l; m-- > 0;) {
      const Number q = Lanes::choose(here, nearest_gaussian_integer(unit[m]), Number{});
      if (!Lanes::any(norm(q) != 0)) continue;
      for (std::size_t k = 0; k < users(); ++k) {
        out_.rows[l][k] = out_.rows[l][k] - q * out_.rows[m][k];
        columns_[m][k] = columns_[m][k] + q * columns_[l][k];
      }
      unit[m] = unit[m] - q;
      for (std::size_t j = 0; j < m; ++j) unit[j] = unit[j] - q * out_.unit[m][j];
    }
  }

  void swap_with_previous(std::size_t l, Condition where) {
    const auto set = [=](Number& to, Number value) { to = Lanes::choose(where, value, to); };
    const auto swap = [=](Number& a, Number& b) {
      const Number old = a;
      set(a, b);
      set(b, old);
    };
    auto& unit = out_.unit;
    Real* const noise = out_.noise;
    const Number before = unit[l][l - 1];
    const Real first = noise[l] + norm(before) * noise[l - 1];
    const Real ratio = noise[l - 1] / first;
    const Number after = conj(before) * ratio;
    set(unit[l][l - 1], after);
    noise[l] = where ? noise[l] * ratio : noise[l];
    noise[l - 1] = where ? first : noise[l - 1];
    for (std::size_t k = 0; k < users(); ++k) {
      swap(out_.rows[l][k], out_.rows[l - 1][k]);
      swap(columns_[l][k], columns_[l - 1][k]);
    }
    for (std::size_t m = 0; m + 1 < l; ++m) swap(unit[l][m], unit[l - 1][m]);
    for (std::size_t i = l + 1; i < users(); ++i) {
      const Number old = unit[i][l];
      const Number moved = unit[i][l - 1] - before * old;
      set(unit[i][l], moved);
      set(unit[i][l - 1], old + after * moved);
    }
  }

  const typename Lanes::Matrix& root_;
  std::size_t users_;
  ReductionOf<Frames>& out_;
  Number columns_[kMost][kMost] = {};  // Of the inverse.
};

}  // namespace cfma
