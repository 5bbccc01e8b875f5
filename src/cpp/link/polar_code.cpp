// Codes on polar lattices, with or without checks and lists. Decoded bits depend on these rules.
#include <algorithm>
#include <bit>
#include <numeric>

#include "link/code.hpp"

namespace cfma::link {
namespace {

using Profile = std::vector<std::uint8_t>;

constexpr std::size_t kVersion1Length = 16384;
constexpr std::size_t kMaxCheckBits = 16;
// From this length on, saturated LLRs set a floor, which a list on half the counts removes.
constexpr std::size_t kHalvedLength = 4096;
constexpr std::size_t kHalvedList = 16;

// Each `width` hexadecimal digits of a text as a number.
template <class Number>
std::vector<Number> hex_numbers(const Field& field, std::size_t count, std::size_t width) {
  const std::string& digits = field.text();
  if (digits.size() != count * width ||
      digits.find_first_not_of("0123456789abcdef") != std::string::npos) {
    throw BadValue(field.name(), " must be ", count * width, " hexadecimal digits");
  }
  std::vector<Number> numbers(count);
  for (std::size_t i = 0; i < digits.size(); ++i) {
    const int digit = digits[i] <= '9' ? digits[i] - '0' : digits[i] - 'a' + 10;
    numbers[i / width] = static_cast<Number>(numbers[i / width] << 4 | digit);
  }
  return numbers;
}

std::size_t log2_volume(const Profile& profile) {
  return std::accumulate(profile.begin(), profile.end(), std::size_t{0});
}

Profile raised(Profile profile, int shift) {
  for (std::uint8_t& level : profile) level = static_cast<std::uint8_t>(level + shift);
  return profile;
}

// A sublattice: the points where the XOR of columns[i] over the odd lowest digits is zero.
struct Check {
  bool operator==(const Check&) const = default;

  std::vector<std::uint16_t> columns;  // Empty for no check.
  std::vector<std::size_t> parity;     // The coordinates whose digits the encoder sets.
};

// One user's lattices. Its message is the digits from `low` up to `high`, between those.
struct Codebook {
  Profile fine, shaping, low, high;
  Check check;
};

class PolarLattices final : public Code {
 public:
  explicit PolarLattices(const Field& code) : n_(code["n"].natural(kMinPolarLength, kMaxLength)) {
    for (const Field& user : code["users"].items(1, kMaxUsers)) read_book(user);
    format = {std::bit_ceil(n_), code["frac_bits"].integer(0, 8), 0,
              std::vector<std::uint16_t>(users()), std::bit_ceil(n_) - n_};
    if (n_ > kVersion1Length) version = 2;
    if (code.has("list_size")) read_lists(code);
    shaping_list_ = std::min(list_size, kMaxShortList);
    if (code.has("shaping_list_size"))
      shaping_list_ = code["shaping_list_size"].natural(1, kMaxShortList);
    if (code.has("shaping_list_size") || format.known != 0) version = 3;
    if (code.has("checks") || list_size > 1) read_checks(code["checks"]);
    is_shared = std::ranges::all_of(books_, [&](const Codebook& book) {
      return book.fine == books_[0].fine && book.check == books_[0].check;
    });
  }

  Labeling labeling(std::size_t user) const override { return message_labeling(user, 0); }

  Lattice shaping_lattice(std::size_t user) const override {
    PolarLattice plain(books_[user].shaping);
    if (shaping_list_ == 1) return plain;
    return SclLattice(std::move(plain), ListSizes({shaping_list_}), {});
  }

  // The lists work on an 8-bit window of each count, whose place `least_top` sets. A single list
  // has it no higher than its check needs. A cascade has it where the noise's deviation is 7 to 14:
  // in finer steps the lowest LLRs saturate, and in coarser ones they round.
  Lattice stage_lattice(const Row& sum, std::size_t cap) const override {
    PolarLattice plain(finest(sum, &Codebook::fine));
    if (!has_checks) return plain;
    std::vector<std::size_t> sizes;
    std::ranges::copy_if(cascade_, std::back_inserter(sizes),
                         [=](auto size) { return size < cap; });
    if (cap > 1) sizes.push_back(cap);
    const int mean = static_cast<int>(log2_volume(finest(sum, &Codebook::fine)) / n_);
    const int least_top = cascade_.empty() ? 0 : std::min(mean + 3, 16 - format.frac_bits);
    const bool halves = n_ >= kHalvedLength && sizes.size() > 1;
    return SclLattice(std::move(plain), ListSizes(sizes, halves ? std::min(cap, kHalvedList) : 0),
                      check_of(sum).columns, static_cast<std::uint8_t>(least_top));
  }

