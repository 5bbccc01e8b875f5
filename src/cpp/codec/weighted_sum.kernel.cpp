// A pass takes up to two fractions and two integers, with no branch among them. Most sums need one.
#include "codec/weighted_sum.hpp"

namespace cfma::CFMA_ISA {
namespace {

constexpr std::size_t kPassTerms = 2;

struct SumPass {
  const WeightedSum::Term* fractions;
  const WeightedSum::Term* integers;
  std::size_t first;
  std::size_t count;
  const Row16* base;
  Row16* tile;
};

template <WeightedSum::Start kStart, std::size_t kFractions, std::size_t kIntegers>
void sum_pass(const SumPass& pass) {
  constexpr std::size_t kTerms = kFractions + kIntegers;
  const I16* in[kTerms + 1];
  I16 weights[kTerms + 1];
  unrolled<kTerms>([&](std::size_t t) {
    const WeightedSum::Term& term =
        t < kFractions ? pass.fractions[t] : pass.integers[t - kFractions];
    in[t] = vectors(term.source.at(pass.first));
    weights[t] = splat<I16>(term.weight);
  });
  const I16* const base = vectors(pass.base);
  I16* const out = vectors(pass.tile);
  each_row(2 * pass.count, [&](std::size_t i) CFMA_HOT {
    I16 sum{};
    unrolled<kTerms>([&](std::size_t t) CFMA_HOT {
      sum = wrap_add(
          sum, t < kFractions ? mulhrs(in[t][i], weights[t]) : wrap_mul(in[t][i], weights[t]));
    });
    if constexpr (kStart == WeightedSum::Start::add) sum = wrap_add(base[i], sum);
    if constexpr (kStart == WeightedSum::Start::subtract) sum = wrap_sub(base[i], sum);
    out[i] = sum;
  });
}

constexpr std::size_t kPassKinds = kPassTerms + 1;

template <std::size_t... kI>
void run_sum_pass(std::size_t index, const SumPass& pass, std::index_sequence<kI...> /*indices*/) {
  static constexpr void (*kPasses[])(const SumPass&) = {
      sum_pass<WeightedSum::Start{kI / kPassKinds / kPassKinds}, kI / kPassKinds % kPassKinds,
               kI % kPassKinds>...};
  kPasses[index](pass);
}

}  // namespace

void WeightedSum::add(RowSource source, int weight) {
  if (weight == 0) return;
  Term& term = integers_.term[integers_.count++] = {source, static_cast<std::int16_t>(weight)};
  if (weight == 1) std::swap(term, integers_.term[0]);
}

void WeightedSum::add_tap(RowSource source, Tap tap) {
  if (tap.fraction != 0) fractions_.term[fractions_.count++] = {source, tap.fraction};
  add(source, tap.whole);
}

void WeightedSum::write(std::size_t first, std::size_t count, Row16* tile) const {
  if (starts_with_one()) {
    run(Start::add, integers_.term[0].source.at(first), 1, first, count, tile);
  } else {
    run(Start::nothing, tile, 0, first, count, tile);
  }
}

void WeightedSum::subtract_from(std::size_t first, std::size_t count, Row16* tile) const {
  run(Start::subtract, tile, 0, first, count, tile);
}

void WeightedSum::write_bytes(std::size_t first, std::size_t count, I8* tile) const {
  const auto rows = [&](std::size_t t) {
    return reinterpret_cast<const I8*>(integers_.term[t].source.at(first));
  };
  std::size_t t = integers_.count > 1 && starts_with_one() ? 1 : 0;
  const I8* base = t == 1 ? rows(0) : tile;
  if (t == 0) each_row(count, [=](std::size_t j) { tile[j] = I8{}; });
  for (; t < integers_.count; ++t, base = tile) {
    const I8* const in = rows(t);
    const int weight = integers_.term[t].weight;
    if (weight == -1) {
      each_row(count, [=](std::size_t j) { tile[j] = wrap_sub(base[j], in[j]); });
    } else {
      each_row(count, [=, factor = splat<U16>(weight)](std::size_t j) {
        const U16 v = as<U16>(in[j]);
        tile[j] = wrap_add(base[j], as<I8>((v * factor & 0xFF) | (v & 0xFF00) * factor));
      });
    }
  }
}

void WeightedSum::run(Start start, const Row16* base, std::size_t skipped, std::size_t first,
                      std::size_t count, Row16* tile) const {
  std::size_t fraction = 0;
  std::size_t integer = skipped;
  do {
    const std::size_t fractions = min(fractions_.count - fraction, kPassTerms);
    const std::size_t integers = min(integers_.count - integer, kPassTerms);
    run_sum_pass((static_cast<std::size_t>(start) * kPassKinds + fractions) * kPassKinds + integers,
                 {fractions_.term + fraction, integers_.term + integer, first, count, base, tile},
                 std::make_index_sequence<3 * kPassKinds * kPassKinds>{});
    fraction += fractions;
    integer += integers;
    base = tile;
    if (start == Start::nothing) start = Start::add;
  } while (fraction < fractions_.count || integer < integers_.count);
}

}  // namespace cfma::CFMA_ISA
