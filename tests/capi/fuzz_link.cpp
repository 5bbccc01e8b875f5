// Feeds damaged link files to the C API, and runs those that it takes. None may crash it, or be
// called a fault of the library.
//
// With CFMA_FUZZ, libFuzzer drives it. Otherwise `fuzz_link COUNT FILE...` makes COUNT seeded
// edits.
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <random>
#include <string>
#include <vector>

#include "capi/json.hpp"
#include "capi/link_file.hpp"
#include "cfma.h"

namespace {

using Random = std::mt19937_64;
std::size_t links_run = 0;

void expect(bool holds) {
  if (holds) return;
  std::fprintf(stderr, "the C API did not do as it should; its last error: %s\n",
               cfma_last_error());
  std::abort();
}

template <class T>
cfma_input input(const std::vector<T>& values, cfma_type type) {
  return {values.data(), values.size() * sizeof(T), type};
}

std::vector<float> noise(std::size_t count, Random& random) {
  std::vector<float> values(count);
  for (float& value : values) value = static_cast<float>(random() % 2001) / 100 - 10;
  return values;
}

void encode(const cfma_link* link, std::size_t user, Random& random) {
  std::vector<std::uint8_t> bits(cfma_link_message_bits(link, user));
  for (std::uint8_t& bit : bits) bit = random() & 1;
  const std::vector<float> interference = noise(cfma_link_n(link), random);
  std::vector<float> samples(cfma_link_n(link) << cfma_link_is_complex(link));
  cfma_encode_args args{};
  args.struct_size = sizeof args;
  args.frames = 1;
  args.bits = input(bits, CFMA_UINT8);
  if (cfma_link_needs_interference(link, user) != 0) {
    args.interference = input(interference, CFMA_FLOAT32);
  }
  args.samples = {samples.data(), samples.size() * sizeof(float)};
  cfma_transmitter* transmitter = nullptr;
  expect(cfma_transmitter_new(link, user, nullptr, &transmitter) == CFMA_OK);
  expect(cfma_encode(transmitter, &args) == CFMA_OK);
  cfma_transmitter_free(transmitter);
}

void decode(const cfma_link* link, std::size_t index, Random& random) {
  cfma_receiver_options options{};
  options.struct_size = sizeof options;
  options.index = index;
  cfma_receiver* receiver = nullptr;
  expect(cfma_receiver_new(link, &options, &receiver) == CFMA_OK);

  const std::size_t rows = cfma_link_antennas(link) << cfma_link_is_complex(link);
  cfma_decode_args args{};
  args.struct_size = sizeof args;
  args.frames = 1;
  args.runs = cfma_link_is_wideband(link) != 0 ? cfma_link_n(link) : 1;
  const std::vector<float> samples = noise(rows * cfma_link_n(link), random);
  const std::vector<float> gains = noise(rows * cfma_link_users(link) * args.runs, random);
  args.samples = input(samples, CFMA_FLOAT32);
  if (cfma_link_needs_gains(link) != 0) args.gains = input(gains, CFMA_FLOAT32);
  args.outputs = cfma_receiver_outputs(receiver);
  std::vector<std::vector<std::uint8_t>> bits(args.outputs);
  std::vector<cfma_output> rooms;
  for (auto& own : bits) {
    own.resize(cfma_receiver_output_bits(receiver, rooms.size()));
    rooms.push_back({own.data(), own.size()});
  }
  args.bits = rooms.data();
  // An edited link's fixed gains may be too large to plan with.
  const cfma_status status = cfma_decode(receiver, &args);
  expect(status == CFMA_OK || (status == CFMA_BAD_ARGUMENT && cfma_link_needs_gains(link) == 0));
  cfma_receiver_free(receiver);
}

// The file with a checksum that fits its edits, so that they reach the encoder and the decoder.
std::string resealed(std::string file) {
  const std::string checksum = cfma::capi::checksum_of(cfma::capi::parse_json(file));
  return file.insert(file.rfind('}'), R"(, "checksum": ")" + checksum + '"');
}

void try_file(const std::string& file) {
  cfma_link* link = nullptr;
  cfma_status status = cfma_link_from_memory(file.data(), file.size(), &link);
  if (status == CFMA_BAD_LINK && std::strstr(cfma_last_error(), "checksum does not") != nullptr) {
    const std::string sealed = resealed(file);
    status = cfma_link_from_memory(sealed.data(), sealed.size(), &link);
  }
  expect(status == CFMA_OK || status == CFMA_BAD_LINK || status == CFMA_NEWER_LINK);
  expect((link != nullptr) == (status == CFMA_OK));
  if (link == nullptr) return;
  ++links_run;
  Random random(file.size());
  for (std::size_t k = 0; k < cfma_link_users(link); ++k) encode(link, k, random);
  for (std::size_t i = 0; i < cfma_link_receivers(link); ++i) decode(link, i, random);
  cfma_link_free(link);
}

// One edit, which mostly leaves the file valid JSON.
void edit(std::string& file, Random& random) {
  static constexpr const char* kValues[] = {
      "0",      "1",     "-1",    "2",          "3",           "7",
      "8",      "12",    "16",    "64",         "120",         "255",
      "-255",   "32767", "65536", "2147483647", "-2147483647", "18446744073709551615",
      "0.5",    "1e-9",  "1e9",   "1e30",       "-1e30",       "1e300",
      "1e-300", "null",  "true",  "[]",         "{}",          "\"\""};
  constexpr const char* kNumber = "0123456789+-.e";
  if (file.empty()) return;
  const std::size_t at = random() % file.size();
  const std::size_t kind = random() % 8;
  if (kind == 0) {
    file[at] = static_cast<char>(random());
  } else if (kind == 1) {
    const std::size_t start = std::min(file.find('\n', at), file.size());
    file.erase(start, file.find('\n', start + 1) - start);
  } else if (kind < 4) {
    const char digit = "0123456789abcdef"[random() % 16];
    const std::size_t end = std::min(file.find_first_not_of("0123456789abcdef", at), file.size());
    const std::size_t count = std::min<std::size_t>(end - at, kind == 2 ? 1 : random() % 200);
    file.replace(at, count, count, digit);
  } else {
    std::vector<std::size_t> starts;
    for (std::size_t i = 1; i < file.size(); ++i) {
      if (file[i - 1] == ' ' && file[i] >= '-' && file[i] <= '9') starts.push_back(i);
    }
    if (starts.empty()) return;
    const std::size_t start = starts[at % starts.size()];
    file.replace(start, file.find_first_not_of(kNumber, start) - start,
                 kValues[random() % std::size(kValues)]);
  }
}

}  // namespace

