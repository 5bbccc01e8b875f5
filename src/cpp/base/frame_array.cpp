#include "base/frame_array.hpp"

#include <algorithm>
#include <bit>
#include <cmath>
#include <cstring>
#include <limits>

#include "base/errors.hpp"

namespace cfma {
namespace {

struct Half {
  float value() const {
    const int exponent = bits >> 10 & 31;
    const auto fraction = static_cast<float>(bits & 1023);
    const float size = exponent == 31  ? (fraction != 0 ? NAN : INFINITY)
                       : exponent == 0 ? fraction * 0x1p-24F
                                       : std::ldexp(fraction + 1024, exponent - 25);
    return bits >> 15 != 0 ? -size : size;
  }
  std::uint16_t bits;
};

template <class Stored>
auto stored_value(const char* at, bool swapped) {
  Stored value;
  if (swapped) {
    char bytes[sizeof value];
    std::reverse_copy(at, at + sizeof value, bytes);
    std::memcpy(&value, bytes, sizeof value);
  } else {
    std::memcpy(&value, at, sizeof value);
  }
  if constexpr (std::is_same_v<Stored, Half>) {
    return value.value();
  } else {
    return value;
  }
}

// Calls use.operator()<Stored>() with the C++ type of an element.
template <class Use>
void with_type(Element element, Use use) {
  const auto among = [&]<class... Stored>() {
    return ((sizeof(Stored) == element.bytes && (use.template operator()<Stored>(), true)) || ...);
  };
  using std::int8_t, std::int16_t, std::int32_t, std::int64_t;
  using std::uint8_t, std::uint16_t, std::uint32_t, std::uint64_t;
  const bool known = element.kind == Element::integer
                         ? among.template operator()<int8_t, int16_t, int32_t, int64_t>()
                     : element.kind == Element::natural
                         ? among.template operator()<uint8_t, uint16_t, uint32_t, uint64_t>()
                         : among.template operator()<Half, float, double, long double>();
  if (!known) throw BadType("an array holds numbers of ", element.bytes, " bytes");
}

template <class To, class From>
To saturated_value(From value) {
  if constexpr (std::is_integral_v<To>) {
    using Limits = std::numeric_limits<To>;
    const auto wide = static_cast<double>(value);
    return static_cast<To>(wide > Limits::min() ? std::min<double>(wide, Limits::max())
                                                : Limits::min());
  } else if constexpr (std::is_floating_point_v<From> && sizeof(From) > sizeof(To)) {
    constexpr From most = sizeof(To) == sizeof(float) ? 1e38 : 1e300;
    return static_cast<To>(std::isfinite(value) ? std::clamp(value, -most, most) : value);
  } else {
    return static_cast<To>(value);
  }
}

}  // namespace

void FrameArray::add(Axes& axes, std::size_t size, std::ptrdiff_t stride) {
  if (size == 1) return;
  if (axes.count > 0 && axes.stride[axes.count - 1] == stride * static_cast<std::ptrdiff_t>(size)) {
    size *= axes.size[--axes.count];
  }
  if (axes.count == Axes::kMost) throw BadValue("an array has over ", Axes::kMost, " axes");
  axes.size[axes.count] = size;
  axes.stride[axes.count++] = stride;
}

const char* FrameArray::address(std::size_t frame) const {
  if (frames_.count == 0) return data_;
  std::ptrdiff_t offset = 0;
  for (std::size_t axis = frames_.count - 1; axis > 0; frame /= frames_.size[axis--]) {
    offset += static_cast<std::ptrdiff_t>(frame % frames_.size[axis]) * frames_.stride[axis];
  }
  return data_ + (offset + static_cast<std::ptrdiff_t>(frame) * frames_.stride[0]);
}

// Calls use(i, value) for each value of a frame, with the two innermost axes as plain loops.
template <class Use>
void FrameArray::each_value(std::size_t frame, Use use) const {
  const std::size_t axes = values_.count;
  const auto size = [&](std::size_t up) { return up < axes ? values_.size[axes - 1 - up] : 1; };
  const auto step = [&](std::size_t up) { return up < axes ? values_.stride[axes - 1 - up] : 0; };
  const std::size_t inner = size(0);
  const std::size_t outer = size(1);
  const std::ptrdiff_t inner_step = step(0);
  const bool swapped = element_.swapped;
  with_type(element_, [&]<class Stored>() {
    for (std::size_t i = 0; i < size_;) {
      const char* row = address(frame);
      for (std::size_t up = 2, rest = i / (inner * outer); up < axes; rest /= size(up++)) {
        row += static_cast<std::ptrdiff_t>(rest % size(up)) * step(up);
      }
      for (std::size_t r = 0; r < outer; ++r, i += inner) {
        const char* const at = row + static_cast<std::ptrdiff_t>(r) * step(1);
        for (std::size_t j = 0; j < inner; ++j) {
          const std::ptrdiff_t offset = static_cast<std::ptrdiff_t>(j) * inner_step;
          use(i + j, stored_value<Stored>(at + offset, swapped));
        }
      }
    }
  });
}

template <class T>
void FrameArray::copy(std::size_t frame, T* to) const {
  each_value(frame, [=](std::size_t i, auto value) { to[i] = saturated_value<T>(value); });
}

template void FrameArray::copy(std::size_t, std::int16_t*) const;
template void FrameArray::copy(std::size_t, float*) const;
template void FrameArray::copy(std::size_t, double*) const;

bool FrameArray::copy_bytes(std::size_t frame, std::uint8_t* to) const {
  bool exact = true;
  each_value(frame, [&exact, to]<class Value>(std::size_t i, Value value) {
    std::uint8_t byte = 0;
    if constexpr (std::is_integral_v<Value>) {
      byte = static_cast<std::uint8_t>(value);
      exact &= static_cast<std::uint64_t>(value) < 256;
    } else {
      byte = saturated_value<std::uint8_t>(value);
      exact &= static_cast<Value>(byte) == value;
    }
    to[i] = byte;
  });
  return exact;
}

double FrameArray::first_value(std::size_t frame) const {
  double value = 0;
  with_type(element_, [&]<class Stored>() {
    value = saturated_value<double>(stored_value<Stored>(address(frame), element_.swapped));
  });
  return value;
}

void FrameArray::check_finite(std::size_t first, std::size_t count) const {
  std::vector<double> values(size_);
  for (std::size_t frame = first; frame < first + count; ++frame) {
    copy(frame, values.data());
    for (const double value : values) {
      if (std::isfinite(value)) continue;
      throw BadValue(name_, " holds ", std::isnan(value) ? "NaN" : "an infinite value",
                     "; every value must be finite");
    }
  }
}

}  // namespace cfma
