// The functions of cfma.h that open a link and tell its sizes.
#include "capi/arguments.hpp"
#include "capi/link_file.hpp"

namespace capi = cfma::capi;

cfma_status cfma_link_open(const char* path, cfma_link** link) {
  return capi::make_handle("link", link, [&] {
    capi::required("path", path);
    return new cfma_link(capi::load_link(capi::read_link_file(path), path));
  });
}

cfma_status cfma_link_from_memory(const void* contents, size_t bytes, cfma_link** link) {
  return capi::make_handle("link", link, [&] {
    const char* const start =
        bytes == 0 ? "" : &capi::required("contents", static_cast<const char*>(contents));
    return new cfma_link(capi::load_link({start, bytes}, "the text"));
  });
}

cfma_link::cfma_link(cfma::link::Link link) : core(std::move(link)) {
  for (std::size_t k = 0; k < core.users(); ++k) {
    message_bits.push_back(core.codewords() * cfma::message_bits(core.code->labeling(k)));
  }
}

void cfma_link_free(cfma_link* link) { delete link; }

size_t cfma_link_users(const cfma_link* link) { return link != nullptr ? link->core.users() : 0; }

size_t cfma_link_n(const cfma_link* link) { return link != nullptr ? link->core.n() : 0; }

size_t cfma_link_antennas(const cfma_link* link) {
  return link != nullptr ? link->core.antennas : 0;
}

size_t cfma_link_receivers(const cfma_link* link) {
  return link != nullptr ? link->core.receivers() : 0;
}

size_t cfma_link_message_bits(const cfma_link* link, size_t user) {
  return user < cfma_link_users(link) ? link->message_bits[user] : 0;
}

double cfma_link_power(const cfma_link* link) { return link != nullptr ? link->core.power() : 0; }

double cfma_link_input_step(const cfma_link* link, size_t receiver) {
  const bool is_there = link != nullptr && receiver < link->core.designs.size();
  return is_there ? link->core.designs[receiver].input_step : 0;
}

int cfma_link_is_complex(const cfma_link* link) { return link != nullptr && link->core.is_complex; }

int cfma_link_is_wideband(const cfma_link* link) {
  return link != nullptr && link->core.is_wideband;
}

int cfma_link_is_relay(const cfma_link* link) { return link != nullptr && link->core.is_relay; }

int cfma_link_has_check(const cfma_link* link) {
  return link != nullptr && link->core.code->has_checks;
}

int cfma_link_needs_gains(const cfma_link* link) {
  return link != nullptr && link->core.is_complex && link->core.fixed_gains.empty();
}

int cfma_link_needs_interference(const cfma_link* link, size_t user) {
  return link != nullptr && user < link->core.interference.size() &&
         link->core.interference[user] > 0;
}
