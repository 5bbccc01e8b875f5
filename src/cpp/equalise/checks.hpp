// The checks of a caller's gains, noise and covariances. Each throws BadValue with the cause.
#pragma once

#include "base/frame_array.hpp"
#include "base/matrix.hpp"

namespace cfma {

// Within these, no product leaves a double's range.
inline constexpr double kMaxGain = 1e150;
inline constexpr double kMinNoise = 1e-300;
inline constexpr double kMaxNoise = 1e300;

// An LMMSE covariance is often computed as I - G·H in single precision. Its errors are then some
// roundings of the signal's own power, and a share of its entries that grows with the SNR.
inline constexpr double kSignalRounding = 1e-5;
inline constexpr double kEntryRounding = 0.25;

// For a frame of gains or covariances with a value that is not within ±kMaxGain.
[[noreturn]] void refuse_matrices(const FrameArray& matrices, std::size_t frame);
[[noreturn]] void refuse_asymmetry();
[[noreturn]] void refuse_indefiniteness();
void check_noise(double variance);

// Makes sure that `errors`, the covariance of estimates of unit signals, is Hermitian as far as
// single precision can tell, and leaves that part in its lower half.
void take_hermitian_part(ComplexMatrix& errors, std::size_t users);

// The Cholesky factor of a covariance, from its lower half. Where rounding has left it a little
// indefinite, its diagonal is raised first.
void loaded_cholesky(ComplexMatrix& errors, std::size_t users, ComplexMatrix& root);

}  // namespace cfma
