// Where exceptions end, and become a status and a message.
#pragma once

#include "base/errors.hpp"
#include "cfma.h"

namespace cfma::capi {

// An error with a status of its own. Any std::invalid_argument is CFMA_BAD_ARGUMENT.
struct Failure : std::runtime_error {
  template <class... Parts>
  explicit Failure(cfma_status status, const Parts&... parts)
      : std::runtime_error(text(parts...)), status(status) {}

  cfma_status status;
};

// The status of the exception that is being handled. Its message becomes cfma_last_error().
cfma_status report_exception() noexcept;

template <class Work>
cfma_status guarded(Work work) noexcept {
  try {
    work();
    return CFMA_OK;
  } catch (...) {
    return report_exception();
  }
}

template <class T>
T& required(const char* name, T* pointer) {
  if (pointer == nullptr) throw BadValue(name, " is NULL");
  return *pointer;
}

// Sets *handle to what make() returns, or to null if that throws.
template <class Handle, class Make>
cfma_status make_handle(const char* name, Handle** handle, Make make) noexcept {
  return guarded([&] {
    required(name, handle) = nullptr;
    *handle = make();
  });
}

}  // namespace cfma::capi
