#include "equalise/whitener.hpp"

namespace cfma {

void successive_noise(const Complex* gains, std::size_t antennas, const std::vector<double>& scales,
                      Freedom freedom, double* noise, Complex* coefficients) {
  const std::size_t users = scales.size();
  ComplexRow white[kMaxAntennas];
  white[0] = {};
  for (std::size_t m = 0; m < antennas; ++m) {
    std::copy_n(gains + m * users, users, white[m].begin());
  }
  ComplexMatrix whitener;
  whitener_of<OneFrame>(white, antennas, users, whitener);
  Reduction reduction;
  reduce_estimates(whitener, scales, freedom, reduction);
  std::copy_n(reduction.noise, users, noise);
  for (std::size_t l = 0; l < users; ++l) {
    std::copy_n(reduction.chosen[l].begin(), users, coefficients + l * users);
  }
}

}  // namespace cfma
