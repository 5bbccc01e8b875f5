#include "simd/backend.hpp"

#include <stdexcept>
#include <string>

namespace cfma {

#if defined(__x86_64__)
namespace {

#if defined(CFMA_EMULATE_AVX512)
constexpr bool kEmulatesAvx512 = true;
#else
constexpr bool kEmulatesAvx512 = false;
#endif

// Not __builtin_cpu_supports, whose run-time library Clang does not link on Windows.
struct CpuidLeaf {
  explicit CpuidLeaf(std::uint32_t leaf) {
    asm volatile("cpuid" : "=a"(eax), "=b"(ebx), "=c"(ecx), "=d"(edx) : "a"(leaf), "c"(0));
  }
  std::uint32_t eax = 0, ebx = 0, ecx = 0, edx = 0;
};

bool has_all_flags(std::uint32_t word, std::uint32_t flags) { return (word & flags) == flags; }

// XCR0: the registers that the operating system saves, and so lets a program use.
std::uint32_t saved_registers() {
  constexpr std::uint32_t kXgetbvAndAvx = 1U << 27 | 1U << 28;
  if (!has_all_flags(CpuidLeaf(1).ecx, kXgetbvAndAvx)) return 0;
  std::uint32_t low = 0;
  asm volatile("xgetbv" : "=a"(low) : "c"(0) : "edx");
  return low;
}

}  // namespace
#endif

std::vector<Backend> available_backends() {
  std::vector<Backend> found;
#if defined(__x86_64__)
  constexpr std::uint32_t kYmm = 0x06, kZmm = 0xE6, kAvx2 = 1U << 5;
  constexpr std::uint32_t kAvx512 = 1U << 16 | 1U << 17 | 1U << 30 | 1U << 31;  // F, DQ, BW, VL
  const std::uint32_t saved = saved_registers();
  const std::uint32_t features = CpuidLeaf(0).eax >= 7 ? CpuidLeaf(7).ebx : 0;
  if (kEmulatesAvx512 || (has_all_flags(saved, kZmm) && has_all_flags(features, kAvx512))) {
    found.push_back(Backend::avx512);
  }
  if (has_all_flags(saved, kYmm) && has_all_flags(features, kAvx2)) found.push_back(Backend::avx2);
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
