#include "link/fields.hpp"

#include <algorithm>

namespace cfma::link {
namespace {

using Kind = Value::Kind;

// As Python would print it, cut short.
std::string shown_value(const Value& value, int depth) {
  constexpr std::size_t kItems = 6;
  constexpr std::size_t kLetters = 24;
  switch (value.kind) {
    case Kind::null:
      return "None";
    case Kind::boolean:
      return value.number != 0 ? "True" : "False";
    case Kind::integer:
      return value.number < 0 ? text(value.number) : text(value.natural);
    case Kind::real: {
      const std::string number = text(value.number);
      return number.find_first_not_of("-0123456789") == std::string::npos ? number + ".0" : number;
    }
    case Kind::object:
      return value.items.empty() ? "{}" : "{...}";
    case Kind::text: {
      std::string start = value.text.substr(0, kLetters);
      std::ranges::replace_if(start, [](char letter) { return letter < ' ' || letter > '~'; }, '?');
      return text("'", start, value.text.size() > kLetters ? "...'" : "'");
    }
    case Kind::list:
      break;
  }
  std::string all;
  for (std::size_t i = 0; i < std::min(value.items.size(), kItems + 1); ++i) {
    all += text(i > 0 ? ", " : "",
                i < kItems && depth < 2 ? shown_value(value.items[i], depth + 1) : "...");
  }
  return text("[", all, "]");
}

}  // namespace

std::string Field::shown() const { return shown_value(*value_, 0); }

bool Field::has(std::string_view key) const {
  return std::ranges::find(value_->keys, key) != value_->keys.end();
}

Field Field::operator[](std::string_view key) const {
  if (value_->kind != Kind::object) throw refuse("it must be a JSON object");
  std::string path = path_.empty() ? std::string(key) : cfma::text(path_, ".", key);
  const auto found = std::ranges::find(value_->keys, key);
  if (found == value_->keys.end()) throw BadValue("the field ", path, " is missing");
  return Field(value_->items[found - value_->keys.begin()], std::move(path));
}

std::vector<Field> Field::items(std::size_t fewest, std::size_t most) const {
  const std::size_t size = value_->items.size();
  if (value_->kind != Kind::list || size < fewest || size > most) {
    throw refuse("it must be a list of ", fewest == most ? "" : cfma::text(fewest, " to "), most,
                 " entries");
  }
  std::vector<Field> all;
  for (const Value& item : value_->items) {
    const bool numbered = item.kind == Kind::object;
    all.emplace_back(item, numbered ? cfma::text(path_, "[", all.size(), "]") : path_);
  }
  return all;
}

std::uint64_t Field::natural(std::uint64_t low, std::uint64_t high) const {
  if (value_->kind != Kind::integer) throw refuse("it must be an integer from ", low, " to ", high);
  if (value_->number < 0 || value_->natural < low || value_->natural > high) {
    throw refuse("it must be from ", low, " to ", high);
  }
  return value_->natural;
}

int Field::integer(int low, int high) const {
  if (value_->kind != Kind::integer) throw refuse("it must be an integer from ", low, " to ", high);
  if (value_->number < low || value_->number > high) {
    throw refuse("it must be from ", low, " to ", high);
  }
  return static_cast<int>(value_->number);
}

double Field::real(double low, double high) const {
  if (value_->kind != Kind::integer && value_->kind != Kind::real) {
    throw refuse("it must be a number");
  }
  if (!(value_->number >= low && value_->number <= high)) {
    throw refuse("it must be from ", low, " to ", high);
  }
  return value_->number;
}

std::vector<double> Field::reals(std::size_t count, double low, double high) const {
  std::vector<double> all;
  for (const Field& item : items(count, count)) all.push_back(item.real(low, high));
  return all;
}

const std::string& Field::text() const {
  if (value_->kind != Kind::text) throw refuse("it must be a string");
  return value_->text;
}

std::size_t Field::choice(std::initializer_list<std::string_view> allowed) const {
  std::string all;
  for (const std::string_view& each : allowed) {
    if (value_->kind == Kind::text && value_->text == each) return &each - allowed.begin();
    all += cfma::text(all.empty() ? "'" : " or '", each, "'");
  }
  throw refuse("it must be ", all);
}

}  // namespace cfma::link
