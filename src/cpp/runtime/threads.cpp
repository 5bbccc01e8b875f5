#include "runtime/threads.hpp"

#ifndef _WIN32
#include <pthread.h>
#endif

#include <algorithm>
#include <atomic>
#include <chrono>
#include <condition_variable>
#include <exception>
#include <new>
#include <thread>
#include <vector>

#include "runtime/clock.hpp"

namespace cfma {
namespace {

// Waking a thread takes about as long as a block, so a thread watches for a while before it sleeps.
constexpr double kWatchSeconds = 200e-6;
constexpr std::chrono::seconds kIdleLife{2};

template <class Ready>
void watch_for(Ready ready) {
  const double end = steady_seconds() + kWatchSeconds;
  while (!ready() && steady_seconds() < end) std::this_thread::yield();
}

class Crew {
 public:
  // It is never destroyed, since idle threads may still wait on it while the process exits.
  static Crew& get() { return *instance; }

  std::unique_lock<std::mutex> lock() { return std::unique_lock(mutex_); }

  void run(std::size_t helpers, const std::function<void(bool)>& work) {
    Task task{work};
    offer(task, helpers);
    work(true);
    auto held = lock();
    std::erase(offers_, &task);
    offered_ = offers_.size();
    if (task.running == 0) return;
    held.unlock();
    watch_for([&] { return task.running == 0; });
    if (task.running == 0) return;
    held.lock();
    ended_.wait(held, [&] { return task.running == 0; });
  }

 private:
  struct Task {
    const std::function<void(bool)>& work;
    std::atomic<std::size_t> running = 0;
  };

  static Crew* make() {
#ifndef _WIN32
    // The child has none of the threads, and the old condition variables still count them.
    pthread_atfork([] { instance->mutex_.lock(); }, [] { instance->mutex_.unlock(); },
                   [] { new (instance) Crew; });
#endif
    return new Crew;
  }

  void offer(Task& task, std::size_t helpers) {
    {
      const auto held = lock();
      offers_.insert(offers_.end(), helpers, &task);
      offered_ = offers_.size();
      while (idle_ < offers_.size() && hire()) ++idle_;
    }
    for (std::size_t i = 0; i < helpers; ++i) wanted_.notify_one();
  }

  // Where the system has no more threads, those that did start take all the work.
  bool hire() {
    try {
      std::thread([this] { serve(); }).detach();
    } catch (const std::exception&) {
      return false;
    }
    return true;
  }

  void serve() {
    auto held = lock();
    while (wanted_.wait_for(held, kIdleLife, [&] { return !offers_.empty(); })) {
      Task& task = *offers_.back();
      offers_.pop_back();
      offered_ = offers_.size();
      --idle_;
      ++task.running;
      held.unlock();
      task.work(false);
      held.lock();
      ++idle_;
      --task.running;  // The task may be gone after this.
      held.unlock();
      ended_.notify_all();
      watch_for([&] { return offered_ != 0; });
      held.lock();
    }
    --idle_;
  }

  static Crew* const instance;
  std::mutex mutex_;
  std::condition_variable wanted_;
  std::condition_variable ended_;
  std::vector<Task*> offers_;             // One entry for each helper that is still wanted.
  std::atomic<std::size_t> offered_ = 0;  // Their number, to be read without the lock.
  std::size_t idle_ = 0;
};

Crew* const Crew::instance = Crew::make();

}  // namespace

void run_with_helpers(std::size_t helpers, const std::function<void(bool)>& work) {
  Crew::get().run(helpers, work);
}

std::unique_lock<std::mutex> fork_safe_lock() { return Crew::get().lock(); }

}  // namespace cfma
