// Decodes float32 samples with a link file that Python saved, and writes each user's packed bits.
//
//     decode link.json samples.f32        writes user0.bin, user1.bin, ...
//
// It takes a real link on polar lattices, without a list, that decodes one sum for each user.
// docs/arithmetic.md says what each number means.
#include <algorithm>
#include <codec/receiver.hpp>
#include <cstdint>
#include <cstdlib>
#include <filesystem>
#include <fstream>
#include <iostream>
#include <nlohmann/json.hpp>
#include <stdexcept>
#include <string>
#include <vector>

namespace {

using Json = nlohmann::json;
using Matrix = std::vector<std::vector<std::int16_t>>;
using Profile = std::vector<std::uint8_t>;

void require(bool ok, const std::string& problem) {
  if (!ok) throw std::runtime_error(problem);
}

// A profile has one hexadecimal digit for each position.
Profile profile(const Json& text) {
  Profile levels;
  for (const char digit : text.get<std::string>()) {
    levels.push_back(static_cast<std::uint8_t>(std::stoi(std::string(1, digit), nullptr, 16)));
  }
  return levels;
}

std::int64_t cofactor(Matrix a, std::size_t row, std::size_t column);

std::int64_t determinant(const Matrix& a) {
  std::int64_t sum = a.empty() ? 1 : 0;
  for (std::size_t k = 0; k < a.size(); ++k) sum += a[0].at(k) * cofactor(a, 0, k);
  return sum;
}

std::int64_t cofactor(Matrix a, std::size_t row, std::size_t column) {
  a.erase(a.begin() + static_cast<std::ptrdiff_t>(row));
  for (auto& rest : a) rest.erase(rest.begin() + static_cast<std::ptrdiff_t>(column));
  return ((row + column) % 2 == 0 ? 1 : -1) * determinant(a);
}

// A sum lies in the finest lattice of the users in it: the least level at each position.
cfma::PolarLattice stage_lattice(const Json& users, const std::vector<std::int16_t>& row) {
  Profile finest(profile(users.at(0).at("fine")).size(), 15);
  for (std::size_t k = 0; k < row.size(); ++k) {
    if (row[k] == 0) continue;
    const Profile fine = profile(users.at(k).at("fine"));
    for (std::size_t i = 0; i < finest.size(); ++i) finest[i] = std::min(finest[i], fine.at(i));
  }
  return cfma::PolarLattice(finest);
}

// Row k of the inverse of A turns the sums into user k's point, whose digits are its message.
cfma::Output output(const Json& user, const Matrix& a, std::size_t k) {
  std::vector<std::int16_t> mix(a.size());
  for (std::size_t stage = 0; stage < a.size(); ++stage) {
    mix[stage] = static_cast<std::int16_t>(cofactor(a, stage, k) * determinant(a));
  }
  const Profile low = profile(user.value("message_low", user.at("fine")));
  const Profile high = profile(user.value("message_high", user.at("shaping")));
  return {cfma::PolarLabeling(low, high), mix};
}

cfma::ReceiverSpec receiver_spec(const Json& link) {
  require(link.at("format") == "cfma-link" && link.contains("receivers"), "not a real link");
  const Json& code = link.at("code");
  const Json& users = code.at("users");
  const Json& plan = link.at("receivers").at(0);
  require(code.at("lattice") == "polar" && !code.contains("list_size"), "not a plain polar link");
  const auto a = plan.at("coefficients").get<Matrix>();
  const auto is_full = [&](const auto& row) { return row.size() == users.size(); };
  require(is_full(a) && std::ranges::all_of(a, is_full) && std::abs(determinant(a)) == 1,
          "the coefficients must be square, with a determinant of 1 or -1");

  cfma::ReceiverSpec spec;
  spec.format.n = code.at("n");
  spec.format.frac_bits = code.at("frac_bits");
  spec.format.seed = link.at("seed");
  spec.format.dither_periods.assign(users.size(), 0);  // 0 stands for 2^16.
  for (std::size_t k = 0; k < a.size(); ++k) {
    spec.stages.push_back({stage_lattice(users, a[k]), plan.at("taps").at(k), a[k]});
    spec.outputs.push_back(output(users.at(k), a, k));
  }
  return spec;
}

std::vector<float> read_samples(const std::string& path, std::size_t n) {
  const auto bytes = std::filesystem::file_size(path);
  require(bytes % (n * sizeof(float)) == 0, path + " does not hold whole frames");
  std::vector<float> samples(bytes / sizeof(float));
  std::ifstream file(path, std::ios::binary);
  file.read(reinterpret_cast<char*>(samples.data()), static_cast<std::streamsize>(bytes));
  require(file.good(), "cannot read " + path);
  return samples;
}

void decode(const std::string& link_path, const std::string& samples_path) {
  std::ifstream link_file(link_path);
  require(link_file.good(), "cannot read " + link_path);
  const Json link = Json::parse(link_file);
  const cfma::ReceiverSpec spec = receiver_spec(link);
  const cfma::Receiver receiver(spec, cfma::available_backends().front());
  const std::vector<float> samples = read_samples(samples_path, spec.format.n);

  cfma::Batch batch;  // Frames count from 0, as they did at the transmitters.
  batch.frames = samples.size() / spec.format.n;
  cfma::DecodeJob job;
  job.samples = samples.data();
  job.gain = 1 / link.at("receivers").at(0).at("input_step").get<double>();
  job.packed = true;
  std::vector<std::vector<std::uint8_t>> messages(spec.outputs.size());
  for (std::size_t k = 0; k < messages.size(); ++k) {
    messages[k].resize(batch.frames * ((cfma::message_bits(spec.outputs[k].labeling) + 7) / 8));
    job.messages.push_back(messages[k].data());
  }
  receiver.decode(batch, job);

  for (std::size_t k = 0; k < messages.size(); ++k) {
    const std::string path = "user" + std::to_string(k) + ".bin";
    std::ofstream file(path, std::ios::binary);
    file.write(reinterpret_cast<const char*>(messages[k].data()),
               static_cast<std::streamsize>(messages[k].size()));
    require(file.flush().good(), "cannot write " + path);
  }
  std::cout << "decoded " << batch.frames << " frames of " << messages.size() << " users\n";
}

}  // namespace

int main(int argc, char** argv) {
  try {
    require(argc == 3, "usage: decode LINK.json SAMPLES.f32");
    decode(argv[1], argv[2]);
  } catch (const std::exception& error) {
    std::cerr << error.what() << '\n';
    return 1;
  }
}
