#include "capi/link_file.hpp"

#include <algorithm>
#include <cerrno>
#include <cstdio>
#include <system_error>

#include "capi/json.hpp"
#include "capi/status.hpp"

namespace cfma::capi {
namespace {

constexpr std::size_t kMaxBytes = 8 << 20;
constexpr std::size_t kMaxSampledBytes = 192 << 20;
constexpr std::string_view kSpaces = " \t\r\n";

// A file may be long only if it says near its start that it holds sampled gains.
std::size_t size_limit(std::string_view contents) {
  std::string_view rest = contents.substr(0, kMaxBytes);
  const auto take = [&](std::string_view token) {
    rest.remove_prefix(std::min(rest.find_first_not_of(kSpaces), rest.size()));
    const bool found = rest.starts_with(token);
    if (found) rest.remove_prefix(token.size());
    return found;
  };
  constexpr std::string_view kKey = R"("model")";
  for (std::size_t at = rest.find(kKey); at != std::string_view::npos; at = rest.find(kKey)) {
    rest.remove_prefix(at + kKey.size());
    if (take(":") && take(R"("sampled")")) return kMaxSampledBytes;
  }
  return kMaxBytes;
}

link::Value parse_document(std::string_view contents, std::string_view source) {
  if (const std::size_t limit = size_limit(contents); contents.size() > limit) {
    throw Failure(CFMA_BAD_LINK, source, " is not a link file: it is over ", limit >> 20,
                  " MiB long");
  }
  try {
    return parse_json(contents);
  } catch (const BadValue& error) {
    const bool is_empty = contents.find_first_not_of(kSpaces) == std::string_view::npos;
    throw Failure(CFMA_BAD_LINK, source, " is damaged or not a link file: ",
                  is_empty ? "it is empty" : text("it is not valid JSON (", error.what(), ")"));
  }
}

void check_format(const link::Value& document, std::string_view source) {
  const auto field = [&](std::string_view key) -> const link::Value* {
    const auto found = std::ranges::find(document.keys, key);
    return found == document.keys.end() ? nullptr : &document.items[found - document.keys.begin()];
  };
  if (field("link_file") != nullptr && field("format") == nullptr) {
    throw Failure(CFMA_BAD_LINK, source,
                  " is what a command printed with --json, and the link file is its field "
                  R"("link_file"; `cfma design -o LINK.json` saves that alone)");
  }
  if (const auto* format = field("format"); format == nullptr || format->text != "cfma-link") {
    throw Failure(CFMA_BAD_LINK, source, R"( is not a link file: it lacks "format": "cfma-link")");
  }
  if (const auto* version = field("version");
      version != nullptr && version->natural > link::kFileVersion) {
    throw Failure(CFMA_NEWER_LINK, source, " has link format version ", version->natural,
                  ", which is newer than this release reads (up to ", link::kFileVersion,
                  "); upgrade cfma");
  }
}

}  // namespace

std::string read_link_file(const char* path) {
  const auto failure = [&] {
    const int cause = errno;
    return Failure(CFMA_CANNOT_READ, "cannot read ", path, ": ",
                   std::generic_category().message(cause));
  };
  const std::unique_ptr<std::FILE, void (*)(std::FILE*)> file(
      std::fopen(path, "rb"), [](std::FILE* open) { std::fclose(open); });
  if (!file) throw failure();
  std::string contents;
  const auto read_beyond = [&](std::size_t limit) {
    constexpr std::size_t kChunk = 1 << 16;
    while (contents.size() <= limit && std::feof(file.get()) == 0) {
      const std::size_t size = contents.size();
      contents.resize(size + kChunk);
      contents.resize(size + std::fread(&contents[size], 1, kChunk, file.get()));
      if (std::ferror(file.get()) != 0) throw failure();
    }
  };
  read_beyond(kMaxBytes);
  read_beyond(size_limit(contents));
  return contents;
}

// The fields are checked before the checksum, since their errors say more.
link::Link load_link(std::string_view contents, std::string_view source) {
  const link::Value document = parse_document(contents, source);
  check_format(document, source);
  try {
    const link::Field fields(document);
    link::Link link(fields);
    link.check_runs();
    if (fields["checksum"].text() != checksum_of(document)) {
      throw BadValue("its checksum does not match, so a value has changed since it was saved");
    }
    return link;
  } catch (const std::invalid_argument& error) {
    throw Failure(CFMA_BAD_LINK, source, " is a damaged link file: ", error.what());
  }
}

}  // namespace cfma::capi
