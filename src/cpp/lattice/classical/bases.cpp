// The classical lattices' triangular bases, built from their definitions.
#include <utility>

#include "lattice/classical/classical.hpp"

namespace cfma {
namespace {

using Vectors = std::vector<std::vector<int>>;

template <class Entry>
void add_vector(Vectors& vectors, int dim, Entry entry) {
  std::vector<int>& added = vectors.emplace_back();
  for (int i = 0; i < dim; ++i) added.push_back(entry(i));
}

// Spans scale·D_dim, the integer vectors with an even sum.
Vectors checkerboard(int dim, int scale) {
  Vectors vectors;
  for (int row = 0; row < dim; ++row) {
    add_vector(vectors, dim, [=](int i) { return scale * (int{i == 0} + int{i == row}); });
  }
  return vectors;
}

// Spans twice the Golay code of the Miracle Octad Generator, read column by column.
void add_golay(Vectors& vectors) {
  // Multiplication in GF(4), with ω = 2 and ω² = 3.
  static constexpr int kTimes[4][4] = {{0, 0, 0, 0}, {0, 1, 2, 3}, {0, 2, 3, 1}, {0, 3, 1, 2}};
  // For each symbol, the even column with a clear top row whose row labels add up to it.
  static constexpr int kColumns[4][4] = {{0, 0, 0, 0}, {0, 0, 1, 1}, {0, 1, 0, 1}, {0, 1, 1, 0}};
  for (int word = 1; word < 64; word *= 2) {
    int hexacode[6] = {word & 3, word >> 2 & 3, word >> 4};
    for (int x = 1; x < 4; ++x) {
      hexacode[2 + x] = kTimes[kTimes[hexacode[0]][x] ^ hexacode[1]][x] ^ hexacode[2];
    }
    add_vector(vectors, 24, [&](int i) { return 2 * kColumns[hexacode[i / 4]][i % 4]; });
  }
  for (int column = 1; column < 6; ++column) {
    add_vector(vectors, 24, [=](int i) { return i / 4 == 0 || i / 4 == column ? 2 : 0; });
  }
  add_vector(vectors, 24, [](int i) { return (i < 4) != (i % 4 == 0) ? 2 : 0; });
}

Vectors spanning_set(Classical lattice) {
  if (lattice == Classical::z) return {{1}};
  const int dim = static_cast<int>(kClassical[static_cast<std::size_t>(lattice)].dim);
  Vectors vectors = checkerboard(dim, dim < 8 ? 1 : dim < 24 ? 2 : 4);
  if (dim >= 8) add_vector(vectors, dim, [=](int i) { return dim == 24 && i == 0 ? -3 : 1; });
  for (int bit = 0; bit < 4 && lattice == Classical::bw16; ++bit) {  // The Reed-Muller code.
    add_vector(vectors, dim, [=](int i) { return i >> bit & 1; });
  }
  if (lattice == Classical::leech) add_golay(vectors);
  return vectors;
}

void subtract(std::vector<int>& from, int times, const std::vector<int>& other) {
  for (std::size_t i = 0; i < from.size(); ++i) from[i] -= times * other[i];
}

}  // namespace

std::vector<std::vector<int>> integer_basis(Classical lattice) {
  Vectors rest = spanning_set(lattice);
  const std::size_t dim = rest[0].size();
  Vectors basis(dim, std::vector<int>(dim));
  for (std::size_t i = dim; i-- > 0;) {
    std::vector<int>& pivot = basis[i];
    pivot[i] = 8;  // Each of these lattices holds 8·Zⁿ, which also keeps the entries small.
    for (std::vector<int>& vector : rest) {
      while (vector[i] != 0) {  // Euclid's algorithm on coordinate i.
        subtract(pivot, pivot[i] / vector[i], vector);
        std::swap(pivot, vector);
      }
      for (std::size_t j = 0; j < i; ++j) vector[j] &= 7;
      for (std::size_t j = 0; j < i; ++j) pivot[j] &= 7;
    }
    if (pivot[i] < 0) subtract(pivot, 2, pivot);
    for (std::size_t later = i + 1; later < dim; ++later) {
      const int entry = basis[later][i];
      subtract(basis[later], (entry - (entry & (pivot[i] - 1))) / pivot[i], pivot);
    }
  }
  return basis;
}

}  // namespace cfma
