// Few of the 2^K sets of users ever decide the power. So we solve for one set, test all sets at
// that power, and go on with the one that falls shortest. A lane is a run; spare lanes have no
// gain, and so a determinant of 1.
#include "channel/capacity.hpp"

#include <numbers>

#include "runtime/buffer.hpp"
#include "simd/vec.hpp"

namespace cfma::CFMA_ISA {
namespace {

constexpr std::size_t kDoubles = kLanesOf<F64>;
constexpr std::size_t kMostUsers = kMaxCapacityUsers;
constexpr double kStrongest = 1e36;  // Of P·‖h‖², so that a determinant fits in a double.
constexpr double kNoPower = __builtin_huge_val();

struct RunEntry {
  F64 re;
  F64 im;
};

// The lower triangle of a Hermitian matrix.
using RunMatrix = RunEntry[kMostUsers][kMostUsers];

// A product of many factors of 1 or more, which needs only one logarithm.
class LongProduct {
 public:
  CFMA_INLINE void multiply(F64 factor) {
    const U64 bits = as<U64>(mantissa_ * factor);
    exponent_ += (bits >> 52) - 1023;
    mantissa_ = as<F64>((bits & 0xFFFFFFFFFFFFFU) | as<U64>(splat<F64>(1)));
  }

  [[nodiscard]] double log2() const {
    double mantissa = 1;
    std::uint64_t exponent = 0;
    for (std::size_t i = 0; i < kDoubles; ++i) {
      mantissa *= mantissa_[i];
      exponent += exponent_[i];
    }
    return static_cast<double>(exponent) + __builtin_log2(mantissa);
  }

 private:
  F64 mantissa_ = splat<F64>(1);
  U64 exponent_{};
};

CFMA_INLINE RunEntry load_runs(const float* from, std::size_t count) {
  F32 pairs{};
  if (count >= kDoubles) {
    pairs = load<F32>(from);
  } else {
    std::memcpy(&pairs, from, 2 * count * sizeof(float));
  }
  const F32 parted =
      shuffle(pairs, pairs, [](std::size_t i) { return i % kDoubles * 2 + i / kDoubles; });
  Vector<float, kBytes / 2> halves[2];
  std::memcpy(halves, &parted, sizeof parted);
  return {__builtin_convertvector(halves[0], F64), __builtin_convertvector(halves[1], F64)};
}

// Writes what is left of the rows after `pivot`, once it is eliminated, and returns the pivot.
// That of I + P·HᴴH is at least 1, whatever the rounding.
CFMA_INLINE F64 eliminate(const RunMatrix& from, std::size_t pivot, std::size_t size,
                          RunMatrix& to) {
  const F64 value = max(from[pivot][pivot].re, splat<F64>(1));
  if (pivot + 1 == size) return value;
  const F64 inverse = 1.0 / value;
  for (std::size_t i = pivot + 1; i < size; ++i) {
    const F64 re = from[i][pivot].re * inverse;
    const F64 im = from[i][pivot].im * inverse;
    for (std::size_t j = pivot + 1; j <= i; ++j) {
      const RunEntry other = from[j][pivot];
      to[i][j] = {from[i][j].re - (re * other.re + im * other.im),
                  from[i][j].im - (im * other.re - re * other.im)};
    }
  }
  return value;
}

// A set of users has a bit for each.
class CapacityRegion {
 public:
  CapacityRegion(const WidebandGains& gains, const double* rates)
      : shape_(gains),
        blocks_((gains.runs + kDoubles - 1) / kDoubles),
        entries_(gains.users * (gains.users + 1) / 2),
        everyone_((1U << gains.users) - 1),
        grams_(blocks_ * entries_) {
    for (unsigned set = 1; set <= everyone_; ++set) {
      wanted_[set] = wanted_[set & (set - 1)] + rates[__builtin_ctz(set)];
    }
  }

  double min_power(const float* h) {
    set_gains(h);
    double strongest = 0;
    for (std::size_t k = 0; k < shape_.users; ++k) {
      if (!(means_[k] > 0)) return kNoPower;
      strongest = max(strongest, means_[k]);
    }
    const double most = kStrongest / (strongest * static_cast<double>(shape_.runs));
    double power = 0;
    for (unsigned set = everyone_, tries = 0; set != 0 && tries <= everyone_; ++tries) {
      const double needed = solve(set, max(power, lower_bound(set)), most);
      if (needed > most) return kNoPower;
      if (needed <= power) break;
      power = needed;
      set = shortest_set(power);
    }
    return power;
  }

 private:
  // HᴴH of each run, up to a conjugate, and each user's mean ‖h‖².
  void set_gains(const float* h) {
    F64 sums[kMostUsers] = {};
    for (std::size_t block = 0; block < blocks_; ++block) {
      RunEntry* const gram = grams_.data() + block * entries_;
      const std::size_t first = block * kDoubles;
      for (std::size_t e = 0; e < entries_; ++e) gram[e] = RunEntry{};
      for (std::size_t antenna = 0; antenna < shape_.antennas; ++antenna) {
        RunEntry row[kMostUsers];
        for (std::size_t i = 0, e = 0; i < shape_.users; ++i) {
          row[i] = load_runs(h + 2 * ((antenna * shape_.users + i) * shape_.runs + first),
                             shape_.runs - first);
          for (std::size_t j = 0; j <= i; ++j, ++e) {
            gram[e].re += row[i].re * row[j].re + row[i].im * row[j].im;
            gram[e].im += row[i].im * row[j].re - row[i].re * row[j].im;
          }
        }
      }
      for (std::size_t k = 0; k < shape_.users; ++k) sums[k] += gram[k * (k + 3) / 2].re;
    }
    for (std::size_t k = 0; k < shape_.users; ++k) {
      means_[k] = 0;
      for (std::size_t i = 0; i < kDoubles; ++i) means_[k] += sums[k][i];
      means_[k] /= static_cast<double>(shape_.runs);
    }
  }

