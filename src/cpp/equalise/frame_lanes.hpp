// Lets one statement of a plan serve one frame, or a frame in each lane of a vector.
//
// IEEE 754 gives each lane the bits that its frame would have alone. Where frames would branch
// apart, all take the step and `?:` keeps it for those that need it.
#pragma once

#include "base/matrix.hpp"

namespace cfma {

// equalise/flat_plan.kernel.cpp has the same for a vector.
struct OneFrame {
  using Real = double;
  using Number = Complex;
  static constexpr std::size_t kCount = 1;
  static bool any(int condition) { return condition != 0; }
  static double sqrt(double value) { return std::sqrt(value); }
};

template <class Frames>
struct FrameLanes : Frames {
  using typename Frames::Number;
  using typename Frames::Real;
  using Row = std::array<Number, kMaxUsers>;
  using Matrix = std::array<Row, kMaxUsers>;

  template <class Value>
  static Real all(Value value) {
    return static_cast<double>(value) - Real{};
  }
  static Number all(Complex value) { return {all(value.re), all(value.im)}; }

  static double lane(const Real& values, std::size_t i) {
    return reinterpret_cast<const double*>(&values)[i];
  }
  static Complex lane(const Number& values, std::size_t i) {
    return {lane(values.re, i), lane(values.im, i)};
  }
  static void set_lane(Real& values, std::size_t i, double value) {
    reinterpret_cast<double*>(&values)[i] = value;
  }

  static Real greater(Real a, Real b) { return a < b ? b : a; }
  static Real largest_part(Number a) { return greater(greater(a.re, -a.re), greater(a.im, -a.im)); }

  template <class Condition>
  static Number choose(Condition condition, Number a, Number b) {
    return {condition ? a.re : b.re, condition ? a.im : b.im};
  }
};

}  // namespace cfma
