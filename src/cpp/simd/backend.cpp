#include "simd/backend.hpp"

#include <stdexcept>
#include <string>

namespace cfma {

std::vector<Backend> available_backends() {
  std::vector<Backend> found;
#if defined(__x86_64__)
  // The compiler's runtime reads XCR0 as well as CPUID, so these are false where the operating
  // system does not save the wide registers.
  __builtin_cpu_init();
  if (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512bw") &&
      __builtin_cpu_supports("avx512dq") && __builtin_cpu_supports("avx512vl")) {
    found.push_back(Backend::avx512);
  }
  if (__builtin_cpu_supports("avx2")) found.push_back(Backend::avx2);
#elif defined(__aarch64__)
  found.push_back(Backend::neon);
#endif
  found.push_back(Backend::portable);
  return found;
}

std::string_view backend_name(Backend backend) {
  switch (backend) {
    case Backend::avx512:
      return "avx512";
    case Backend::avx2:
      return "avx2";
    case Backend::neon:
      return "neon";
    case Backend::portable:
      break;
  }
  return "portable";
}

Backend backend_from_name(std::string_view name) {
  static const std::vector<Backend> available = available_backends();
  std::string allowed;
  for (const Backend backend : available) {
    if (backend_name(backend) == name) return backend;
    allowed += allowed.empty() ? "" : ", ";
    allowed += backend_name(backend);
  }
  throw std::invalid_argument("backend is '" + std::string(name) + "'; this CPU runs " + allowed);
}

}  // namespace cfma
