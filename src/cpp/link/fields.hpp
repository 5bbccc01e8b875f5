// The fields of a link file, as a JSON parser or Python hands them over, and checked access to
// them.
#pragma once

#include <cstdint>
#include <initializer_list>
#include <string>
#include <string_view>
#include <vector>

#include "base/errors.hpp"

namespace cfma::link {

// A JSON value.
struct Value {
  enum class Kind : std::uint8_t { null, boolean, integer, real, text, list, object };

  Kind kind = Kind::null;
  double number = 0;          // Of a boolean, an integer or a real. An integer is within 64 bits.
  std::uint64_t natural = 0;  // An integer that is not negative, exactly.
  std::string text;
  std::vector<Value> items;       // Of a list or an object.
  std::vector<std::string> keys;  // One for each item of an object.
};

// A value and its path in the document. Each error is a BadValue that names that path.
class Field {
 public:
  // The value must outlive it, and all that come from it.
  explicit Field(const Value& value, std::string path = "")
      : value_(&value), path_(std::move(path)) {}

  const std::string& name() const { return path_; }
  bool is_null() const { return value_->kind == Value::Kind::null; }
  bool has(std::string_view key) const;
  Field operator[](std::string_view key) const;

  std::vector<Field> items(std::size_t fewest, std::size_t most) const;
  std::uint64_t natural(std::uint64_t low, std::uint64_t high) const;
  int integer(int low, int high) const;
  double real(double low, double high) const;
  std::vector<double> reals(std::size_t count, double low, double high) const;
  const std::string& text() const;
  // Which of these texts it is.
  std::size_t choice(std::initializer_list<std::string_view> allowed) const;

  // The error for a value that breaks a rule.
  template <class... Rule>
  BadValue refuse(const Rule&... rule) const {
    return BadValue(path_.empty() ? "it" : path_, " is ", shown(), "; ", rule...);
  }

 private:
  std::string shown() const;

  const Value* value_;
  std::string path_;
};

}  // namespace cfma::link
