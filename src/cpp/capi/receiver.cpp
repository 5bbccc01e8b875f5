// The functions of cfma.h that decode.
#include "link/receiver.hpp"

#include <algorithm>

#include "capi/arguments.hpp"
#include "runtime/frames.hpp"

// What the receivers of both kinds of link share.
struct cfma_receiver {
  virtual ~cfma_receiver() = default;
  virtual const cfma::link::Outputs& outputs() const = 0;
  virtual void decode(const cfma_decode_args& args) const = 0;

  std::size_t threads = 1;
  cfma::Backend backend = cfma::Backend::portable;
  bool takes_counts = false;
};

namespace cfma::capi {
namespace {

constexpr Axis kParts{2, "parts"};

FrameArray take_samples(const cfma_receiver& receiver, CallArrays& arrays, const cfma_input& given,
                        Axes frame) {
  if (given.type == CFMA_INT16 && !receiver.takes_counts) {
    throw BadType("samples holds counts, which need a receiver with an adc_step");
  }
  return arrays.input("samples", given, {CFMA_FLOAT32, CFMA_FLOAT64, CFMA_INT16}, frame);
}

Decoded take_results(const link::Outputs& outputs, CallArrays& arrays,
                     const cfma_decode_args& args) {
  static_assert(sizeof(bool) == 1);
  if (args.outputs != outputs.bits.size()) {
    throw BadValue("outputs is ", args.outputs, "; this receiver has ", outputs.bits.size());
  }
  if (!outputs.has_checks && (is_given(args.passed) || args.user_passed != nullptr)) {
    throw BadValue("passed and user_passed must be left out: this link has no check");
  }
  required("bits", args.bits);
  Decoded out;
  out.packed = args.packed != 0;
  if (is_given(args.passed)) out.passed = arrays.output<bool>("passed", -1, args.passed, 1);
  for (int k = 0; k < std::ssize(outputs.bits); ++k) {
    const std::size_t size = out.packed ? packed_size(outputs.bits[k]) : outputs.bits[k];
    out.messages[k] = arrays.output<std::uint8_t>("bits", k, args.bits[k], size);
    if (args.user_passed == nullptr) continue;
    out.user_passed[k] = arrays.output<bool>("user_passed", k, args.user_passed[k], 1);
  }
  return out;
}

class RealHandle final : public cfma_receiver {
 public:
  RealHandle(const link::Link& link, const link::ReceiverSettings& settings)
      : core_(link, settings) {}

  const link::Outputs& outputs() const override { return core_.outputs(); }

  void decode(const cfma_decode_args& args) const override {
    if (is_given(args.gains) || is_given(args.noise_var) || is_given(args.covariance) ||
        args.runs > 1 || args.noise_by_run != 0) {
      throw BadValue(
          "gains, runs, noise_var and covariance are for complex links. This link is "
          "real-valued: its gains are in its file, and its noise has variance 1");
    }
    CallArrays arrays(args.frames);
    const FrameArray samples = take_samples(*this, arrays, args.samples, {{core_.n(), "samples"}});
    const Batch batch = arrays.batch(args.first_frame, args.frame_numbers, core_.users(), threads);
    Decoded out = take_results(outputs(), arrays, args);
    if (args.frames == 0) return;
    // The core sets one flag for all outputs.
    if (out.passed == nullptr) out.passed = out.user_passed[0];
    Decoded shared = out;
    std::ranges::fill(shared.user_passed, nullptr);
    core_.decode(batch, samples, shared);
    for (bool* const own : out.user_passed) {
      if (own != nullptr && own != out.passed) std::copy_n(out.passed, args.frames, own);
    }
  }

 private:
  link::RealReceiver core_;
};

class ComplexHandle final : public cfma_receiver {
 public:
  ComplexHandle(const link::Link& link, const link::ReceiverSettings& settings)
      : core_(link, settings), spec_(core_.equaliser()), needs_gains_(link.fixed_gains.empty()) {}

  const link::Outputs& outputs() const override { return core_.outputs(); }

