#include "equalise/reduction.hpp"

#include <algorithm>
#include <utility>

namespace cfma {
namespace {

constexpr double kLovasz = 0.999;
// Far more than any channel takes. A is unimodular wherever the search stops.
constexpr int kMaxVisits = 5000;

// The number of users is a constant, so that the short loops unroll.
template <std::size_t kUsers>
class Reducer {
 public:
  Reducer(const ComplexMatrix& root, Reduction& out) : root_(root), out_(out) {}

  void run(Freedom freedom) {
    for (std::size_t l = 0; l < kUsers; ++l) {
      for (std::size_t k = 0; k < kUsers; ++k) {
        out_.rows[l][k] = columns_[l][k] = {l == k ? 1.0 : 0.0, 0};
        out_.basis[l][k] = root_[l][k];
      }
    }
    orthogonalise(freedom != Freedom::none);
    if (freedom == Freedom::unimodular) search(true, false);  // Swaps do most of the work.
    if (freedom != Freedom::none) search(freedom == Freedom::unimodular, true);
    for (std::size_t l = 0; l < kUsers; ++l) {
      std::copy_n(out_.rows[l].begin(), kUsers, out_.chosen[l].begin());
    }
    if (freedom == Freedom::permutation) {
      for (std::size_t l = 1; l < kUsers; ++l) size_reduce(l);
    }
    if (freedom != Freedom::none) refactor();
    for (std::size_t k = 0; k < kUsers; ++k) {
      for (std::size_t l = 0; l < kUsers; ++l) out_.inverse[k][l] = columns_[l][k];
    }
  }

 private:
  // Modified Gram-Schmidt. Without feedback, a stage's error is that of its own row.
  void orthogonalise(bool feedback) {
    std::array<double, kUsers> reciprocal{};
    for (std::size_t l = 0; l < kUsers; ++l) {
      ComplexRow& error = out_.errors[l];
      std::copy_n(out_.basis[l].begin(), kUsers, error.begin());
      for (std::size_t m = 0; m < l; ++m) {
        Complex dot{};
        for (std::size_t k = 0; k < kUsers; ++k) dot = dot + error[k] * conj(out_.errors[m][k]);
        const Complex u = out_.unit[l][m] = feedback ? dot * reciprocal[m] : Complex{};
        for (std::size_t k = 0; k < kUsers; ++k) error[k] = error[k] - u * out_.errors[m][k];
      }
      double noise = 0;
      for (std::size_t k = 0; k < kUsers; ++k) noise += norm(error[k]);
      out_.noise[l] = noise;
      reciprocal[l] = 1 / noise;
    }
  }

  // From the exact A again, without the rounding that the search has gathered.
  void refactor() {
    for (std::size_t l = 0; l < kUsers; ++l) {
      for (std::size_t j = 0; j < kUsers; ++j) {
        Complex sum{};
        for (std::size_t k = 0; k < kUsers; ++k) sum = sum + out_.rows[l][k] * root_[k][j];
        out_.basis[l][j] = sum;
      }
    }
    orthogonalise(true);
  }

  void search(bool combines, bool deep) {
    std::size_t l = 1;
    for (int visits = 0; l < kUsers && visits < kMaxVisits; ++visits) {
      if (combines) size_reduce(l);
      // The earliest place where this row would have less noise than the row that is there.
      std::size_t place = l;
      double noise = out_.noise[l];
      for (std::size_t m = l; m-- > (deep ? 0 : l - 1);) {
        noise += norm(out_.unit[l][m]) * out_.noise[m];
        if (noise < kLovasz * out_.noise[m]) place = m;
      }
      for (std::size_t m = l; m > place; --m) swap_with_previous(m);
      l = place == l ? l + 1 : std::max<std::size_t>(place, 1);
    }
  }

  void size_reduce(std::size_t l) {
    ComplexRow& unit = out_.unit[l];
    for (std::size_t m = l; m-- > 0;) {
      const Complex q = nearest_gaussian_integer(unit[m]);
      if (is_zero(q)) continue;
      for (std::size_t k = 0; k < kUsers; ++k) {
        out_.rows[l][k] = out_.rows[l][k] - q * out_.rows[m][k];
        columns_[m][k] = columns_[m][k] + q * columns_[l][k];
      }
      unit[m] = unit[m] - q;
      for (std::size_t j = 0; j < m; ++j) unit[j] = unit[j] - q * out_.unit[m][j];
    }
  }

  void swap_with_previous(std::size_t l) {
    ComplexMatrix& unit = out_.unit;
    const Complex before = unit[l][l - 1];
    const double first = out_.noise[l] + norm(before) * out_.noise[l - 1];
    const double ratio = out_.noise[l - 1] / first;
    const Complex after = unit[l][l - 1] = conj(before) * ratio;
    out_.noise[l] *= ratio;
    out_.noise[l - 1] = first;
    for (std::size_t k = 0; k < kUsers; ++k) {
      std::swap(out_.rows[l][k], out_.rows[l - 1][k]);
      std::swap(columns_[l][k], columns_[l - 1][k]);
    }
    for (std::size_t m = 0; m + 1 < l; ++m) std::swap(unit[l][m], unit[l - 1][m]);
    for (std::size_t i = l + 1; i < kUsers; ++i) {
      const Complex old = unit[i][l];
      unit[i][l] = unit[i][l - 1] - before * old;
      unit[i][l - 1] = old + after * unit[i][l];
    }
  }

  const ComplexMatrix& root_;
  Reduction& out_;
  Complex columns_[kUsers][kUsers] = {};  // Of the inverse.
};

template <std::size_t kUsers>
void reduce_from(const ComplexMatrix& root, std::size_t users, Freedom freedom, Reduction& out) {
  if (users == kUsers) {
    Reducer<kUsers>(root, out).run(freedom);
  } else if constexpr (kUsers < kMaxUsers) {
    reduce_from<kUsers + 1>(root, users, freedom, out);
  }
}

}  // namespace

void reduce(const ComplexMatrix& root, std::size_t users, Freedom freedom, Reduction& out) {
  reduce_from<1>(root, users, freedom, out);
}

}  // namespace cfma
