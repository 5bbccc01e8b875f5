#include "capi/status.hpp"

#include <cstdio>
#include <new>

namespace cfma::capi {
namespace {

// Of a fixed size, so that a lack of memory can be reported. It holds the longest path.
thread_local char last_error[5120];

cfma_status report(cfma_status status, const char* message) {
  std::snprintf(last_error, sizeof last_error, "%s", message);
  return status;
}

}  // namespace

cfma_status report_exception() noexcept {
  try {
    throw;
  } catch (const Failure& error) {
    return report(error.status, error.what());
  } catch (const std::invalid_argument& error) {
    return report(CFMA_BAD_ARGUMENT, error.what());
  } catch (const std::bad_alloc&) {
    return report(CFMA_OUT_OF_MEMORY, "there is not enough memory");
  } catch (const std::exception& error) {
    return report(CFMA_INTERNAL_ERROR, error.what());
  } catch (...) {
    return report(CFMA_INTERNAL_ERROR, "an exception of an unknown type was thrown");
  }
}

}  // namespace cfma::capi

const char* cfma_last_error() { return cfma::capi::last_error; }

const char* cfma_version() { return CFMA_VERSION; }
