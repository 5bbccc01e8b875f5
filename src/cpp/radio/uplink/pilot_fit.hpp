// Fits one block of pilots by least squares: every user's gains and timing, DC and the noise.
//
// The model has each user's pilots as they arrive, with its own delay and frequency, their
// derivative in time, and the tone that DC becomes. It changes seldom, so its inverse is kept.
#pragma once

#include <cstddef>
#include <optional>

#include "radio/algebra.hpp"
#include "radio/uplink/layout.hpp"
#include "simd/backend.hpp"

namespace cfma::radio::uplink {

// Delays and frequencies are relative to those with which the block was filtered.
struct PilotModel {
  UserSet users;
  PerUser<double> delays{};       // Symbols.
  PerUser<double> frequencies{};  // Cycles a symbol.
  double dc_frequency = 0;
};

struct PilotBlock {
  PilotBlock(std::size_t users, std::size_t antennas)
      : gains(users, antennas), noise(antennas, antennas), dc(1, antennas) {}

  // Whether the antenna gave a measurement. If not, all that follows is zero for it.
  bool has(std::size_t antenna) const { return faults[antenna] == Fault::none; }
  double noise_at(std::size_t antenna) const { return noise[antenna][antenna].re; }

  PerAntenna<Fault> faults{};
  std::optional<std::size_t> slipped;  // An antenna whose timing differs from the others'.
  double time = 0;                     // The sample at which the gains hold.
  PerUser<bool> sent{};
  Matrix gains;  // A row for each user, for symbols of unit power.
  Matrix noise;  // Its covariance between the antennas.
  Matrix dc;
  PerAntenna<double> signal{};  // The power of all users together.
  PerUser<double> delays{};
  PerUser<double> delay_weights{};  // One over the variance; 0 for a user that is not heard.
};

class PilotFit {
 public:
  // `pilots` has a row of kPilots for each user.
  PilotFit(Backend backend, Matrix pilots, std::size_t users, std::size_t antennas);

  // `received` has a row of kChirp for each antenna. Fills all of `block` but its time.
  void fit(const Matrix& received, const PilotModel& model, PilotBlock& block);

 private:
  bool is_near(const PilotModel& model) const;
  void rebuild(const PilotModel& model);
  void judge(std::size_t antenna, PilotBlock& block) const;
  void find_delays(PilotBlock& block) const;
  void find_slip(PilotBlock& block);
  void project(const Matrix& rows, std::size_t count, const Complex* with, Complex* out) const;

  Backend backend_;
  Matrix pilots_;
  std::size_t antennas_;
  PilotModel model_;
  std::size_t terms_ = 0;
  bool solvable_ = false;
  std::optional<std::size_t> slipped_;  // In the last block.
  Matrix basis_;    // For each user its pilots and their derivative, and then the tone.
  Matrix inverse_;  // Of the basis's Gram matrix.
  Matrix projections_;
  Matrix coefficients_;
};

}  // namespace cfma::radio::uplink
