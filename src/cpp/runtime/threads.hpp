// Helper threads that outlive a call, so that the next one need not wait for new ones.
//
// All callers share them. A thread ends once it has been idle for a few seconds, and the child of a
// fork starts without any.
#pragma once

#include <cstddef>
#include <functional>
#include <mutex>

namespace cfma {

// Calls work(true) on this thread and work(false) on up to `helpers` others, and returns once all
// that began have ended. A helper that is late never begins, so the work must not wait for one. It
// must not throw either.
void run_with_helpers(std::size_t helpers, const std::function<void(bool)>& work);

// A lock for short work, which no other thread holds at the moment of a fork.
std::unique_lock<std::mutex> fork_safe_lock();

}  // namespace cfma
