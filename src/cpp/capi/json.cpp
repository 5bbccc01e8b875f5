#include "capi/json.hpp"

#include <algorithm>
#include <charconv>
#include <cmath>
#include <map>
#include <nlohmann/json.hpp>

#include "capi/sha256.hpp"

namespace cfma::capi {
namespace {

using Json = nlohmann::json;
using link::Value;
using Kind = Value::Kind;

// No link comes near these. They bound the memory and the stack that a hostile file can take.
constexpr std::size_t kMaxValues = 1 << 20;
constexpr std::size_t kMaxDepth = 64;

struct Encoding {
  std::size_t width;  // The bytes of a code unit.
  bool is_big_endian;
};

// Without a mark, the zeros tell: JSON starts with a character of ASCII.
Encoding encoding_of(std::string_view bytes) {
  if (bytes.size() < 4) return {1, false};
  const bool ends_in_zeros = bytes[2] == 0 && bytes[3] == 0;
  if (bytes[0] == 0 || bytes.starts_with("\xFE\xFF")) return {bytes[1] == 0 ? 4U : 2U, true};
  if (bytes[1] == 0 || bytes.starts_with("\xFF\xFE")) return {ends_in_zeros ? 4U : 2U, false};
  return {1, false};
}

// The parser refuses what is not Unicode, such as half of a surrogate pair.
std::string as_utf8(std::string_view bytes, Encoding encoding) {
  const std::size_t width = encoding.width;
  if (bytes.size() % width != 0) throw BadValue("it ends within a character");
  const auto unit = [&](std::size_t at) {
    std::uint32_t value = 0;
    for (std::size_t i = 0; i < width && at < bytes.size(); ++i) {
      const std::size_t byte = encoding.is_big_endian ? i : width - 1 - i;
      value = value << 8 | static_cast<std::uint8_t>(bytes[at + byte]);
    }
    return value;
  };
  std::string result;
  for (std::size_t at = 0; at < bytes.size(); at += width) {
    std::uint32_t code = std::min<std::uint32_t>(unit(at), 0x110000);
    if (width == 2 && code >> 10 == 0x36 && unit(at + 2) >> 10 == 0x37) {
      at += 2;
      code = 0x10000 + ((code & 0x3FF) << 10 | (unit(at) & 0x3FF));
    }
    int more = code < 0x80 ? 0 : code < 0x800 ? 1 : code < 0x10000 ? 2 : 3;
    result += static_cast<char>(more == 0 ? code : 0xFF80U >> more | code >> 6 * more);
    while (more-- > 0) result += static_cast<char>(0x80 | (code >> 6 * more & 0x3F));
  }
  return result;
}

// Builds the tree from the parser's events.
class TreeBuilder {
 public:
  Value take() { return std::move(root_); }

  bool null() { return add(Kind::null); }
  bool boolean(bool value) { return add(Kind::boolean, value ? 1 : 0); }
  bool number_integer(std::int64_t value) {
    return add(Kind::integer, static_cast<double>(value), 0, std::to_string(value));
  }
  bool number_unsigned(std::uint64_t value) {
    return add(Kind::integer, static_cast<double>(value), value, std::to_string(value));
  }
  // Integers beyond 64 bits come here too. Each integer keeps its digits, for the checksum.
  bool number_float(double value, const std::string& written) {
    const bool is_integer = written.find_first_not_of("-0123456789") == std::string::npos;
    return add(Kind::real, value, 0, is_integer ? written : "");
  }
  bool string(std::string& value) { return add(Kind::text, 0, 0, std::move(value)); }
  static bool binary(Json::binary_t& /*value*/) { return false; }

