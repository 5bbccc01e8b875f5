// The functions of cfma.h that encode.
#include "link/transmitter.hpp"

#include "capi/arguments.hpp"
#include "runtime/frames.hpp"

struct cfma_transmitter {
  cfma::link::Transmitter core;
  std::size_t threads;
};

namespace cfma::capi {
namespace {

void encode(const cfma_transmitter& transmitter, const cfma_encode_args& args) {
  const link::Transmitter& core = transmitter.core;
  CallArrays arrays(args.frames);
  const bool packed = args.packed != 0;
  const Axis message = packed ? Axis{packed_size(core.message_bits()), "packed bytes"}
                              : Axis{core.message_bits(), "bits"};
  const FrameArray bits = arrays.input("bits", args.bits, {CFMA_UINT8}, {message});
  const Batch batch = arrays.batch(args.first_frame, args.frame_numbers, 1, transmitter.threads);
  std::optional<FrameArray> interference;
  if (is_given(args.interference)) {
    core.check_interference(true);
    interference = arrays.input("interference", args.interference, {CFMA_FLOAT32, CFMA_FLOAT64},
                                {{core.n(), "samples"}});
  }
  auto* const samples =
      arrays.output<float>("samples", -1, args.samples, core.n() * core.codewords());
  if (args.frames == 0) return;
  core.encode(batch, bits, packed, interference ? &*interference : nullptr, samples);
}

}  // namespace
}  // namespace cfma::capi

namespace capi = cfma::capi;

cfma_status cfma_transmitter_new(const cfma_link* link, size_t user,
                                 const cfma_transmitter_options* options,
                                 cfma_transmitter** transmitter) {
  return capi::make_handle("transmitter", transmitter, [&] {
    const cfma_transmitter_options given = capi::read_options(options);
    return new cfma_transmitter{
        {capi::required("link", link).core, user, capi::chosen_backend(given.backend)},
        capi::chosen_threads(given.threads)};
  });
}

void cfma_transmitter_free(cfma_transmitter* transmitter) { delete transmitter; }

cfma_status cfma_encode(const cfma_transmitter* transmitter, const cfma_encode_args* args) {
  return capi::guarded([&] {
    capi::encode(capi::required("transmitter", transmitter), capi::read_struct("args", args));
  });
}