  // A message that is stacked on another lies above the checked digits.
  Labeling message_labeling(std::size_t user, int shift) const override {
    const Codebook& book = books_[user];
    const Check check = book.low == book.fine ? book.check : Check{};
    return PolarLabeling(raised(book.low, shift), raised(book.high, shift), check.columns,
                         check.parity);
  }

  // The messages' digits must lie apart, and among those of the sum.
  Labeling stacked_labeling(std::size_t user) const override {
    std::vector<std::uint32_t> free = digit_masks(sum_labeling(Row(users(), 1)));
    for (std::size_t k = 0; k < users(); ++k) {
      const std::vector<std::uint32_t> own = digit_masks(labeling(k));
      for (std::size_t i = 0; i < free.size(); ++i) {
        if ((own[i] & ~free[i]) != 0) throw undetermined();
        free[i] &= ~own[i];
      }
    }
    return labeling(user);
  }

  Labeling sum_labeling(const Row& sum) const override {
    const Check& check = check_of(sum);
    return PolarLabeling(finest(sum, &Codebook::fine), finest(sum, &Codebook::shaping),
                         check.columns, check.parity);
  }

 private:
  void read_book(const Field& user) {
    const auto profile = [&](const char* key) {
      return hex_numbers<std::uint8_t>(user[key], n_, 1);
    };
    Codebook book{profile("fine"), profile("shaping"), {}, {}, {}};
    const bool fills = !user.has("message_low");
    book.low = fills ? book.fine : profile("message_low");
    book.high = fills ? book.shaping : profile("message_high");
    for (std::size_t i = 0; i < n_; ++i) {
      if (book.fine[i] > book.low[i] || book.low[i] > book.high[i] ||
          book.high[i] > book.shaping[i]) {
        throw BadValue(user["shaping"].name(), " is not nested in the fine lattice");
      }
    }
    top = std::max<int>(top, std::ranges::max(book.shaping));
    books_.push_back(std::move(book));
    second_moments.push_back(user["second_moment"].real(1e-3, 1e10));
  }

  void read_lists(const Field& code) {
    list_size = code["list_size"].natural(2, code.has("cascade") ? kMaxListSize : kMaxShortList);
    if (code.has("cascade")) {
      const Field sizes = code["cascade"];
      for (const Field& size : sizes.items(1, kMaxRungs)) {
        cascade_.push_back(size.natural(2, list_size));
      }
      if (cascade_.back() != list_size ||
          std::ranges::adjacent_find(cascade_, std::greater_equal{}) != cascade_.end()) {
        throw sizes.refuse("it must rise to the list_size, ", list_size);
      }
    }
    if (code.has("hopeless_noise")) hopeless_noise = code["hopeless_noise"].real(1e-6, 1e12);
    if (code.has("cascade") || code.has("hopeless_noise")) version = std::max(version, 2);
  }

  void read_checks(const Field& checks) {
    has_checks = true;
    if (list_size == 1) version = 3;
    auto book = books_.begin();
    for (const Field& each : checks.items(users(), users())) {
      Check& check = book++->check;
      check.columns = hex_numbers<std::uint16_t>(each["columns"], n_, 4);
      for (const Field& at : each["parity"].items(0, kMaxCheckBits)) {
        check.parity.push_back(at.natural(0, n_ - 1));
      }
    }
  }

  // The least level of each coordinate among the users of a sum.
  Profile finest(const Row& sum, Profile Codebook::* which) const {
    Profile least(n_, UINT8_MAX);
    for (std::size_t k = 0; k < users(); ++k) {
      if (sum[k] == 0) continue;
      std::ranges::transform(least, books_[k].*which, least.begin(), std::ranges::min);
    }
    return least;
  }

  // The check of the finest lattice in a sum. Every coarser lattice passes it.
  const Check& check_of(const Row& sum) const {
    const auto volume = [&](const Codebook& book) {
      return sum[&book - books_.data()] != 0 ? log2_volume(book.fine) : SIZE_MAX;
    };
    return std::ranges::min_element(books_, {}, volume)->check;
  }

  std::vector<std::uint32_t> digit_masks(const Labeling& labeling) const {
    std::vector<std::uint32_t> masks(2 * format.n);
    for (const auto place : std::get<PolarLabeling>(labeling).digits()) {
      masks[place.byte] |= place.mask;
    }
    return masks;
  }

  std::size_t n_;
  std::vector<Codebook> books_;
  std::vector<std::size_t> cascade_;  // Empty where a single list follows the plain decoder.
  std::size_t shaping_list_ = 1;
};

}  // namespace

std::unique_ptr<Code> read_polar_code(const Field& code) {
  return std::make_unique<PolarLattices>(code);
}

}  // namespace cfma::link
