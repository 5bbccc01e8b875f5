#include "capi/sha256.hpp"

#include <array>
#include <bit>
#include <cmath>
#include <cstdint>

namespace cfma::capi {
namespace {

using Word = std::uint32_t;
using HashState = std::array<Word, 8>;
constexpr std::size_t kHashBlock = 64;

// The standard's constants are the first 32 bits of the fractions of the primes' roots.
template <std::size_t kCount>
std::array<Word, kCount> root_fractions(double power) {
  std::array<Word, kCount> words{};
  int prime = 1;
  for (Word& word : words) {
    for (int factor = 0; factor != prime;) {
      ++prime;
      for (factor = 2; prime % factor != 0;) ++factor;
    }
    word = static_cast<Word>(std::fmod(std::pow(prime, power), 1) * 0x1p32);
  }
  return words;
}

void absorb(HashState& state, const char* block) {
  using std::rotr;
  static const auto constants = root_fractions<64>(1.0 / 3);
  std::array<Word, 64> w{};
  for (std::size_t i = 0; i < kHashBlock; ++i) {
    w[i / 4] = w[i / 4] << 8 | static_cast<std::uint8_t>(block[i]);
  }
  for (std::size_t t = 16; t < w.size(); ++t) {
    const Word x = w[t - 15];
    const Word y = w[t - 2];
    w[t] = w[t - 16] + (rotr(x, 7) ^ rotr(x, 18) ^ x >> 3) + w[t - 7] +
           (rotr(y, 17) ^ rotr(y, 19) ^ y >> 10);
  }
  HashState next = state;
  for (std::size_t t = 0; t < w.size(); ++t) {
    const auto [a, b, c, d, e, f, g, h] = next;
    const Word first =
        h + (rotr(e, 6) ^ rotr(e, 11) ^ rotr(e, 25)) + ((e & f) ^ (~e & g)) + constants[t] + w[t];
    const Word second = (rotr(a, 2) ^ rotr(a, 13) ^ rotr(a, 22)) + ((a & b) ^ (a & c) ^ (b & c));
    next = {first + second, a, b, c, d + first, e, f, g};
  }
  for (std::size_t i = 0; i < state.size(); ++i) state[i] += next[i];
}

}  // namespace

std::string sha256(std::string_view message) {
  HashState state = root_fractions<8>(0.5);
  const std::size_t whole = message.size() / kHashBlock * kHashBlock;
  for (std::size_t at = 0; at < whole; at += kHashBlock) absorb(state, &message[at]);

  std::string last(message.substr(whole));
  last += '\x80';
  while (last.size() % kHashBlock != kHashBlock - 8) last += '\0';
  const std::uint64_t bits = std::uint64_t{8} * message.size();
  for (int shift = 56; shift >= 0; shift -= 8) last += static_cast<char>(bits >> shift);
  for (std::size_t at = 0; at < last.size(); at += kHashBlock) absorb(state, &last[at]);

  std::string digits;
  for (const Word word : state) {
    for (int shift = 28; shift >= 0; shift -= 4) digits += "0123456789abcdef"[word >> shift & 15];
  }
  return digits;
}

}  // namespace cfma::capi
