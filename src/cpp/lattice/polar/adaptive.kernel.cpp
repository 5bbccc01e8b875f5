// List shaping and the adaptive list decoder, on a block of frames.
//
// The list quantizer needs only a few frames to fill its vectors, so it picks the lanes that need
// it out of the block and puts their residuals back. A stage is put right before the next begins.
#include "lattice/block_quantizer.hpp"
#include "lattice/polar/check.hpp"
#include "lattice/polar/weights.hpp"

namespace cfma::CFMA_ISA {
namespace {

// Runs the lists on the codewords of a window where `wanted` is not 0. Returns -1 where no path
// passed.
I8 search_lanes(ListQuantizer& lists, const BlockLayout& layout, I8* window, I8 wanted) {
  auto* const first = reinterpret_cast<std::int8_t*>(window);
  std::int8_t* windows[kLanes] = {};
  bool passed[kLanes];
  std::size_t count = 0;
  for (std::size_t f = 0; f < layout.frames; ++f) {
    if (wanted[f] != 0) windows[count++] = first + f;
  }
  lists.quantize(windows, count, layout.frames, passed);
  I8 failed{};
  for (std::size_t i = 0; i < count; ++i) failed[windows[i] - first] = passed[i] ? 0 : -1;
  return failed;
}

class ListShaper final : public BlockQuantizer {
 public:
  ListShaper(const SclLattice& lattice, int frac_bits, const Scratch& scratch)
      : layout_(scratch.layout()),
        window_{scratch.plane(0), lattice.windowed().headroom(frac_bits)},
        lists_(new_list_quantizer(lattice.view(), lattice.sizes())) {}

  Window window() const override { return window_; }

  Residuals solve(const Request& request) override {
    search_lanes(*lists_, layout_, window_.rows, first_lanes(request.lanes));
    return {.window = window_};
  }

 private:
  const BlockLayout& layout_;
  Window window_;
  std::unique_ptr<ListQuantizer> lists_;
};

class AdaptiveDecoder final : public BlockQuantizer {
 public:
  AdaptiveDecoder(const SclLattice& lattice, QuantizerSettings settings, const Scratch& scratch)
      : lattice_(lattice.view()),
        has_lists_(lattice.sizes().count > 0),
        layout_(scratch.layout()),
        planes_(settings.weighted ? 3 * scratch.plane_rows() : 0),
        window_{settings.weighted ? planes_.data() : scratch.plane(2),
                lattice.windowed().headroom(settings.frac_bits)},
        plain_(make_quantizer(lattice.plain(), settings, scratch)) {
    lattice_.weights_at = planes_.size() / 3 * kLanes;
    lists_.reset(new_list_quantizer(lattice_, lattice.sizes()));
  }

  Window window() const override { return plain_->window(); }

  Residuals solve(const Request& request) override {
    Residuals plain = plain_->solve(request);
    const I8 used = first_lanes(min(request.lanes, layout_.frames));
    const I8 wrong = (test(plain, request.r) != 0) & used;
    const I8 retried = has_lists_ ? wrong & (request.skip_lists == 0) : I8{};
    plain.failed = wrong & ~retried;
    if (!any(retried)) return plain;
    // The lists start from r. The other codewords keep their residuals, in the lists' window.
    const I8 spread = layout_.spread(retried);
    fill_window(plain, request.r,
                [mask = from_bytes(spread, spread)](Row16 own, Row16 /*coarse*/, Row16 residual) {
                  for (int h = 0; h < 2; ++h)
                    residual.half[h] ^= (residual.half[h] ^ own.half[h]) & mask.half[h];
                  return residual;
                });
    if (request.noise != nullptr) fill_weights(request);
    return {.failed = plain.failed | search_lanes(*lists_, layout_, window_.rows, retried),
            .window = window_};
  }

 private:
  // With value(r, coarse residual, residual).
  template <class Value>
  void fill_window(const Residuals& plain, const Row16* r, Value value) const {
    for (std::size_t first = 0; first < layout_.rows; first += kTile) {
      plain.each(layout_, r, first,
                 [=, window = window_](std::size_t j, Row16 own, Row16 coarse, Row16 residual) {
                   window.put(first + j, value(own, coarse, residual));
                 });
    }
  }

  void fill_weights(const Request& request) const {
    const std::size_t plane = planes_.size() / 3;
    each_row(layout_.rows, [=, window = window_](std::size_t j) {
      I8 unused;
      split_window(request.r[j], window.headroom, unused, window.rows[plane + j]);
      window.rows[2 * plane + j] = request.noise[j];
    });
  }

  // Returns 0 in the lanes where the plain decoder's point passes the check.
  I8 test(const Residuals& plain, const Row16* r) const {
    // What `coarse` lacks lies below the plain window, and so below the digits that are checked.
    fill_window(plain, r,
                [](Row16 own, Row16 coarse, Row16 /*residual*/) { return wrap_sub(own, coarse); });
    return failed_checks(window_.rows, lattice_.n, lattice_.digit, lattice_.check, layout_.frames);
  }

  WindowProfile lattice_;
  bool has_lists_;
  const BlockLayout& layout_;
  Buffer<I8> planes_;  // With weights: the window, the bits below it, and the noise classes.
  Window window_;      // The lists' own, which also holds the checked digits.
  std::unique_ptr<BlockQuantizer> plain_;
  std::unique_ptr<ListQuantizer> lists_;
};

}  // namespace

std::unique_ptr<BlockQuantizer> make_quantizer(const SclLattice& lattice,
                                               QuantizerSettings settings, const Scratch& scratch) {
  if (lattice.view().check == nullptr) {
    return std::make_unique<ListShaper>(lattice, settings.frac_bits, scratch);
  }
  return std::make_unique<AdaptiveDecoder>(lattice, settings, scratch);
}

}  // namespace cfma::CFMA_ISA
