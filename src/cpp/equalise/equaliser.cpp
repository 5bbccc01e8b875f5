#include "equalise/equaliser.hpp"

#include <algorithm>
#include <stdexcept>

#include "equalise/flat.hpp"
#include "equalise/wideband.hpp"

namespace cfma {

void validate(const EqualiserSpec& spec) {
  const auto is_sane = [](double value) { return value > 1e-30 && value < 1e30; };
  if (spec.antennas < 1 || spec.antennas > kMaxAntennas || spec.scales.empty() ||
      spec.users() > kMaxUsers || spec.phases.size() != spec.users()) {
    throw std::invalid_argument("a complex link has 1 to 8 users and 1 to 64 antennas");
  }
  if (!std::ranges::all_of(spec.scales, is_sane) || !is_sane(spec.amplitude) ||
      spec.frac_bits < 0 || spec.frac_bits > 8 || spec.top < 0 || spec.top > 16) {
    throw std::invalid_argument("a complex link's scales, power or levels are out of range");
  }
}

void Sums::round(const ComplexMatrix& rows, const ComplexMatrix& inverse_rows, std::size_t users) {
  for (std::size_t i = 0; i < users; ++i) {
    for (std::size_t j = 0; j < users; ++j) {
      coefficients[i][j] = (absent >> j & 1) != 0 ? Complex16{} : wrapped(rows[i][j]);
      inverse[i][j] = wrapped(inverse_rows[i][j]);
    }
  }
}

void Sums::find_needs(const unsigned* fed, std::size_t users) {
  for (std::size_t l = 0; l < users; ++l) {
    reached[l] = 1U << l;
    for (std::size_t m = 0; m < l; ++m) reached[l] |= (fed[l] >> m & 1) * reached[m];
  }
  for (std::size_t k = 0; k < users; ++k) {
    needs[k] = 0;
    for (std::size_t l = 0; l < users; ++l) needs[k] |= is_zero(inverse[k][l]) ? 0 : reached[l];
  }
}

std::unique_ptr<Equaliser> make_equaliser(const EqualiserSpec& spec, std::size_t n,
                                          Backend backend) {
  if (spec.wideband) return std::make_unique<WidebandEqualiser>(spec, n, backend);
  return std::make_unique<FlatEqualiser>(spec, n, backend);
}

void forecast_frames(const EqualiserSpec& spec, std::size_t n, Backend backend, const Batch& batch,
                     const ChannelState& channel, const Forecast& out) {
  const std::size_t users = spec.users();
  ShareQueue queue(batch, 1 + 1024 / (channel.runs + 3));
  queue.run([&](bool is_caller) {
    const auto equaliser = make_equaliser(spec, n, backend);
    Sums sums{};
    for (std::size_t first = 0, count = 0; queue.next(is_caller, first, count);) {
      equaliser->expect(first, count);
      for (std::size_t at = first * users; count > 0; --count, at += users) {
        equaliser->plan(channel, first++, sums);
        equaliser->forecast(channel, sums,
                            {out.coefficients + at * users, out.noise + at * channel.runs,
                             out.purity + at, nullptr});
        for (std::size_t k = 0; k < users; ++k) {
          out.needs[at + k] = (sums.absent >> k & 1) != 0 ? 0 : sums.needs[k];
        }
      }
    }
  });
}

}  // namespace cfma
