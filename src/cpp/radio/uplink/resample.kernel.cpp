#include "radio/uplink/resample.hpp"

#include "radio/iq.hpp"

namespace cfma::CFMA_ISA {
namespace iq {
namespace {

// The sums of the even and of the odd products, in an order that no vector width changes.
CFMA_INLINE void dot_pairs(const float* in, const float* taps, std::size_t values, float* out) {
  F32 parts[kParts]{};
  for (std::size_t i = 0; i < values; i += kGroup) {
    for (std::size_t p = 0; p < kParts; ++p) {
      parts[p] += load<F32>(in + i + p * kFloatLanes) * load<F32>(taps + i + p * kFloatLanes);
    }
  }
  using Quad = float __attribute__((vector_size(16)));
  Quad quads[kGroup / 4];
  std::memcpy(quads, parts, sizeof quads);
  const Quad sum = (quads[0] + quads[2]) + (quads[1] + quads[3]);
  out[0] = sum[0] + sum[2];
  out[1] = sum[1] + sum[3];
}

}  // namespace
}  // namespace iq

void resample(const float* in, std::size_t size, const radio::PulseTable& pulse, double start,
              double step, std::size_t count, float* out) {
  const auto taps = static_cast<std::int64_t>(pulse.taps);
  const auto end = static_cast<std::int64_t>(size);
  for (std::size_t i = 0; i < count; ++i, out += 2) {
    // Counted from a whole pulse before the input, so that the cast rounds down.
    const double place = start + static_cast<double>(i) * step + static_cast<double>(taps);
    out[0] = out[1] = 0;
    if (!(place >= 0 && place < static_cast<double>(end + 2 * taps))) continue;
    const auto whole = static_cast<std::int64_t>(place);
    const double halves =
        2 * (place - static_cast<double>(whole)) * static_cast<double>(pulse.phases);
    const float* row = pulse.rows + (static_cast<std::int64_t>(halves) + 1) / 2 * 2 * taps;
    const std::int64_t first = whole - taps - taps / 2 + 1;
    if (first >= 0 && first + taps <= end) {
      iq::dot_pairs(in + 2 * first, row, 2 * pulse.taps, out);
      continue;
    }
    float edge[2 * radio::kMaxTaps];
    for (std::int64_t j = 0; j < 2 * taps; ++j) {
      edge[j] = 2 * first + j >= 0 && 2 * first + j < 2 * end ? in[2 * first + j] : 0;
    }
    iq::dot_pairs(edge, row, 2 * pulse.taps, out);
  }
}

}  // namespace cfma::CFMA_ISA
