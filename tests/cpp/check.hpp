// The C++ tests' harness. It has no dependencies, so that the tests cross-compile as they are.
#pragma once

#include <cstdio>
#include <exception>

namespace cfma::test {

inline int passed = 0;
inline int failed = 0;

inline void check(bool ok, const char* what, const char* file, int line) {
  ++(ok ? passed : failed);
  if (!ok && failed <= 20) std::fprintf(stderr, "%s:%d: failed: %s\n", file, line, what);
}

template <class Error, class Call>
bool throws(Call call) {
  try {
    call();
  } catch (const Error&) {
    return true;
  }
  return false;
}

// Runs the tests and returns main's exit status.
template <class... Test>
int run(Test... tests) noexcept {
  try {
    (tests(), ...);
  } catch (const std::exception& error) {
    check(false, error.what(), "exception", 0);
  }
  std::printf("%d checks held, %d did not\n", passed, failed);
  return failed == 0 && passed > 0 ? 0 : 1;
}

}  // namespace cfma::test

#define CHECK(...) ::cfma::test::check((__VA_ARGS__), #__VA_ARGS__, __FILE__, __LINE__)
