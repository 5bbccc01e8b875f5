#include "runtime/parallel.hpp"

#include <algorithm>
#include <atomic>
#include <exception>
#include <system_error>
#include <thread>

#include "runtime/clock.hpp"

namespace cfma {

void Batch::number(std::size_t first, std::size_t count, std::vector<std::uint64_t>& out) const {
  for (std::size_t f = 0; f < out.size(); ++f) {
    const std::size_t index = first + std::min(f, count - 1);
    out[f] = frame_numbers != nullptr ? frame_numbers[index] : first_frame + index;
  }
}

void run_blocks(const Batch& batch, std::size_t block_frames,
                const std::function<void(const NextBlock&)>& work) {
  constexpr double kPollSeconds = 0.05;
  if (batch.frames == 0) return;
  std::atomic<std::size_t> cursor = 0;
  std::atomic<bool> failed = false;
  std::exception_ptr failure;

  const auto run = [&](bool polls) {
    double due = steady_seconds() + kPollSeconds;
    try {
      work([&](std::size_t& first, std::size_t& count) {
        if (polls && steady_seconds() > due) {
          batch.poll();
          due = steady_seconds() + kPollSeconds;
        }
        first = cursor.fetch_add(block_frames);
        if (failed || first >= batch.frames) return false;
        count = std::min(block_frames, batch.frames - first);
        return true;
      });
    } catch (const std::exception&) {
      if (!failed.exchange(true)) failure = std::current_exception();
    }
  };

  const std::size_t blocks = (batch.frames + block_frames - 1) / block_frames;
  const std::size_t threads = std::min({batch.threads, blocks, kMaxThreads});
  std::vector<std::thread> others;
  others.reserve(threads);
  while (others.size() + 1 < threads) {
    try {
      others.emplace_back(run, false);
    } catch (const std::system_error&) {
      break;  // The threads that did start take all the blocks.
    }
  }
  run(static_cast<bool>(batch.poll));
  for (std::thread& thread : others) thread.join();
  if (failure) std::rethrow_exception(failure);
}

}  // namespace cfma
