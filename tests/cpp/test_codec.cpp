// The encoder and the receiver on polar lattices, against a scalar model and across back ends.
#include <algorithm>
#include <cmath>
#include <limits>
#include <stdexcept>

#include "check.hpp"
#include "codec/encoder.hpp"
#include "codec/real_decoder.hpp"
#include "inputs.hpp"
#include "lattice/reduce.hpp"

namespace {

using namespace cfma;
using namespace cfma::test;
using Integers = std::vector<int>;

constexpr std::size_t kFrames = 67;
// Between them, these reach every layout of a block, full and padded.
constexpr std::size_t kCallSizes[] = {1, 2, 3, 8, 15, 32, 61};

Integers cancel(const Integers& llr, const std::uint8_t* profile, int level) {
  if (llr.size() == 1) return {llr[0] < 0 && *profile <= level ? 1 : 0};
  const std::size_t half = llr.size() / 2;
  Integers next(half);
  for (std::size_t j = 0; j < half; ++j) {
    const int a = 2 * llr[j] + 1;
    const int b = 2 * llr[j + half] + 1;
    next[j] = ((a * b > 0 ? 1 : -1) * std::min(std::abs(a), std::abs(b)) - 1) / 2;
  }
  Integers x = cancel(next, profile, level);
  for (std::size_t j = 0; j < half; ++j) {
    const int b = llr[j + half];
    next[j] = std::clamp((x[j] % 2 != 0 ? ~llr[j] : llr[j]) + b + (b < 0 ? 1 : 0), -128, 127);
  }
  const Integers second = cancel(next, profile + half, level);
  for (std::size_t j = 0; j < half; ++j) x[j] += second[j];
  x.insert(x.end(), second.begin(), second.end());
  return x;
}

Counts plain_mod(Integers r, const PolarLattice& lattice, int frac_bits) {
  const int headroom = 16 - frac_bits - lattice.top();
  for (int level = lattice.bottom(); level < lattice.top(); ++level) {
    const int step_bit = 8 - lattice.top() + level;
    Integers llr;
    for (const int value : r) {
      const int window = static_cast<std::uint16_t>(value << headroom) >> 8;
      const int phase = ((window << 6 >> step_bit) & 127) | (32 >> step_bit);
      llr.push_back(std::max(phase - 96, 31 - phase));
    }
    const Integers x = cancel(llr, lattice.profile().data(), level);
    for (std::size_t j = 0; j < r.size(); ++j) r[j] -= x[j] << (level + frac_bits);
  }
  Counts out;
  for (const int value : r) {
    out.push_back(
        static_cast<std::int16_t>(static_cast<std::int16_t>(value << headroom) >> headroom));
  }
  return out;
}

void quantizer_is_the_scalar_model() {
  for (const auto& [n, frac_bits] : {std::pair<std::size_t, int>{32, 3}, {1024, 6}, {128, 12}}) {
    const PolarLattice lattice(barnes_wall(n, 1));
    const Counts in = random_values<std::int16_t>(kFrames * n, 1);
    Counts expected;
    for (const std::int16_t* frame = in.data(); frame < in.data() + in.size(); frame += n) {
      const Counts residual = plain_mod({frame, frame + n}, lattice, frac_bits);
      expected.insert(expected.end(), residual.begin(), residual.end());
    }
    for (const Backend backend : available_backends()) {
      for (const std::size_t frames : kCallSizes) {
        Counts out(frames * n);
        CFMA_KERNEL(backend, reduce_frames)(lattice, n, frac_bits, in.data(), frames, out.data());
        CHECK(std::equal(out.begin(), out.end(), expected.begin()));
      }
    }
  }
}

// Three users at amplitudes far enough apart for cancellation; a rate of 7 makes the digits wide.
struct TestLink {
  static constexpr int kFracBits = 3;
  std::size_t n;
  int rate;
  std::size_t users;

