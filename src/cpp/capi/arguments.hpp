// Checks of what a C caller hands over: structs that can grow, and arrays with their sizes.
#pragma once

#include <array>
#include <initializer_list>
#include <type_traits>

#include "capi/status.hpp"
#include "link/link.hpp"
#include "runtime/parallel.hpp"

struct cfma_link {
  explicit cfma_link(cfma::link::Link link);

  cfma::link::Link core;
  std::vector<std::size_t> message_bits;  // For each user.
};

namespace cfma::capi {

// Fills `own`, of `size` bytes, from a struct of this header or of a later one.
void copy_struct(const char* name, const void* given, void* own, std::size_t size);

// A checked copy of a caller's struct. If a struct ever grows, this must still take its old size.
template <class Struct>
Struct read_struct(const char* name, const Struct* given) {
  Struct own{};
  copy_struct(name, &required(name, given), &own, sizeof own);
  return own;
}

template <class Options>
Options read_options(const Options* given) {
  return given != nullptr ? read_struct("options", given) : Options{};
}

Backend chosen_backend(const char* name);
std::size_t chosen_threads(std::size_t threads);

inline bool is_given(const cfma_input& input) { return input.data != nullptr || input.bytes != 0; }
inline bool is_given(const cfma_output& room) { return room.data != nullptr || room.bytes != 0; }

// An axis of an array, with its name for errors.
struct Axis {
  std::size_t size;
  const char* name;
};
using Axes = std::initializer_list<Axis>;
using Types = std::initializer_list<cfma_type>;

// The arrays of one call. Each method throws BadValue unless its array fits the call's frames.
class CallArrays {
 public:
  explicit CallArrays(std::size_t frames) : frames_(frames) {}

  // `frame` is the shape of one frame. With `may_share`, one frame may stand for all.
  FrameArray input(const char* name, const cfma_input& given, Types types, Axes frame,
                   bool may_share = false);
  // Frame numbers are one for each frame, or one for each of its `users`.
  Batch batch(std::uint64_t first_frame, const cfma_input& numbers, std::size_t users,
              std::size_t threads);
  // Room for `values` in each frame. Outputs come after all inputs. `index` is only for errors.
  template <class T>
  T* output(const char* name, int index, const cfma_output& room, std::size_t values) {
    return static_cast<T*>(claim(name, index, room, values * sizeof(T), alignof(T)));
  }

 private:
  struct Extent {
    std::string label() const { return index < 0 ? name : text(name, "[", index, "]"); }

    const char* name;
    int index;
    std::uintptr_t start;
    std::size_t bytes;
  };

  void* claim(const char* name, int index, const cfma_output& room, std::size_t frame_bytes,
              std::size_t alignment);
  std::size_t total_bytes(std::size_t frame_bytes) const;

  std::size_t frames_;
  std::array<Extent, 2 * kMaxUsers + 8> taken_{};
  std::size_t count_ = 0;
};

}  // namespace cfma::capi
