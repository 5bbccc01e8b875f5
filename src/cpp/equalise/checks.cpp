#include "equalise/checks.hpp"

#include "base/errors.hpp"

namespace cfma {
namespace {

// Below this share of its entries, the lower half stands for the whole.
constexpr double kHarmless = 1e-3;

constexpr const char* kMeaning = "; it must be E[(x̂ − x)·(x̂ − x)ᴴ]";

}  // namespace

void refuse_matrices(const FrameArray& matrices, std::size_t frame) {
  matrices.check_finite(frame);
  throw BadValue(matrices.name(), " holds a value over ", kMaxGain,
                 "; scale it and the samples down, and any noise_var by the square of that");
}

void refuse_asymmetry() {
  throw BadValue("covariance is not Hermitian, by more than its rounding", kMeaning);
}

void refuse_indefiniteness() {
  throw BadValue("covariance is not positive semidefinite", kMeaning);
}

void check_noise(double variance) {
  if (variance >= kMinNoise && variance <= kMaxNoise) return;
  throw BadValue("noise_var holds ", variance,
                 "; it is a variance, not in dB, and must be positive and finite, from ", kMinNoise,
                 " to ", kMaxNoise);
}

void take_hermitian_part(ComplexMatrix& errors, std::size_t users) {
  bool harmless = true;
  for (std::size_t i = 0; i < users; ++i) {
    for (std::size_t j = 0; j <= i; ++j) {
      const double apart = norm(errors[i][j] - conj(errors[j][i]));
      const double size = std::abs(errors[i][i].re * errors[j][j].re);
      if (apart > kEntryRounding * kEntryRounding * size + kSignalRounding * kSignalRounding) {
        refuse_asymmetry();
      }
      harmless = harmless && apart <= kHarmless * kHarmless * size;
    }
  }
  for (std::size_t i = 0; i < users && !harmless; ++i) {
    for (std::size_t j = 0; j < i; ++j) errors[i][j] = (errors[i][j] + conj(errors[j][i])) * 0.5;
  }
}

void loaded_cholesky(ComplexMatrix& errors, std::size_t users, ComplexMatrix& root) {
  for (double loading = 1e-7; !cholesky(errors, users, root); loading *= 8) {
    if (loading > kEntryRounding) {
      refuse_indefiniteness();
    }
    const double added = loading > 1e-4 ? kSignalRounding * loading * 5 : 0;
    for (std::size_t i = 0; i < users; ++i)
      errors[i][i].re = errors[i][i].re * (1 + loading) + added;
  }
}

}  // namespace cfma
