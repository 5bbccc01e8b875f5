#include "capi/arguments.hpp"

#include <algorithm>
#include <cctype>
#include <cstdlib>
#include <cstring>

namespace cfma::capi {
namespace {

constexpr std::uint64_t kLastFrame = INT64_MAX;
constexpr std::size_t kMaxStructBytes = 4096;

struct TypeFacts {
  const char* name;
  Element element;
};

// In the order of their numbers, from 1.
constexpr TypeFacts kTypes[] = {{"CFMA_UINT8", Element::of<std::uint8_t>()},
                                {"CFMA_INT16", Element::of<std::int16_t>()},
                                {"CFMA_UINT64", Element::of<std::uint64_t>()},
                                {"CFMA_FLOAT32", Element::of<float>()},
                                {"CFMA_FLOAT64", Element::of<double>()}};

const TypeFacts& checked_type(const char* name, cfma_type type, Types allowed) {
  if (std::ranges::find(allowed, type) != allowed.end()) return kTypes[type - 1];
  std::string names;
  for (const cfma_type each : allowed) {
    names += text(names.empty() ? "" : " or ", kTypes[each - 1].name);
  }
  const bool is_known = type >= 1 && type <= std::ssize(kTypes);
  throw BadType(name, ".type is ", is_known ? kTypes[type - 1].name : text(type), "; it must be ",
                names);
}

}  // namespace

void copy_struct(const char* name, const void* given, void* own, std::size_t size) {
  std::size_t stated = 0;
  std::memcpy(&stated, given, sizeof stated);
  if (stated < size || stated > kMaxStructBytes) {
    throw BadValue(name, "->struct_size is ", stated, "; set it to the sizeof its struct, ", size);
  }
  const auto* const bytes = static_cast<const char*>(given);
  if (std::any_of(bytes + size, bytes + stated, [](char byte) { return byte != 0; })) {
    throw BadValue(name, " sets a field that release " CFMA_VERSION " lacks; upgrade the library");
  }
  std::memcpy(own, given, size);
}

Backend chosen_backend(const char* name) {
  const char* const given = name != nullptr ? name : std::getenv("CFMA_BACKEND");
  std::string plain;
  for (const unsigned char letter : std::string_view(given != nullptr ? given : "")) {
    if (std::isspace(letter) == 0) plain += static_cast<char>(std::tolower(letter));
  }
  if (name == nullptr && plain.empty()) return available_backends().front();
  try {
    return backend_from_name(plain);
  } catch (const std::invalid_argument& error) {
    throw BadValue(error.what(), name != nullptr ? "" : ". That name comes from CFMA_BACKEND");
  }
}

std::size_t chosen_threads(std::size_t threads) {
  if (threads <= kMaxThreads) return std::max<std::size_t>(threads, 1);
  throw BadValue("threads is ", threads, "; it must be at most ", kMaxThreads);
}

std::size_t CallArrays::total_bytes(std::size_t frame_bytes) const {
  if (frames_ <= PTRDIFF_MAX / std::max<std::size_t>(frame_bytes, 1)) return frames_ * frame_bytes;
  throw BadValue("frames is ", frames_, ", which is more than any memory holds");
}

FrameArray CallArrays::input(const char* name, const cfma_input& given, Types types, Axes frame,
                             bool may_share) {
  std::size_t values = 1;
  for (const Axis& axis : frame) values *= axis.size;
  if (given.data == nullptr && (given.bytes != 0 || (frames_ != 0 && values != 0))) {
    throw BadValue(name, ".data is NULL");
  }
  const TypeFacts& type = checked_type(name, given.type, types);
  const std::size_t frame_bytes = values * type.element.bytes;
  const bool is_shared = may_share && given.bytes == frame_bytes;
  if (!is_shared && given.bytes != total_bytes(frame_bytes)) {
    std::string shape = text(frames_, " frames");
    for (const Axis& axis : frame) {
      if (axis.size != 1) shape += text(" x ", axis.size, " ", axis.name);
    }
    throw BadValue(name, ".bytes is ", given.bytes, "; it must be ", total_bytes(frame_bytes),
                   ", for ", shape, " of ", type.name,
                   may_share ? text(", or ", frame_bytes, " if all frames are alike") : "");
  }
  taken_.at(count_++) = {name, -1, reinterpret_cast<std::uintptr_t>(given.data), given.bytes};
  FrameArray array(name, given.data, type.element);
  if (!is_shared) array.add_frame_axis(frames_, static_cast<std::ptrdiff_t>(frame_bytes));
  array.add_value_axis(values, type.element.bytes);
  return array;
}

Batch CallArrays::batch(std::uint64_t first_frame, const cfma_input& numbers, std::size_t users,
                        std::size_t threads) {
  if (first_frame > kLastFrame) {
    throw BadValue("first_frame is ", first_frame, "; it must be at most ", kLastFrame);
  }
  Batch batch{frames_, first_frame, nullptr, threads, {}};
  if (!is_given(numbers)) return batch;
  if (first_frame != 0) {
    throw BadValue("first_frame and frame_numbers are both given; give one of them");
  }
  if (numbers.bytes != total_bytes(sizeof first_frame)) batch.numbers_per_frame = users;
  input("frame_numbers", numbers, {CFMA_UINT64}, {{batch.numbers_per_frame, "users"}});
  if (reinterpret_cast<std::uintptr_t>(numbers.data) % alignof(std::uint64_t) != 0) {
    throw BadValue("frame_numbers.data is not aligned for its type");
  }
  batch.frame_numbers = static_cast<const std::uint64_t*>(numbers.data);
  for (std::size_t i = 0; i < frames_ * batch.numbers_per_frame; ++i) {
    if (batch.frame_numbers[i] <= kLastFrame) continue;
    throw BadValue("frame_numbers holds ", batch.frame_numbers[i], "; each must be at most ",
                   kLastFrame);
  }
  return batch;
}

void* CallArrays::claim(const char* name, int index, const cfma_output& room,
                        std::size_t frame_bytes, std::size_t alignment) {
  const Extent own{name, index, reinterpret_cast<std::uintptr_t>(room.data),
                   total_bytes(frame_bytes)};
  if (own.bytes == 0) return room.data;
  if (room.data == nullptr) throw BadValue(own.label(), ".data is NULL");
  if (room.bytes < own.bytes) {
    throw BadValue(own.label(), ".bytes is ", room.bytes, "; it must be at least ", own.bytes,
                   ", for ", frames_, " frames of ", frame_bytes, " bytes");
  }
  if (own.start % alignment != 0) throw BadValue(own.label(), ".data is not aligned for its type");
  for (std::size_t i = 0; i < count_; ++i) {
    const Extent& other = taken_[i];
    if (own.start < other.start + other.bytes && other.start < own.start + own.bytes) {
      throw BadValue(own.label(), " shares memory with ", other.label(), "; it must have its own");
    }
  }
  taken_.at(count_++) = own;
  return room.data;
}

}  // namespace cfma::capi
