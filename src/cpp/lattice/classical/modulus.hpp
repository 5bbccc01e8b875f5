// Reduction by an even step, the one operation of the classical quantizers that depends on the type
// of a lane. Include from *.kernel.cpp files only.
//
// The three classes here give the same values wherever more than one applies:
//   fold(x, parity)   x mod step in [-step/2, step/2); adds the quotient's parity to `parity`
//   odd(parity)       a mask of the lanes where the quotients so far add up to an odd number
//   reflect(y, size)  y - size where y >= 0, y + size elsewhere; for -size <= y < size, or size 0
#pragma once

#include "simd/vec.hpp"

namespace cfma::CFMA_ISA::classical {

// All ones or all zeros in each lane of V. The same type holds small integers beside a V.
template <class V>
using Mask = decltype(V{} < V{});

using CFMA_ISA::abs;
using CFMA_ISA::wrap_add;
CFMA_INLINE F64 abs(F64 a) { return as<F64>(as<I64>(a) & INT64_MAX); }
CFMA_INLINE F64 wrap_add(F64 a, F64 b) { return a + b; }

// Adding this to a double below 2^51 rounds it to an integer, which the low bits then hold.
inline constexpr double kRounder = 0x1.8p52;

template <class V>
CFMA_INLINE V round_to_integer(V x) {
  return x + kRounder - kRounder;
}

// int16 lanes and a power of two, for which both operations are bit masks.
class BinaryModulus {
 public:
  using Vec = I16;
  explicit BinaryModulus(int step)
      : step_(splat<I16>(step)), half_(splat<I16>(step / 2)), low_(splat<I16>(step - 1)) {}

  CFMA_INLINE I16 fold(I16 x, I16& parity) const {
    const I16 shifted = wrap_add(x, half_);
    parity ^= shifted;
    return (shifted & low_) - half_;
  }
  CFMA_INLINE I16 odd(I16 parity) const { return (parity & step_) != 0; }
  CFMA_INLINE static I16 reflect(I16 y, I16 size) { return y ^ -size; }

 private:
  I16 step_, half_, low_;
};

// What the two moduli that divide share: an estimated quotient is off by one at most.
template <class V>
class DividingModulus {
 public:
  using Vec = V;
  CFMA_INLINE static Mask<V> odd(Mask<V> parity) { return -(parity & 1); }
  CFMA_INLINE static V reflect(V y, V size) { return y < 0 ? y + size : y - size; }

  // fold, without a division, of a folded value less at most one step.
  CFMA_INLINE V refold(V y, Mask<V>& parity) const {
    const Mask<V> below = y < -half_;
    parity ^= below;
    return y + (below ? step_ : V{});
  }

 protected:
  DividingModulus(V step, V half) : step_(step), half_(half) {}

  CFMA_INLINE V correct(V y, Mask<V> quotient, Mask<V>& parity) const {
    const Mask<V> above = y >= half_;
    const Mask<V> below = y < -half_;
    parity ^= quotient ^ above ^ below;
    return y - (above ? step_ : V{}) + (below ? step_ : V{});
  }

  V step_, half_;
};

// int16 lanes and any even step.
class IntegerModulus : public DividingModulus<I16> {
 public:
  explicit IntegerModulus(int step)
      : DividingModulus(splat<I16>(step), splat<I16>(step / 2)),
        inverse_(splat<I16>((0x8000 + step / 2) / step)) {}

  CFMA_INLINE I16 fold(I16 x, I16& parity) const {
    const I16 quotient = mulhrs(x, inverse_);
    return correct(wrap_sub(x, wrap_mul(quotient, step_)), quotient, parity);
  }

 private:
  I16 inverse_;
};

// double lanes and any step, for quotients below 2^51.
class RealModulus : public DividingModulus<F64> {
 public:
  explicit RealModulus(double step)
      : DividingModulus(splat<F64>(step), splat<F64>(step / 2)), inverse_(splat<F64>(1 / step)) {}

  CFMA_INLINE F64 fold(F64 x, Mask<F64>& parity) const {
    const F64 biased = x * inverse_ + kRounder;
    return correct(x - (biased - kRounder) * step_, as<Mask<F64>>(biased), parity);
  }

 private:
  F64 inverse_;
};

// The type in which a modulus over V takes its step.
template <class V>
using Step = std::conditional_t<std::is_same_v<V, F64>, double, int>;

template <class V>
using AnyModulus = std::conditional_t<std::is_same_v<V, F64>, RealModulus, IntegerModulus>;

// fold, where the parity is of no use.
template <class Modulus, class V>
CFMA_INLINE V fold(const Modulus& modulus, V x) {
  Mask<V> parity{};
  return modulus.fold(x, parity);
}

}  // namespace cfma::CFMA_ISA::classical
