#include "link/transmitter.hpp"

#include <cmath>

namespace cfma::link {
namespace {

EncoderSpec encoder_spec(const Link& link, std::size_t user) {
  if (user >= link.users()) {
    throw BadValue("user is ", user, "; it must be from 0 to ", link.users() - 1);
  }
  return {link.format, user, link.code->labeling(user), link.code->shaping_lattice(user),
          link.is_complex};
}

}  // namespace

Transmitter::Transmitter(const Link& link, std::size_t user, Backend backend)
    : encoder_(encoder_spec(link, user), backend),
      is_dirty_(!link.interference.empty()),
      is_informed_(is_dirty_ && link.interference[user] > 0) {
  const double unit = 1 << link.format.frac_bits;
  const double amplitude = std::sqrt(link.power() / static_cast<double>(link.codewords()));
  const double gamma = link.scales[user] / amplitude * link.precoding[user];
  job_.precoding = link.code->precoding(user, gamma * unit);
  job_.step = static_cast<float>(amplitude / (link.scales[user] * unit));
  if (link.is_complex) {
    job_.phase[0] = static_cast<float>(link.phases[user].re);
    job_.phase[1] = static_cast<float>(link.phases[user].im);
  }
}

void Transmitter::check_interference(bool given) const {
  if (!given && is_informed_) {
    throw BadValue("interference is missing; user ", encoder_.spec().user,
                   " of this link needs its own, with ", n(), " samples for each frame");
  }
  if (given && encoder_.spec().is_complex) {
    throw BadValue("interference is given, but a complex link has none");
  }
  if (given && !is_dirty_) {
    throw BadValue(
        "interference is given, but this link is designed for a clean channel; pass its powers to "
        "design(interference=...)");
  }
}

void Transmitter::encode(const Batch& batch, const FrameArray& bits, bool packed,
                         const FrameArray* interference, float* samples,
                         std::int16_t* points) const {
  check_interference(interference != nullptr);
  EncodeJob job = job_;
  job.bits = &bits;
  job.packed = packed;
  job.interference = interference;
  job.samples = samples;
  job.points = points;
  encoder_.encode(batch, job);
}

}  // namespace cfma::link
