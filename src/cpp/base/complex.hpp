// Complex numbers in double precision, and in int16.
//
// Only +, -, ·, / and the square root are used, in the order written and never fused. IEEE 754
// fixes each of those, so every platform computes the same plans. std::complex promises less.
#pragma once

#include <algorithm>
#include <bit>
#include <cstdint>

namespace cfma {

// It is left uninitialised, like a double, so that large arrays of it cost nothing to make.
struct Complex {
  double re, im;
};

inline Complex operator+(Complex a, Complex b) { return {a.re + b.re, a.im + b.im}; }
inline Complex operator-(Complex a, Complex b) { return {a.re - b.re, a.im - b.im}; }
inline Complex operator*(Complex a, double b) { return {a.re * b, a.im * b}; }
inline Complex operator*(Complex a, Complex b) {
  return {a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re};
}
inline Complex operator*(double a, Complex b) { return b * a; }
inline Complex operator/(Complex a, double b) { return {a.re / b, a.im / b}; }
inline Complex& operator+=(Complex& a, Complex b) { return a = a + b; }
inline Complex& operator-=(Complex& a, Complex b) { return a = a - b; }
inline Complex& operator*=(Complex& a, double b) { return a = a * b; }
inline Complex& operator/=(Complex& a, double b) { return a = a / b; }
inline Complex conj(Complex a) { return {a.re, -a.im}; }
inline double norm(Complex a) { return a.re * a.re + a.im * a.im; }
inline bool is_zero(Complex a) { return a.re == 0 && a.im == 0; }

// Adding this rounds to an integer, ties to even, and leaves it in the lowest bits.
inline constexpr double kRounder = 0x1.8p52;

inline Complex nearest_gaussian_integer(Complex a) {
  return {(a.re + kRounder) - kRounder, (a.im + kRounder) - kRounder};
}

// The nearest integer, mod 2^16.
inline std::int16_t wrapped(double value) {
  return static_cast<std::int16_t>(std::bit_cast<std::uint64_t>(value + kRounder));
}

struct Complex16 {
  std::int16_t re, im;
};

inline bool is_zero(Complex16 a) { return a.re == 0 && a.im == 0; }
inline Complex16 wrapped(Complex a) { return {wrapped(a.re), wrapped(a.im)}; }
inline Complex16 saturated(Complex a) {
  return wrapped({std::clamp(a.re, -32767.0, 32767.0), std::clamp(a.im, -32767.0, 32767.0)});
}

}  // namespace cfma
