#include "runtime/blocks.hpp"

#include <algorithm>
#include <bit>

#include "simd/width.hpp"

namespace cfma {
namespace {

// A block of more samples falls out of the L2 cache.
constexpr std::size_t kBlockSamples = 1 << 16;
// A block of fewer codewords spends more time in shuffles than it saves by the cache.
constexpr std::size_t kFewCodewords = 16;
// Less work than this is done before another thread has woken.
constexpr std::size_t kThreadSamples = 1 << 14;
// A block takes about as long as this many more frames would.
constexpr std::size_t kBlockOverhead = 3;

}  // namespace

BlockCutter::BlockCutter(Backend backend, std::size_t n, bool narrow, std::size_t codewords,
                         bool wide)
    : samples_(n * codewords) {
  const std::size_t lanes = CFMA_KERNEL(backend, block_frames)();
  const std::size_t least = narrow ? std::max(kMinRows * lanes / n, codewords) : lanes;
  const std::size_t most = std::clamp(std::max(kBlockSamples / n, kFewCodewords), least, lanes);
  least_ = least / codewords;
  most_ = (wide ? lanes : most) / codewords;
}

std::size_t BlockCutter::share(std::size_t frames, std::size_t threads) const {
  if (threads <= 1) return most_;
  const std::size_t each = std::max((frames - 1) / threads + 1, kThreadSamples / samples_);
  return std::max(std::bit_ceil(std::min(each, most_)), least_);
}

BlockSize BlockCutter::first_block(std::size_t count) const {
  const std::size_t frames = std::max(std::bit_ceil(std::min(count, most_)), least_);
  if (count >= frames) return {frames, frames};
  // Padding pays unless two smaller blocks are smaller by more than the second one's overhead.
  const std::size_t half = frames / 2;
  if (half < least_) return {frames, count};
  const std::size_t rest = std::max(std::bit_ceil(count - half), least_);
  return rest + kBlockOverhead < half ? BlockSize{half, half} : BlockSize{frames, count};
}

}  // namespace cfma
