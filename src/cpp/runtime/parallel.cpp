#include "runtime/parallel.hpp"

#include <algorithm>
#include <exception>

#include "runtime/clock.hpp"

namespace cfma {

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
