#include "runtime/parallel.hpp"

#include <algorithm>
#include <exception>

#include "runtime/clock.hpp"

namespace cfma {

void Batch::number_codewords(std::size_t first, BlockSize size, std::size_t parts,
                             std::size_t users, std::uint64_t* numbers) const {
  for (std::size_t k = 0; k < users; ++k, numbers += parts * size.frames) {
    const std::size_t own = numbers_per_frame > 1 ? k : 0;
    for (std::size_t f = 0; f < size.count; ++f) {
      const std::uint64_t number = frame_numbers != nullptr
                                       ? frame_numbers[(first + f) * numbers_per_frame + own]
                                       : first_frame + first + f;
      for (std::size_t part = 0; part < parts; ++part) {
        numbers[parts * f + part] = parts * number + part;
      }
    }
  }
}

void ShareQueue::run(const std::function<void(bool)>& work) {
  if (batch_.frames == 0) return;
  const std::size_t shares = (batch_.frames - 1) / share_ + 1;
  const std::size_t threads = std::min({batch_.threads, shares, kMaxThreads});
  if (threads <= 1) return work(true);
  std::exception_ptr failure;
  run_with_helpers(threads - 1, [&](bool is_caller) {
    try {
      work(is_caller);
    } catch (const std::exception&) {
      if (!failed_.exchange(true)) failure = std::current_exception();
    }
  });
  if (failure) std::rethrow_exception(failure);
}

bool ShareQueue::has_plenty() const {
  const std::size_t others = std::clamp<std::size_t>(batch_.threads, 1, kMaxThreads) - 1;
  return cursor_ + 2 * others * share_ < batch_.frames;
}

bool ShareQueue::next(bool is_caller, std::size_t& first, std::size_t& count) {
  constexpr double kPollSeconds = 0.05;
  if (is_caller && batch_.poll && batch_.frames > share_ && steady_seconds() > poll_due_) {
    if (poll_due_ != 0) batch_.poll();
    poll_due_ = steady_seconds() + kPollSeconds;
  }
  first = cursor_.fetch_add(share_);
  if (failed_ || first >= batch_.frames) return false;
  count = std::min(share_, batch_.frames - first);
  return true;
}

}  // namespace cfma