  bool start_array(std::size_t /*size*/) { return open(Kind::list); }
  bool start_object(std::size_t /*size*/) { return open(Kind::object); }
  bool key(std::string& name) {
    open_.back()->keys.push_back(std::move(name));
    return true;
  }
  bool end_array() {
    open_.pop_back();
    return true;
  }
  bool end_object() {
    Value& object = *open_.back();
    std::map<std::string, Value> sorted;
    for (std::size_t i = 0; i < object.keys.size(); ++i) {
      sorted[std::move(object.keys[i])] = std::move(object.items[i]);
    }
    object.keys.clear();
    object.items.clear();
    for (auto& [name, item] : sorted) {
      object.keys.push_back(name);
      object.items.push_back(std::move(item));
    }
    return end_array();
  }

  // The parser's message starts with a code in brackets, and may end by quoting the file.
  static bool parse_error(std::size_t /*at*/, const std::string& /*token*/,
                          const Json::exception& error) {
    std::string_view message = error.what();
    message.remove_prefix(message.find(' ') + 1);
    throw BadValue(message.substr(0, std::min<std::size_t>(message.find("; last read"), 200)));
  }

 private:
  bool add(Kind kind, double number = 0, std::uint64_t natural = 0, std::string text = {}) {
    if (++values_ > kMaxValues) throw BadValue("it has over ", kMaxValues, " values");
    Value& value = open_.empty() ? root_ : open_.back()->items.emplace_back();
    value = {kind, number, natural, std::move(text), {}, {}};
    if (kind == Kind::list || kind == Kind::object) open_.push_back(&value);
    return true;
  }

  bool open(Kind kind) {
    if (open_.size() == kMaxDepth) throw BadValue("it is nested over ", kMaxDepth, " deep");
    return add(kind);
  }

  Value root_;
  std::vector<Value*> open_;  // Only the innermost one grows, so these stay valid.
  std::size_t values_ = 0;
};

// A whole number with all its digits, and any other as Python's repr: the shortest that reads back.
std::string canonical_real(double value) {
  if (value == 0) return "0";
  char digits[320];
  const auto format =
      std::abs(value) < 1e-4 ? std::chars_format::scientific : std::chars_format::fixed;
  const auto written = value == std::trunc(value)
                           ? std::to_chars(digits, std::end(digits), value, format, 0)
                           : std::to_chars(digits, std::end(digits), value, format);
  return {digits, written.ptr};
}

std::string quoted(const std::string& text) {
  return Json(text).dump(-1, ' ', /*ensure_ascii=*/true);
}

// The text that `digest` in cfma/link/files.py hashes.
void write_canonical(const Value& value, bool is_root, std::string& out) {
  switch (value.kind) {
    case Kind::null:
      out += "null";
      return;
    case Kind::boolean:
      out += value.number != 0 ? "true" : "false";
      return;
    case Kind::integer:
    case Kind::real:
      out += value.text.empty() ? canonical_real(value.number) : value.text;
      return;
    case Kind::text:
      out += quoted(value.text);
      return;
    case Kind::list:
    case Kind::object:
      break;
  }
  const bool is_object = value.kind == Kind::object;
  out += is_object ? '{' : '[';
  const char* separator = "";
  for (std::size_t i = 0; i < value.items.size(); ++i) {
    if (is_root && is_object && value.keys[i] == "checksum") continue;
    out += std::exchange(separator, ", ");
    if (is_object) out += quoted(value.keys[i]) + ": ";
    write_canonical(value.items[i], false, out);
  }
  out += is_object ? '}' : ']';
}

}  // namespace

Value parse_json(std::string_view bytes) {
  std::string converted;
  if (const Encoding encoding = encoding_of(bytes); encoding.width > 1) {
    bytes = converted = as_utf8(bytes, encoding);
  }
  // The parser would take it for the end, and ignore what follows.
  if (bytes.find('\0') != std::string_view::npos) throw BadValue("it holds a zero byte");
  TreeBuilder builder;
  Json::sax_parse(bytes.begin(), bytes.end(), &builder);
  return builder.take();
}

std::string checksum_of(const Value& document) {
  std::string canonical;
  write_canonical(document, true, canonical);
  return sha256(canonical);
}

}  // namespace cfma::capi
