#include "codec/spec.hpp"

#include <numeric>
#include <stdexcept>

namespace cfma {
namespace {

void require(bool ok, const char* problem) {
  if (!ok) throw std::invalid_argument(problem);
}

bool is_count(std::size_t size) { return size >= 1 && size <= kMaxUsers; }

void validate_format(const Format& format) {
  require(format.n >= 1 && format.n <= kMaxLength, "n must be from 1 to 65536");
  require(is_count(format.dither_periods.size()), "a link has 1 to 8 users");
}

}  // namespace

// Fisher and Yates's shuffle.
std::vector<std::uint32_t> interleaved_order(std::size_t n) {
  std::vector<std::uint32_t> order(n);
  std::iota(order.begin(), order.end(), 0);
  for (std::size_t i = 1; i < n; ++i) std::swap(order[i], order[split_mix(i) % (i + 1)]);
  return order;
}

void validate(const EncoderSpec& spec) {
  validate_format(spec.format);
  require(spec.user < spec.format.dither_periods.size(), "the link has no such user");
  require(!spec.is_complex || spec.format.n % 32 == 0,
          "a complex link needs a multiple of 32 for n");
  check_labeling(spec.labeling, spec.format.n, spec.format.frac_bits);
  check_lattice(spec.shaping, spec.format.n, spec.format.frac_bits);
}

void validate(const RealDecoderSpec& spec) {
  const Format& format = spec.format;
  validate_format(format);
  require(is_count(spec.stages.size()), "a receiver has 1 to 8 stages");
  require(is_count(spec.outputs.size()), "a receiver has 1 to 8 outputs");
  require(spec.llr_bits >= 1 && spec.llr_bits <= kLlrBits, "llr_bits must be from 1 to 6");
  for (std::size_t l = 0; l < spec.stages.size(); ++l) {
    const Stage& stage = spec.stages[l];
    check_lattice(stage.lattice, format.n, format.frac_bits);
    require(stage.taps.size() == l + 1, "stage l needs l + 1 taps");
    require(stage.dither_weights.size() == format.dither_periods.size(),
            "a stage needs one dither weight for each user");
  }
  for (const Output& output : spec.outputs) {
    check_labeling(output.labeling, format.n, format.frac_bits);
    require(output.mix.size() == spec.stages.size(), "an output needs one weight for each stage");
  }
}

}  // namespace cfma