#ifdef CFMA_FUZZ

extern "C" std::size_t LLVMFuzzerMutate(std::uint8_t* data, std::size_t size, std::size_t room);

extern "C" std::size_t LLVMFuzzerCustomMutator(std::uint8_t* data, std::size_t size,
                                               std::size_t room, unsigned seed) {
  if (seed % 2 == 0) return LLVMFuzzerMutate(data, size, room);
  Random random(seed);
  std::string file(data, data + size);
  edit(file, random);
  return file.copy(reinterpret_cast<char*>(data), room);
}

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  try_file({data, data + size});
  return 0;
}

#else

int main(int argc, char** argv) {  // NOLINT(bugprone-exception-escape)
  expect(argc > 2);
  std::vector<std::string> files;
  for (int i = 2; i < argc; ++i) try_file(files.emplace_back(cfma::capi::read_link_file(argv[i])));
  expect(links_run == files.size());
  const std::size_t count = std::stoul(argv[1]);
  for (std::size_t seed = 0; seed < count; ++seed) {
    Random random(seed);
    std::string file = files[seed % files.size()];
    for (std::size_t edits = 1 + random() % 2; edits > 0; --edits) edit(file, random);
    try_file(file);
  }
  std::printf("%zu edited files, of which %zu opened and ran\n", count, links_run - files.size());
  expect(links_run > files.size() + count / 20);
}

#endif
