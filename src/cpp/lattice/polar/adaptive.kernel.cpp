// List shaping and the adaptive list decoder, on a block of frames.
//
// The list quantizer needs only a few frames to fill its vectors, so it picks the lanes that need
// it out of the block and puts their residuals back. A stage is put right before the next begins.
#include "lattice/polar/check.hpp"
#include "lattice/polar/window.hpp"

namespace cfma::CFMA_ISA {
namespace {

class ListShaper final : public WindowQuantizer {
 public:
  ListShaper(const SclLattice& lattice, int frac_bits, const BlockLayout& layout, I8* window)
      : WindowQuantizer(lattice.windowed(), frac_bits, layout, window),
        list_(new_list_quantizer(lattice.view(), lattice.sizes())) {}

  void use_lanes(std::size_t count) override { lanes_ = count; }
  void solve(const Row16* /*r*/) override { search(~I8{}); }

  // Runs the list on the lanes in use where `wanted` is not 0. Returns -1 where no path passed.
  I8 search(I8 wanted) {
    auto* const first = reinterpret_cast<std::int8_t*>(window());
    std::int8_t* windows[kLanes] = {};
    bool passed[kLanes];
    std::size_t count = 0;
    for (std::size_t f = 0; f < min(lanes_, layout().frames); ++f) {
      if (wanted[f] != 0) windows[count++] = first + f;
    }
    list_->quantize(windows, count, layout().frames, passed);
    I8 failed{};
    for (std::size_t i = 0; i < count; ++i) failed[windows[i] - first] = passed[i] ? 0 : -1;
    return failed;
  }

  using WindowQuantizer::window;

 private:
  std::unique_ptr<ListQuantizer> list_;
  std::size_t lanes_ = kLanes;
};

class AdaptiveDecoder final : public BlockQuantizer {
 public:
  AdaptiveDecoder(const SclLattice& lattice, QuantizerSettings settings, const Scratch& scratch)
      : lattice_(lattice.view()),
        has_lists_(lattice.sizes().count > 0),
        headroom_(16 - settings.frac_bits - lattice.windowed().top()),
        plain_(make_quantizer(lattice.plain(), settings, scratch)),
        layout_(scratch.layout()),
        list_(lattice, settings.frac_bits, layout_, scratch.plane(2)) {}

  void use_lanes(std::size_t count) override {
    lanes_ = count;
    plain_->use_lanes(count);
    list_.use_lanes(count);
  }
  void skip_lists(I8 lanes) override { skipped_ = lanes != 0; }
  void load(const Row16* r, std::size_t first) override { plain_->load(r, first); }
  Window open_window() const override { return plain_->open_window(); }

  void solve(const Row16* r) override {
    plain_->solve(r);
    const I8 wrong = (test_plain(r) != 0) & first_lanes(min(lanes_, layout_.frames));
    retried_ = has_lists_ ? wrong & ~skipped_ : I8{};
    failed_ = wrong & ~retried_;
    if (!any(retried_)) return;
    for (std::size_t first = 0; first < layout_.rows; first += kTile) list_.load(r, first);
    failed_ |= list_.search(retried_);
    retried_ = layout_.spread(retried_);
  }

  void residual(const Row16* r, std::size_t first, Row16* tile) override {
    plain_->residual(r, first, tile);
    if (!any(retried_)) return;
    Row16 listed[kTile];
    list_.residual(r, first, listed);
    const Row16 mask = from_bytes(retried_, retried_);
    for (std::size_t j = 0; j < layout_.tile; ++j) {
      for (int h = 0; h < 2; ++h) {
        tile[j].half[h] ^= (tile[j].half[h] ^ listed[j].half[h]) & mask.half[h];
      }
    }
  }

  void split_high(const Row16* r, std::size_t first, std::size_t rows, Row16* tile,
                  bool keep_residual, I8* point) override {
    if (any(retried_))
      return BlockQuantizer::split_high(r, first, rows, tile, keep_residual, point);
    plain_->split_high(r, first, rows, tile, keep_residual, point);
  }

  bool split_into(const Row16* r, std::size_t first, I8* point, const NextStage& next) override {
    return !any(retried_) && plain_->split_into(r, first, point, next);
  }

  I8 failed() const override { return failed_; }

 private:
  // Returns 0 in the lanes where the plain decoder's point passes the check.
  I8 test_plain(const Row16* r) {
    const I16 up = splat<I16>(1 << headroom_);
    I8* const points = list_.window();
    for (std::size_t first = 0; first < layout_.rows; first += kTile) {
      Row16 tile[kTile];
      plain_->residual(r, first, tile);
      for (std::size_t j = 0; j < layout_.tile; ++j) {
        const Row16 point = wrap_sub(r[first + j], tile[j]);
        points[first + j] = high_bytes(wrap_mul(point, up));
      }
    }
    return failed_checks(points, lattice_.n, lattice_.digit, lattice_.check, layout_.frames);
  }

  I8 skipped_{};
  I8 retried_{};
  I8 failed_{};
  WindowProfile lattice_;
  bool has_lists_;
  int headroom_;
  std::size_t lanes_ = kLanes;
  std::unique_ptr<BlockQuantizer> plain_;
  const BlockLayout& layout_;
  ListShaper list_;
};

}  // namespace

std::unique_ptr<BlockQuantizer> make_quantizer(const SclLattice& lattice,
                                               QuantizerSettings settings, const Scratch& scratch) {
  if (lattice.view().check == nullptr) {
    return std::make_unique<ListShaper>(lattice, settings.frac_bits, scratch.layout(),
                                        scratch.plane(0));
  }
  return std::make_unique<AdaptiveDecoder>(lattice, settings, scratch);
}

}  // namespace cfma::CFMA_ISA
