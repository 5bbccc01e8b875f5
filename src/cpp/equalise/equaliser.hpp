// The first half of a complex link's receiver: from gains and samples to the input of each stage.
//
// A frame has one integer matrix, its sums. Each run of samples that share their gains has its own
// taps: a filter, a feedback and, on a wideband link, a noise class that weighs its LLRs. A flat
// frame is one run with no weights. docs/arithmetic.md states the method.
#pragma once

#include <functional>
#include <memory>
#include <vector>

#include "base/frame_array.hpp"
#include "equalise/reduction.hpp"
#include "runtime/parallel.hpp"

namespace cfma {

// What an equaliser needs to know of the link.
struct EqualiserSpec {
  std::size_t users() const { return scales.size(); }

  std::size_t antennas = 0;
  std::vector<double> scales;   // For each user, the deviation of its I or Q on the lattice grid.
  std::vector<Complex> phases;  // For each user, the unit factor that its transmitter applies.
  double amplitude = 1;         // √P.
  int frac_bits = 0;
  Freedom freedom = Freedom::unimodular;
  unsigned silent = 0;  // Bit k: user k sends nothing.
  bool wideband = false;
  int top = 16;  // Every shaping lattice holds the multiples of 2^top in each sample.
};

// Throws std::invalid_argument for a size or a value that no plan can be made with.
void validate(const EqualiserSpec& spec);

// What the receiver is told of each frame's channel.
struct ChannelState {
  // Gains, antennas × users × runs × 2. Without `noise_var` the samples are the estimates of
  // another equaliser, and these are the covariances of its errors, users × users × runs × 2.
  const FrameArray* matrices = nullptr;
  const FrameArray* noise_var = nullptr;  // One value, or antennas × runs.
  std::size_t runs = 1;
  double adc_step = 0;  // The amplitude of one count of integer samples; 0 for floating point.
  // If set, it is called just before each frame is decoded, to write that frame's samples, gains
  // and noise. So all the frames of one thread can share one place in the cache.
  std::function<void(std::size_t)> write_frame{};

  bool has_gains() const { return noise_var != nullptr; }
  bool is_constant() const {
    return !write_frame && matrices->is_constant() && (!has_gains() || noise_var->is_constant());
  }
  std::size_t inputs(const EqualiserSpec& spec) const {
    return has_gains() ? spec.antennas : spec.users();
  }
};

// The integer sums that a frame decodes. Stage l's input loses Σ coefficients[l][k]·(user k's
// dither), and user k's point is Σ inverse[k][l]·(stage l's sum).
struct Sums {
  // From the rows of A and its inverse, once `absent` is set.
  void round(const ComplexMatrix& rows, const ComplexMatrix& inverse_rows, std::size_t users);
  // Bit m of fed[l]: stage l takes feedback from stage m.
  void find_needs(const unsigned* fed, std::size_t users);

  Complex16 coefficients[kMaxUsers][kMaxUsers];
  Complex16 inverse[kMaxUsers][kMaxUsers];
  double noise[kMaxUsers];      // Each stage's, on I or Q, on the grid: a geometric mean over runs.
  unsigned reached[kMaxUsers];  // For each stage, bit l: an error at stage l can reach it.
  unsigned needs[kMaxUsers];    // The same for each user.
  unsigned absent;              // Bit k: user k is silent, or reaches no antenna.
};

// Stage l takes feedback from each earlier stage m. This numbers those pairs.
constexpr std::size_t pair_index(std::size_t l, std::size_t m) { return l * (l - 1) / 2 + m; }
constexpr std::size_t pair_count(std::size_t users) { return pair_index(users, 0); }

// A wideband link's noise classes take a byte each, so this many stages share a table.
inline constexpr std::size_t kClassesInTable = sizeof(Complex16);
inline std::size_t table_count(const EqualiserSpec& spec) {
  return pair_count(spec.users()) + (spec.wideband ? (spec.users() - 1) / kClassesInTable + 1 : 0);
}

// Where one frame's input to the stages goes.
struct StageInput {
  // For each stage, n samples of I and Q, with room up to a multiple of 32.
  std::int16_t* estimates;
  std::size_t estimate_stride;
  // A value for each run, with room up to a multiple of 32: each pair's feedback, and on a wideband
  // link then the stages' noise classes.
  Complex16* tables;
  std::size_t table_stride;
};

// Where one frame's filters go, for a trace.
struct FilterTrace {
  std::int16_t* counts;  // The samples: inputs × n × 2.
  double* steps;         // The amplitude of one count: inputs × runs.
  Complex16* taps;       // Stages × inputs × runs, times 2^shifts.
  std::int16_t* shifts;  // Stages × runs.
};

// Where the facts go from which one frame's error rate is predicted.
struct Forecast {
  Complex* coefficients;  // A: users × users.
  double* noise;          // On I or Q, on the grid, with all rounding: stages × runs.
  double* purity;         // For each stage, Σ share² of the users' I and Q signals in that noise.
  std::uint8_t* needs;    // As in Sums, but 0 for an absent user. Set by forecast_frames.
};

// It holds working memory, so each thread needs its own. Bad values throw BadValue.
class Equaliser {
 public:
  virtual ~Equaliser() = default;
  // Lets `filter` share each frame between so many threads, where that pays.
  virtual void allow_threads(std::size_t /*threads*/) {}
  virtual void plan(const ChannelState& channel, std::size_t frame, Sums& sums) = 0;
  // Tells which frames are planned next, so that it can plan several at once. Each new channel
  // state needs this call.
  virtual void expect(std::size_t /*first*/, std::size_t /*count*/) {}
  // With the latest plan, which it may complete in `sums`. `trace` may be null.
  virtual void filter(const ChannelState& channel, const FrameArray& samples, std::size_t frame,
                      Sums& sums, const StageInput& out, const FilterTrace* trace) = 0;
  // In place of `filter`, after a plan from gains.
  virtual void forecast(const ChannelState& channel, Sums& sums, const Forecast& out) = 0;
};

// For frames of n samples. The spec has been validated, and outlives the result.
std::unique_ptr<Equaliser> make_equaliser(const EqualiserSpec& spec, std::size_t n,
                                          Backend backend);

// The Forecast of every frame of a batch, one after another in the arrays of `out`.
void forecast_frames(const EqualiserSpec& spec, std::size_t n, Backend backend, const Batch& batch,
                     const ChannelState& channel, const Forecast& out);

}  // namespace cfma
