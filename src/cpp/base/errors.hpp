// The errors that blame a caller's input. Any other exception is a fault of ours.
#pragma once

#include <cmath>
#include <cstdio>
#include <stdexcept>
#include <string>
#include <string_view>
#include <type_traits>

namespace cfma {

// The parts of a message, joined. Floating-point numbers keep six digits.
template <class... Parts>
std::string text(const Parts&... parts) {
  std::string joined;
  const auto add = [&]<class Part>(const Part& part) {
    if constexpr (std::is_floating_point_v<Part>) {
      char digits[32];
      std::snprintf(digits, sizeof digits, "%g", static_cast<double>(part));
      joined += std::isnan(part) ? "NaN" : digits;
    } else if constexpr (std::is_integral_v<Part>) {
      joined += std::to_string(part);
    } else {
      joined += std::string_view(part);
    }
  };
  (add(parts), ...);
  return joined;
}

// An input has a value that is not allowed. The message names it, and says what is.
struct BadValue : std::invalid_argument {
  template <class... Parts>
  explicit BadValue(const Parts&... parts) : std::invalid_argument(text(parts...)) {}
};

// An input has a type that is not allowed.
struct BadType : std::invalid_argument {
  template <class... Parts>
  explicit BadType(const Parts&... parts) : std::invalid_argument(text(parts...)) {}
};

}  // namespace cfma
