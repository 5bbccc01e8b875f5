// From a flat frame's gains to the covariance of its MMSE estimates, in square-root form.
#pragma once

#include <vector>

#include "equalise/reduction.hpp"

namespace cfma {

// R⁻¹ with R·Rᴴ = I + Gᴴ·G, where `white` is G: the gains of unit signals in unit noise.
void whitener_of(const ComplexRow* white, std::size_t antennas, std::size_t users,
                 ComplexMatrix& out);

// Chooses the sums for those estimates. User k's signal on the lattice has the deviation scales[k].
void reduce_estimates(const ComplexMatrix& whitener, const std::vector<double>& scales,
                      Freedom freedom, Reduction& out);

// A, and each stage's noise with no rounding, where y = gains·x + z, and x and z have unit power.
void successive_noise(const Complex* gains, std::size_t antennas, const std::vector<double>& scales,
                      Freedom freedom, double* noise, Complex* coefficients);

}  // namespace cfma
