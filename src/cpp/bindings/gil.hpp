// Gives up the GIL in a way that survives the interpreter's end.
//
// Before Python 3.14, a thread that asks for the GIL after the interpreter has ended is killed with
// pthread_exit. That unwinds its C++ frames, which aborts the process at the first destructor. Such
// a thread is parked instead until the process exits, as later Pythons do themselves.
#pragma once

#include <pybind11/pybind11.h>

#include <chrono>
#include <thread>

namespace cfma::bindings {

// Makes a call into Python's C API that may ask for the GIL. It must throw no C++ exception.
template <class Call>
[[gnu::noinline]] void park_if_killed(Call call) {
  struct Guard {
    ~Guard() {
      while (!returned) std::this_thread::sleep_for(std::chrono::hours(1));
    }
    bool returned = false;
  } guard;
  call();
  guard.returned = true;
}

// Other Python threads run while one of these lives. Use it in place of py::gil_scoped_release.
class Released {
 public:
  Released() { give_up(); }
  Released(const Released&) = delete;
  Released& operator=(const Released&) = delete;
  ~Released() { take_back(); }

  // Raises a pending KeyboardInterrupt, on a thread where one of these lives.
  static void check_signals() {
    take_back();
    const struct Again {
      ~Again() { give_up(); }
    } again;
    if (PyErr_CheckSignals() != 0) throw pybind11::error_already_set();
  }

 private:
  static void give_up() { state = PyEval_SaveThread(); }
  static void take_back() {
    park_if_killed([] { PyEval_RestoreThread(state); });
  }

  static inline thread_local PyThreadState* state = nullptr;
};

// Call it now and then during long work.
inline void check_signals() { Released::check_signals(); }

}  // namespace cfma::bindings