  void decode(const cfma_decode_args& args) const override {
    const bool has_gains = !is_given(args.covariance);
    if (!has_gains && (is_given(args.gains) || is_given(args.noise_var))) {
      throw BadValue("covariance takes the place of gains and noise_var; leave those out");
    }
    const Axis rows = has_gains ? Axis{spec_.antennas, "antennas"} : Axis{spec_.users(), "users"};
    const Axis runs{checked_runs(args), "runs"};
    CallArrays arrays(args.frames);
    const FrameArray samples =
        take_samples(*this, arrays, args.samples, {rows, {core_.n(), "samples"}, kParts});
    const Batch batch = arrays.batch(args.first_frame, args.frame_numbers, spec_.users(), threads);
    if (args.frames == 0) return;

    const auto numbers = [&](const char* name, const cfma_input& given, Axes frame) {
      return arrays.input(name, given, {CFMA_FLOAT32, CFMA_FLOAT64}, frame, true);
    };
    const Axes matrix{rows, {spec_.users(), "users"}, runs, kParts};
    const FrameArray matrices = !has_gains ? numbers("covariance", args.covariance, matrix)
                                : is_given(args.gains) ? numbers("gains", args.gains, matrix)
                                                       : fixed_gains();
    static constexpr double kOne = 1;
    const FrameArray noise = !is_given(args.noise_var) ? FrameArray("noise_var", &kOne, 1, 1)
                             : args.noise_by_run != 0
                                 ? numbers("noise_var", args.noise_var, {rows, runs})
                                 : numbers("noise_var", args.noise_var, {});
    const Decoded out = take_results(outputs(), arrays, args);
    core_.decode(batch, samples, {&matrices, has_gains ? &noise : nullptr, runs.size}, out);
  }

 private:
  std::size_t checked_runs(const cfma_decode_args& args) const {
    if (spec_.wideband && args.runs == 0) {
      throw BadValue("runs is 0; a wideband link needs the number of runs in a frame");
    }
    if (!spec_.wideband && args.noise_by_run != 0) {
      throw BadValue("noise_by_run is set, but a flat link has one noise_var for each frame");
    }
    const std::size_t runs = std::max<std::size_t>(args.runs, 1);
    core_.check_runs(runs);
    return runs;
  }

  FrameArray fixed_gains() const {
    if (needs_gains_) throw BadValue("gains is missing; on this channel each frame needs its own");
    return core_.fixed_gains();
  }

  link::ComplexReceiver core_;
  const EqualiserSpec& spec_;
  bool needs_gains_;
};

cfma_receiver* new_receiver(const link::Link& link, const cfma_receiver_options& options) {
  const std::size_t threads = chosen_threads(options.threads);
  link::ReceiverSettings settings{.backend = chosen_backend(options.backend),
                                  .index = options.index,
                                  .silent = options.silent,
                                  .list_size = options.list_size};
  if (options.adc_step != 0) settings.adc_step = options.adc_step;
  if (options.llr_bits != 0) settings.llr_bits = static_cast<int>(options.llr_bits);
  cfma_receiver* const made = link.is_complex
                                  ? static_cast<cfma_receiver*>(new ComplexHandle(link, settings))
                                  : new RealHandle(link, settings);
  made->threads = threads;
  made->backend = settings.backend;
  made->takes_counts = settings.adc_step.has_value();
  return made;
}

}  // namespace
}  // namespace cfma::capi

namespace capi = cfma::capi;

cfma_status cfma_receiver_new(const cfma_link* link, const cfma_receiver_options* options,
                              cfma_receiver** receiver) {
  return capi::make_handle("receiver", receiver, [&] {
    return capi::new_receiver(capi::required("link", link).core, capi::read_options(options));
  });
}

void cfma_receiver_free(cfma_receiver* receiver) { delete receiver; }

size_t cfma_receiver_outputs(const cfma_receiver* receiver) {
  return receiver != nullptr ? receiver->outputs().bits.size() : 0;
}

size_t cfma_receiver_output_bits(const cfma_receiver* receiver, size_t output) {
  return output < cfma_receiver_outputs(receiver) ? receiver->outputs().bits[output] : 0;
}

// The names are string literals, so they end in a zero.
const char* cfma_receiver_backend(const cfma_receiver* receiver) {
  // NOLINTNEXTLINE(bugprone-suspicious-stringview-data-usage)
  return receiver != nullptr ? cfma::backend_name(receiver->backend).data() : "";
}

cfma_status cfma_decode(const cfma_receiver* receiver, const cfma_decode_args* args) {
  return capi::guarded(
      [&] { capi::required("receiver", receiver).decode(capi::read_struct("args", args)); });
}
