// Spreads blocks of frames over threads.
#pragma once

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <memory>
#include <thread>
#include <utility>
#include <vector>

#include "base/frame_array.hpp"
#include "runtime/blocks.hpp"
#include "runtime/threads.hpp"

namespace cfma {

inline constexpr std::size_t kMaxThreads = 1024;

struct Batch {
  std::size_t frames = 0;
  std::uint64_t first_frame = 0;
  const std::uint64_t* frame_numbers = nullptr;  // Used in place of first_frame, unless null.
  std::size_t threads = 1;
  // Called on the calling thread every few hundredths of a second; it throws to stop the work.
  std::function<void()> poll;
  std::size_t numbers_per_frame = 1;  // In frame_numbers: one for all users, or one for each.

  // The numbers that select the dither of `size.count` frames from `first` on, each of which is
  // `parts` codewords. Each user in turn gets room for `size.frames` frames.
  void number_codewords(std::size_t first, BlockSize size, std::size_t parts, std::size_t users,
                        std::uint64_t* numbers) const;
};

// A run of a batch's frames.
struct Share {
  template <class T>
  Upcoming of(const T* all, std::size_t frame_size) const {
    return {all + first * frame_size, count * frame_size * sizeof *all};
  }
  // The memory of these frames, to read ahead. It is empty unless they lie in place as T.
  template <class T>
  Upcoming of(const FrameArray& all) const {
    const T* const frames = count != 0 ? all.in_place<T>(first, count) : nullptr;
    return {frames, frames != nullptr ? count * all.frame_size() * sizeof(T) : 0};
  }

  Upcoming of_samples(const FrameArray& all) const {
    return all.holds_integers() ? of<std::int16_t>(all)
           : all.holds_floats() ? of<float>(all)
                                : of<double>(all);
  }

  std::size_t first = 0;
  std::size_t count = 0;
};

// Hands out a batch's frames, a share at a time, to the threads that work on it.
class ShareQueue {
 public:
  ShareQueue(const Batch& batch, std::size_t share) : batch_(batch), share_(share) {}

  // Calls work(is_caller) on each of the batch's threads, and rethrows their first exception.
  void run(const std::function<void(bool)>& work);
  // False once the frames are gone or another thread has failed.
  bool next(bool is_caller, std::size_t& first, std::size_t& count);
  // Whether a thread can take a share early and leave no other without work.
  bool has_plenty() const;

 private:
  const Batch& batch_;
  std::size_t share_;
  std::atomic<std::size_t> cursor_ = 0;
  std::atomic<bool> failed_ = false;
  double poll_due_ = 0;
};

// Workers hold one thread's working memory, and the pool keeps them between calls.
template <class Worker>
class WorkerPool {
 public:
  explicit WorkerPool(const BlockCutter& cutter) : cutter_(cutter) {}

  // Calls use(worker, first, size, upcoming) for each block, where `upcoming` is that worker's next
  // share or empty. make(frames) gives a new worker for blocks of up
  // to that many frames, so a caller with few frames never pays for the memory of many.
  template <class Make, class Use>
  void run(const Batch& batch, Make make, Use use) {
    ShareQueue queue(batch, cutter_.share(batch.frames, batch.threads));
    const auto work = [&](bool is_caller) {
      Slot slot = take();
      Share next;
      while (next.count != 0 || queue.next(is_caller, next.first, next.count)) {
        const Share share = std::exchange(next, {});
        if (queue.has_plenty() && !queue.next(is_caller, next.first, next.count)) next = {};
        for (std::size_t first = share.first, end = first + share.count; first < end;) {
          const BlockSize size = cutter_.first_block(end - first);
          if (slot.frames < size.frames) {
            slot.worker.reset();
            slot = {make(size.frames), size.frames, {}};
          }
          use(*slot.worker, first, size, next);
          first += size.count;
        }
      }
      if (slot.worker) give_back(std::move(slot));
    };
    queue.run(std::cref(work));
  }

 private:
  struct Slot {
    std::unique_ptr<Worker> worker;
    std::size_t frames = 0;
    std::thread::id last_user;
  };

  // A thread gets its own worker again if it can, since that one's memory is in its cache.
  Slot take() {
    const auto lock = fork_safe_lock();
    if (idle_.empty()) return {};
    for (Slot& slot : idle_) {
      if (slot.last_user == std::this_thread::get_id()) std::swap(slot, idle_.back());
    }
    Slot slot = std::move(idle_.back());
    idle_.pop_back();
    return slot;
  }

  void give_back(Slot slot) {
    slot.last_user = std::this_thread::get_id();
    const auto lock = fork_safe_lock();
    idle_.push_back(std::move(slot));
  }

  BlockCutter cutter_;
  std::vector<Slot> idle_;
};

}  // namespace cfma
