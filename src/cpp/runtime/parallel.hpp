// Spreads blocks of frames over threads.
#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>
#include <memory>
#include <mutex>
#include <utility>
#include <vector>

namespace cfma {

inline constexpr std::size_t kMaxThreads = 1024;

struct Batch {
  std::size_t frames = 0;
  std::uint64_t first_frame = 0;
  const std::uint64_t* frame_numbers = nullptr;  // Used in place of first_frame, unless null.
  std::size_t threads = 1;
  // Called on the calling thread every few hundredths of a second; it throws to stop the work.
  std::function<void()> poll;

  // The numbers of frames [first, first + count), repeating the last to fill `out`.
  void number(std::size_t first, std::size_t count, std::vector<std::uint64_t>& out) const;
};

// Hands out the blocks of a batch; false once they are gone or another thread has failed.
using NextBlock = std::function<bool(std::size_t& first, std::size_t& count)>;

// Calls `work` on each of the batch's threads, and rethrows the first exception among them.
void run_blocks(const Batch& batch, std::size_t block_frames,
                const std::function<void(const NextBlock&)>& work);

// Workers hold one thread's working memory, and the pool keeps them between calls.
template <class Worker>
class WorkerPool {
 public:
  // Calls use(worker, first, count) for each block; make() gives a new worker where none is idle.
  template <class Make, class Use>
  void run(const Batch& batch, std::size_t block_frames, Make make, Use use) {
    run_blocks(batch, block_frames, [&](const NextBlock& next) {
      std::unique_ptr<Worker> worker = take();
      if (!worker) worker = make();
      for (std::size_t first = 0, count = 0; next(first, count);) use(*worker, first, count);
      const std::scoped_lock lock(mutex_);
      idle_.push_back(std::move(worker));
    });
  }

 private:
  std::unique_ptr<Worker> take() {
    const std::scoped_lock lock(mutex_);
    if (idle_.empty()) return nullptr;
    std::unique_ptr<Worker> worker = std::move(idle_.back());
    idle_.pop_back();
    return worker;
  }

  std::mutex mutex_;
  std::vector<std::unique_ptr<Worker>> idle_;
};

}  // namespace cfma
