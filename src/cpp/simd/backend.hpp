// Which instruction sets this CPU runs, and how a call reaches the kernel built for one.
#pragma once

#include <cstdint>
#include <string_view>
#include <vector>

namespace cfma {

enum class Backend : std::uint8_t { portable, neon, avx2, avx512 };

// The back ends that this CPU and operating system run, best first.
std::vector<Backend> available_backends();
std::string_view backend_name(Backend backend);
// Throws std::invalid_argument unless `name` is one of available_backends().
Backend backend_from_name(std::string_view name);

}  // namespace cfma

// Inside namespace cfma, CFMA_DECLARE_KERNEL(void f(int)) declares f in each back end's namespace.
// A *.kernel.cpp file defines it in cfma::CFMA_ISA, and CFMA_KERNEL(backend, f)(1) calls it.
// NOLINTBEGIN(bugprone-macro-parentheses)
#define CFMA_DECLARE_IN(isa, ...) \
  namespace isa {                 \
  __VA_ARGS__;                    \
  }
#define CFMA_DECLARE_KERNEL(...)         \
  CFMA_DECLARE_IN(portable, __VA_ARGS__) \
  CFMA_DECLARE_IN(neon, __VA_ARGS__)     \
  CFMA_DECLARE_IN(avx2, __VA_ARGS__)     \
  CFMA_DECLARE_IN(avx512, __VA_ARGS__)

#if defined(__x86_64__)
#define CFMA_KERNEL(backend, name)                             \
  ((backend) == ::cfma::Backend::avx512 ? ::cfma::avx512::name \
   : (backend) == ::cfma::Backend::avx2 ? ::cfma::avx2::name   \
                                        : ::cfma::portable::name)
#elif defined(__aarch64__)
#define CFMA_KERNEL(backend, name) \
  ((backend) == ::cfma::Backend::neon ? ::cfma::neon::name : ::cfma::portable::name)
#else
#define CFMA_KERNEL(backend, name) (static_cast<void>(backend), ::cfma::portable::name)
#endif
// NOLINTEND(bugprone-macro-parentheses)
