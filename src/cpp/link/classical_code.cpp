// Codes on multiples of one classical lattice, which lies on every `dim` samples of a frame.
#include <algorithm>
#include <cmath>
#include <numeric>

#include "link/code.hpp"

namespace cfma::link {
namespace {

class ClassicalMultiples final : public Code {
 public:
  ClassicalMultiples(const Field& code, Classical kind)
      : kind_(kind),
        facts_(kClassical[static_cast<std::size_t>(kind)]),
        basis_(integer_basis(kind)) {
    for (const Field& user : code["users"].items(1, kMaxUsers)) {
      users_.push_back({user["fine"].integer(1, INT16_MAX), user["radix"].integer(1, kMaxRadix),
                        user["shaping"].integer(1, INT16_MAX)});
    }
    format.n = code["n"].natural(1, kMaxLength);
    format.frac_bits = code["frac_bits"].integer(2, 12);
    if (format.n % facts_.dim != 0) {
      throw code["n"].refuse("it must be a multiple of ", facts_.dim, ", the dimension of ",
                             facts_.name);
    }
    if (format.n > 16384) version = 2;
    for (const Multiples& user : users_) {
      if (user.shaping % (user.fine * user.radix) != 0) {
        throw BadValue("each user's shaping must be a multiple of its fine times its radix");
      }
      // The side of a cube in the shaping lattice, which the dither fills.
      const double period = std::max(basis_[0][0], 2) * facts_.grid * unit() * user.shaping;
      if (1.5 * period > INT16_MAX) {
        throw BadValue("frac_bits is ", format.frac_bits,
                       ", at which the dither overflows an int16");
      }
      format.dither_periods.push_back(static_cast<std::uint16_t>(period));
      second_moments.push_back(facts_.second_moment * user.shaping * user.shaping);
      common_ = std::gcd(common_, user.shaping);
    }
  }

  Labeling labeling(std::size_t user) const override {
    return labels(users_[user].fine, {users_[user].radix, 1, above(user)});
  }

  Lattice shaping_lattice(std::size_t user) const override {
    return multiple(users_[user].shaping);
  }

  Lattice stage_lattice(const Row& sum, std::size_t /*cap*/) const override {
    int scale = 0;
    for (std::size_t k = 0; k < users(); ++k) scale = std::gcd(scale, sum[k] * users_[k].fine);
    return multiple(scale);
  }

  Labeling message_labeling(std::size_t user, int shift) const override {
    return labels(std::ldexp(users_[user].fine, shift), {users_[user].radix});
  }

  // The messages must be the places of a mixed radix.
  Labeling stacked_labeling(std::size_t user) const override {
    int place = 1;
    for (const Multiples& each : users_) {
      if (each.fine != place) throw undetermined();
      place *= each.radix;
    }
    if (common_ % place != 0) throw undetermined();
    return labels(1, {users_[user].radix, users_[user].fine, above(user)});
  }

  Labeling sum_labeling(const Row& /*sum*/) const override {
    for (const Multiples& user : users_) {
      if (user.fine != 1 || user.radix != users_[0].radix) {
        throw BadValue("a relay's users must have the same radix, and a fine scale of 1");
      }
    }
    return labels(1, {users_[0].radix}, true);
  }

  // As late as t + d - γ·s allows, so that ordinary interference never wraps.
  Wrapping precoding(std::size_t user, double gain) const override {
    Wrapping wrapping = wrapped_at(format.dither_periods[user], gain);
    const double room = 2 * (INT16_MAX - 1.5 * format.dither_periods[user]);
    for (double& period : wrapping.periods) period *= std::max(std::floor(room / period), 1.0);
    return wrapping;
  }

  Wrapping wrapped_sum(double gain) const override {
    int period = 0;
    for (const int own : format.dither_periods) period = std::gcd(period, own);
    return wrapped_at(period, gain);
  }

 private:
  static constexpr int kMaxRadix = 120;

  // fine·Λ ⊇ shaping·Λ. A message has one digit in base `radix` for each sample.
  struct Multiples {
    int fine, radix, shaping;
  };

  double unit() const { return 1 << format.frac_bits; }
  // A value that an int16 cannot hold stays out of range, for the lattice or labeling to refuse.
  static int counts(double value) { return static_cast<int>(std::min(value, 1e6)); }

  // A2's odd samples are wrapped before they are converted to the lattice's counts.
  Wrapping wrapped_at(double period, double gain) const {
    return {gain, {period, kind_ == Classical::a2 ? period * std::sqrt(3.0) : period}};
  }

  ClassicalLattice multiple(int scale) const { return {kind_, counts(scale * unit()), format.n}; }

  ClassicalLabeling labels(double scale, ClassicalLabeling::Place place,
                           bool is_sum = false) const {
    return {format.n, basis_, counts(scale * unit() * facts_.grid), place, is_sum};
  }

  // The index between the top of a user's message and the lattice that a single sum is read mod.
  int above(std::size_t user) const {
    const int top = users_[user].fine * users_[user].radix;
    return common_ % top != 0 ? 1 : common_ / top;
  }

  Classical kind_;
  const ClassicalFacts& facts_;
  std::vector<std::vector<int>> basis_;
  std::vector<Multiples> users_;
  int common_ = 0;  // Every shaping lattice lies in this multiple of Λ.
};

}  // namespace

std::unique_ptr<Code> read_classical_code(const Field& code, Classical lattice) {
  return std::make_unique<ClassicalMultiples>(code, lattice);
}

}  // namespace cfma::link
