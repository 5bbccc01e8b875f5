// x mod Λ for Z, A2, D4 and E8. Include from *.kernel.cpp files only.
//
// Each quantizer takes kDim vectors, coordinate i of every lane's point in x[i], and replaces them
// by the residual from the nearest point of unit·Λ. No lane's result depends on another's, and
// ties are broken by the coset of x alone, so that Q(x + λ) = Q(x) + λ.
#pragma once

#include <numbers>

#include "lattice/classical/modulus.hpp"

namespace cfma::CFMA_ISA::classical {

// Moves the first y[i] whose size[i] equals `target` to its second nearest multiple of `step`.
// A negative target moves none.
template <class Modulus, class V, std::size_t kDim>
CFMA_INLINE void reflect_first(V (&y)[kDim], const V (&size)[kDim], V target, V step) {
#pragma GCC unroll 8
  for (std::size_t i = 0; i < kDim; ++i) {
    const Mask<V> hit = size[i] == target;
    y[i] = hit ? Modulus::reflect(y[i], step) : y[i];
    target = hit ? splat<V>(-1) : target;
  }
}

// Turns x mod step·Z^n into x mod step·D_n: where the rounded coordinates have an odd sum, the
// worst one is rounded the other way.
template <class Modulus, class V, std::size_t kDim>
CFMA_INLINE void fix_parity(const Modulus& modulus, V step, V (&x)[kDim], Mask<V> parity) {
  V size[kDim];
  V largest{};
#pragma GCC unroll 8
  for (std::size_t i = 0; i < kDim; ++i) {
    size[i] = abs(x[i]);
    largest = max(largest, size[i]);
  }
  reflect_first<Modulus>(x, size, modulus.odd(parity) ? largest : splat<V>(-1), step);
}

template <class Modulus, class V = typename Modulus::Vec>
class Integers {
 public:
  static constexpr std::size_t kDim = 1;
  explicit Integers(Step<V> unit) : modulus_(unit) {}
  CFMA_INLINE void operator()(V (&x)[kDim]) const { x[0] = fold(modulus_, x[0]); }

 private:
  Modulus modulus_;
};

// A2 is the rectangular lattice Z × √3·Z and its shift by (1/2, √3/2). In integer lanes the second
// coordinate is held in counts √3 times as large, which puts the lattice on the grid.
template <class Modulus, class V = typename Modulus::Vec>
class Hexagonal {
  static constexpr bool kReal = std::is_same_v<V, F64>;
  static constexpr auto kHeight = static_cast<Step<V>>(kReal ? std::numbers::sqrt3 : 1);
  static constexpr auto kWeight = static_cast<Lane<V>>(kReal ? std::numbers::sqrt3 : 3);

 public:
  static constexpr std::size_t kDim = 2;
  explicit Hexagonal(Step<V> unit)
      : across_(unit),
        up_(unit * kHeight),
        unit_(splat<V>(unit)),
        shift_{splat<V>(unit / 2), splat<V>(unit * kHeight / 2)} {}

  CFMA_INLINE void operator()(V (&x)[kDim]) const {
    const V y[kDim] = {fold(across_, x[0]), fold(up_, x[1])};
    const V slant = abs(y[0]) + abs(y[1]) * kWeight;
    const Mask<V> shifted = (slant > unit_) | ((slant == unit_) & (y[0] < 0));
    for (std::size_t i = 0; i < kDim; ++i) {
      x[i] = Modulus::reflect(y[i], shifted ? shift_[i] : V{});
    }
  }

 private:
  Modulus across_, up_;
  V unit_, shift_[kDim];
};

template <class Modulus, class V = typename Modulus::Vec>
class Checkerboard {
 public:
  static constexpr std::size_t kDim = 4;
  explicit Checkerboard(Step<V> unit) : modulus_(unit), unit_(splat<V>(unit)) {}
  CFMA_INLINE void operator()(V (&x)[kDim]) const {
    Mask<V> parity{};
    for (V& y : x) y = modulus_.fold(y, parity);
    fix_parity(modulus_, unit_, x, parity);
  }

 private:
  Modulus modulus_;
  V unit_;
};

// E8 is D8 and its shift by (1/2, ..., 1/2). If rounding leaves errors of size a[i], rounding to
// the half-integers leaves 1/2 - a[i]. So the two squared distances differ by 2 - Σ a[i], a wrong
// parity costs 1 - 2·max a in D8 and 2·min a in the shift, and nothing needs to be squared.
template <class Modulus, class V = typename Modulus::Vec>
class Gosset {
 public:
  static constexpr std::size_t kDim = 8;
  explicit Gosset(Step<V> unit)
      : modulus_(unit), unit_(splat<V>(unit)), half_(splat<V>(unit / 2)) {}

  CFMA_INLINE void operator()(V (&x)[kDim]) const {
    Mask<V> parity{};
    Mask<V> signs{};
    V size[kDim];
#pragma GCC unroll 8
    for (std::size_t i = 0; i < kDim; ++i) {
      x[i] = modulus_.fold(x[i], parity);
      signs ^= sign_bit(x[i]);
      size[i] = abs(x[i]);
    }
    V sum = size[0];
    V largest = size[0];
    V smallest = size[0];
#pragma GCC unroll 8
    for (std::size_t i = 1; i < kDim; ++i) {
      sum += size[i];
      largest = max(largest, size[i]);
      smallest = min(smallest, size[i]);
    }
    const Mask<V> whole_odd = modulus_.odd(parity);
    const Mask<V> half_odd = whole_odd ^ (signs < 0);
    const V whole_cost = sum + (whole_odd ? unit_ - largest - largest : V{});
    const V half_cost = unit_ + unit_ + (half_odd ? smallest + smallest : V{});
    const Mask<V> shifted = (half_cost < whole_cost) | ((half_cost == whole_cost) & (x[0] < 0));

    const V shift = shifted ? half_ : V{};
#pragma GCC unroll 8
    for (std::size_t i = 0; i < kDim; ++i) x[i] = Modulus::reflect(x[i], shift);
    const V none = splat<V>(-1);
    const V target = shifted ? (half_odd ? smallest : none) : (whole_odd ? largest : none);
    reflect_first<Modulus>(x, size, target, unit_);
  }

 private:
  // Negative exactly where y is. A double's own sign bit would count -0.0.
  CFMA_INLINE static I16 sign_bit(I16 y) { return y; }
  CFMA_INLINE static Mask<F64> sign_bit(F64 y) { return y < 0; }

  Modulus modulus_;
  V unit_, half_;
};

}  // namespace cfma::CFMA_ISA::classical
