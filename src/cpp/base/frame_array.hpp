// A caller's array of frames, with any strides and any type of number.
//
// The core reads a frame where it lies if it can, and otherwise converts that frame alone. So no
// input is ever copied as a whole, and broadcasting is a stride of 0.
#pragma once

#include <cstddef>
#include <cstdint>
#include <type_traits>
#include <vector>

namespace cfma {

// The type of one value. A complex number is two of them, along an axis of its own.
struct Element {
  enum Kind : std::uint8_t { integer, natural, floating };

  template <class T>
  static constexpr Element of() {
    return {std::is_floating_point_v<T> ? floating
            : std::is_signed_v<T>       ? integer
                                        : natural,
            sizeof(T)};
  }
  bool operator==(const Element&) const = default;

  Kind kind;
  std::uint8_t bytes;
  bool swapped = false;  // Big-endian.
};

class FrameArray {
 public:
  // One frame of one value, until axes are added. `name` stands for it in errors.
  FrameArray(const char* name, const void* data, Element element)
      : name_(name), data_(static_cast<const char*>(data)), element_(element) {}

  // Frames of `values` values each, without gaps. A single frame serves for any number.
  template <class T>
  FrameArray(const char* name, const T* data, std::size_t frames, std::size_t values)
      : FrameArray(name, data, Element::of<T>()) {
    add_frame_axis(frames, static_cast<std::ptrdiff_t>(values * sizeof(T)));
    add_value_axis(values, sizeof(T));
  }

  // From the outermost axis inwards, with strides in bytes.
  void add_frame_axis(std::size_t size, std::ptrdiff_t stride) { add(frames_, size, stride); }
  void add_value_axis(std::size_t size, std::ptrdiff_t stride) {
    add(values_, size, stride);
    size_ *= size;
  }

  const char* name() const { return name_; }
  std::size_t frame_size() const { return size_; }
  bool holds_integers() const { return element_.kind != Element::floating; }
  // Whether a float holds each of its values exactly, as it does half floats.
  bool holds_floats() const { return !holds_integers() && element_.bytes <= 4; }
  // Whether all frames are the same one.
  bool is_constant() const { return frames_.count == 0 || frames_.is_run(0); }
  // Whether all the values of a frame are the same one.
  bool is_uniform() const { return values_.count == 0 || values_.is_run(0); }

  // `count` frames where they lie, or null unless they are aligned values of T without gaps.
  template <class T>
  const T* in_place(std::size_t first, std::size_t count = 1) const {
    const char* const at = address(first);
    const bool fits = element_ == Element::of<T>() && values_.is_run(sizeof(T)) &&
                      reinterpret_cast<std::uintptr_t>(at) % alignof(T) == 0 &&
                      (count == 1 || (frames_.count > 0 && frames_.is_run(size_ * sizeof(T))));
    return fits ? reinterpret_cast<const T*>(at) : nullptr;
  }

  // `count` frames where they lie if `in_place` gives them, and else a copy in `room`.
  template <class T>
  const T* read(std::size_t first, std::size_t count, std::vector<T>& room) const {
    if (const T* const ready = in_place<T>(first, count)) return ready;
    room.resize(count * size_);
    for (std::size_t f = 0; f < count; ++f) copy(first + f, room.data() + f * size_);
    return room.data();
  }

  // Copies one frame as int16, float or double. Finite values beyond the range of T saturate.
  template <class T>
  void copy(std::size_t frame, T* to) const;
  // Copies one frame as bytes. False if a value is not a whole number from 0 to 255.
  bool copy_bytes(std::size_t frame, std::uint8_t* to) const;
  double first_value(std::size_t frame) const;

  // Throws BadValue if one of these frames holds NaN or an infinite value.
  void check_finite(std::size_t first, std::size_t count = 1) const;

 private:
  // Neighbouring axes are joined where they can be, so few remain. They are left unset until used.
  struct Axes {
    bool is_run(std::size_t step) const {
      return count == 0 || (count == 1 && stride[0] == static_cast<std::ptrdiff_t>(step));
    }

    static constexpr std::size_t kMost = 32;
    std::size_t count = 0;
    std::size_t size[kMost];
    std::ptrdiff_t stride[kMost];
  };

  static void add(Axes& axes, std::size_t size, std::ptrdiff_t stride);
  const char* address(std::size_t frame) const;
  template <class Use>
  void each_value(std::size_t frame, Use use) const;

  const char* name_;
  const char* data_;
  Element element_;
  std::size_t size_ = 1;
  Axes frames_;
  Axes values_;
};

// Room for samples that must be converted.
struct SampleRoom {
  // Calls use(pointer) with some frames: as int16 if they are counts, and else in floating point.
  template <class Use>
  auto read(const FrameArray& samples, bool are_counts, std::size_t first, std::size_t count,
            Use use) {
    if (are_counts) return use(samples.read(first, count, counts));
    if (samples.holds_floats()) return use(samples.read(first, count, floats));
    return use(samples.read(first, count, doubles));
  }

  std::vector<std::int16_t> counts;
  std::vector<float> floats;
  std::vector<double> doubles;
};

}  // namespace cfma