  // Jensen's inequality: equal eigenvalues on every run would need the least.
  [[nodiscard]] double lower_bound(unsigned set) const {
    double trace = 0;
    for (unsigned rest = set; rest != 0; rest &= rest - 1) trace += means_[__builtin_ctz(rest)];
    return __builtin_expm1(wanted_[set] / rank(set) * std::numbers::ln2) * rank(set) / trace;
  }

  [[nodiscard]] double rank(unsigned set) const {
    return static_cast<double>(min<std::size_t>(__builtin_popcount(set), shape_.antennas));
  }

  // Writes I + P·H_Sᴴ·H_S of one block to the first matrix, and returns its size.
  CFMA_INLINE std::size_t fill(unsigned set, double power, std::size_t block) {
    const RunEntry* const gram = grams_.data() + block * entries_;
    std::size_t i = 0;
    for (unsigned rows = set; rows != 0; rows &= rows - 1, ++i) {
      const std::size_t user = __builtin_ctz(rows);
      unsigned columns = set;
      for (std::size_t j = 0; j <= i; ++j, columns &= columns - 1) {
        const RunEntry entry = gram[user * (user + 1) / 2 + __builtin_ctz(columns)];
        matrices_[0][i][j] = {entry.re * power, entry.im * power};
      }
      matrices_[0][i][i].re += 1;
    }
    return i;
  }

  [[nodiscard]] double shortfall(unsigned set, const LongProduct& product) const {
    return wanted_[set] - product.log2() / static_cast<double>(shape_.runs);
  }

  double shortfall_at(unsigned set, double power) {
    LongProduct product;
    for (std::size_t block = 0; block < blocks_; ++block) {
      const std::size_t size = fill(set, power, block);
      F64 determinant = splat<F64>(1);
      for (std::size_t k = 0; k < size; ++k) {
        determinant *= eliminate(matrices_[0], k, size, matrices_[0]);
      }
      product.multiply(determinant);
    }
    return shortfall(set, product);
  }

  // The secant method, from a power that is not too high. A capacity is convex in log P, and its
  // slope is at most the rank, so it converges.
  double solve(unsigned set, double power, double most) {
    if (power > most) return kNoPower;
    double missing = shortfall_at(set, power);
    double slope = rank(set);
    for (int i = 0; i < 100 && slope > 0 && __builtin_fabs(missing) > 1e-10 * wanted_[set]; ++i) {
      if (power >= most && missing > 0) return kNoPower;
      const double next = min(power * __builtin_exp2(min(missing / slope, 16.0)), most);
      const double then = shortfall_at(set, next);
      slope = (missing - then) / __builtin_log2(next / power);
      power = next;
      missing = then;
    }
    return power;
  }

  // Multiplies in the determinant of each set that adds users from `first` on to `set`.
  // NOLINTNEXTLINE(misc-no-recursion): it is at most kMostUsers deep.
  [[gnu::noinline]] void extend(unsigned set, std::size_t depth, std::size_t first,
                                F64 determinant) {
    for (std::size_t k = first; k < shape_.users; ++k) {
      const F64 larger =
          determinant * eliminate(matrices_[depth], k, shape_.users, matrices_[depth + 1]);
      products_[set | 1U << k].multiply(larger);
      if (k + 1 < shape_.users) extend(set | 1U << k, depth + 1, k + 1, larger);
    }
  }

  // The set that lacks the most for each of its users, or 0 if none lacks anything.
  unsigned shortest_set(double power) {
    for (unsigned set = 1; set <= everyone_; ++set) products_[set] = LongProduct{};
    for (std::size_t block = 0; block < blocks_; ++block) {
      fill(everyone_, power, block);
      extend(0, 0, 0, splat<F64>(1));
    }
    unsigned shortest = 0;
    double largest = 0;
    for (unsigned set = 1; set <= everyone_; ++set) {
      const double lack = (shortfall(set, products_[set]) - 1e-9 * wanted_[set]) / rank(set);
      if (lack > largest) {
        largest = lack;
        shortest = set;
      }
    }
    return shortest;
  }

  RunMatrix matrices_[kMostUsers + 1] = {};
  LongProduct products_[1U << kMostUsers];
  double wanted_[1U << kMostUsers] = {};
  double means_[kMostUsers] = {};
  WidebandGains shape_;
  std::size_t blocks_;
  std::size_t entries_;
  unsigned everyone_;
  Buffer<RunEntry> grams_;
};

}  // namespace

void wideband_min_power(const WidebandGains& gains, const double* rates, double* powers) {
  CapacityRegion region(gains, rates);
  for (std::size_t i = 0; i < gains.count; ++i) {
    powers[i] = region.min_power(gains.values + 2 * i * gains.antennas * gains.users * gains.runs);
  }
}

}  // namespace cfma::CFMA_ISA