  Format format() const { return {n, kFracBits, 99, std::vector<std::uint16_t>(users)}; }
  PolarLabeling labeling() const { return {barnes_wall(n, 0), barnes_wall(n, rate)}; }
  std::size_t bits() const { return labeling().bits(); }
  EncoderSpec encoder(std::size_t user) const {
    return {format(), user, labeling(), PolarLattice(barnes_wall(n, rate))};
  }
  // Stage l decodes user l, which arrives at 2^(-3l) of the first.
  RealDecoderSpec receiver() const {
    RealDecoderSpec spec{format(), {}, {}};
    for (std::size_t l = 0; l < users; ++l) {
      std::vector<std::int32_t> taps{1 << (15 + 3 * l - 3 * (users - 1))};
      for (std::size_t m = 0; m < l; ++m) taps.push_back(-(1 << (15 + 3 * (l - m))));
      Counts unit(users);
      unit[l] = 1;
      spec.stages.push_back({PolarLattice(barnes_wall(n, 0)), taps, unit});
      spec.outputs.push_back({labeling(), unit});
    }
    return spec;
  }
};

template <class Sample>
std::vector<Bytes> decode(const TestLink& link, Backend backend, const std::vector<Sample>& y) {
  const std::size_t frames = y.size() / link.n;
  std::vector<Bytes> messages(link.users, Bytes(frames * link.bits()));
  const FrameArray samples("y", y.data(), frames, link.n);
  RealDecoder(link.receiver(), backend)
      .decode(batch(frames, 2), samples, {std::is_integral_v<Sample>}, decoded_into(messages));
  return messages;
}

void messages_survive_noise(const TestLink& link, std::size_t frames) {
  for (const Backend backend : available_backends()) {
    std::vector<float> y;
    for (const auto noise : random_values<std::uint8_t>(frames * link.n, 2)) {
      y.push_back(static_cast<float>(noise % 5) - 2);
    }
    std::vector<Bytes> sent;
    for (std::size_t k = 0; k < link.users; ++k) {
      sent.push_back(random_values<std::uint8_t>(frames * link.bits(), 3 + k, 1));
      std::vector<float> x(y.size());
      const FrameArray bits("bits", sent[k].data(), frames, link.bits());
      EncodeJob job{&bits};
      job.step = static_cast<float>(1 << 3 * (link.users - 1 - k));
      job.samples = x.data();
      Encoder(link.encoder(k), backend).encode(batch(frames, 3), job);
      for (std::size_t i = 0; i < y.size(); ++i) y[i] += x[i];
    }
    CHECK(decode(link, backend, y) == sent);
  }
}

void links_decode() {
  messages_survive_noise({64, 1, 3}, kFrames);
  messages_survive_noise({64, 7, 1}, kFrames);
  messages_survive_noise({4096, 1, 1}, 2);
  for (const std::size_t frames : kCallSizes) {
    messages_survive_noise({1024, 1, 2}, frames);
    messages_survive_noise({512, 7, 1}, frames);
  }
}

void back_ends_agree_on_full_range_samples() {
  for (const TestLink link : {TestLink{128, 1, 3}, TestLink{32, 7, 2}}) {
    const Counts y = random_values<std::int16_t>(kFrames * link.n, 4);
    const auto expected = decode(link, Backend::portable, y);
    for (const Backend backend : available_backends()) {
      CHECK(decode(link, backend, y) == expected);
      CHECK(decode(link, backend, std::vector<double>(y.begin(), y.end())) == expected);
    }
  }
}

void bad_input_throws() {
  using Invalid = std::invalid_argument;
  const TestLink link{32, 1, 2};
  for (const Backend backend : available_backends()) {
    std::vector<float> y(kFrames * link.n, 1e30F);
    CHECK(!test::throws<Invalid>([&] { decode(link, backend, y); }));
    y.back() = std::numeric_limits<float>::quiet_NaN();
    CHECK(test::throws<Invalid>([&] { decode(link, backend, y); }));
  }
  RealDecoderSpec spec = link.receiver();
  spec.stages[1].taps.pop_back();
  CHECK(test::throws<Invalid>([&] { validate(spec); }));
  CHECK(test::throws<Invalid>([] { validate(TestLink{32, 12, 1}.receiver()); }));
  CHECK(test::throws<Invalid>([] { backend_from_name("mmx"); }));
}

void polling_stops_the_work() {
  Batch endless = batch(std::size_t{1} << 62, 2);
  endless.poll = [] { throw std::runtime_error("stop"); };
  CHECK(test::throws<std::runtime_error>([&] {
    ShareQueue queue(endless, 1);
    queue.run([&](bool is_caller) {
      for (std::size_t first = 0, count = 0; queue.next(is_caller, first, count);) {
      }
    });
  }));
}

}  // namespace

int main() {
  return cfma::test::run(quantizer_is_the_scalar_model, links_decode,
                         back_ends_agree_on_full_range_samples, bad_input_throws,
                         polling_stops_the_work);
}
