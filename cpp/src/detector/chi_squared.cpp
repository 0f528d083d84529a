#include "detector/chi_squared.hpp"

#include <algorithm>
#include <limits>
#include <stdexcept>
#include <utility>

#include "common/checkpoint.hpp"
#include "detector/usable_reading.hpp"

namespace physmark::detail {

ChiSquaredEngine::ChiSquaredEngine(LinearSystem predictor, const GaussianWatermark& watermark,
                                   Matrix whitener, Index window)
    : watermark_(watermark),
      filter_(std::move(predictor), std::move(whitener), watermark.sources().size()) {
  if (window < 1) throw std::invalid_argument("The window must hold a reading.");
  squares_ = Vector::Zero(window);
}

std::span<const double> ChiSquaredEngine::step(std::span<const double> y) noexcept {
  const std::span<const double> watermark = watermark_.draw();
  double square = 0;
  if (is_usable_reading(y, n_outputs())) {
    filter_.step(y.data(), watermark_.sources());
    square = std::min(std::numeric_limits<double>::max(), filter_.whitened().squaredNorm());
    tainted_steps_ = std::max<Index>(tainted_steps_ - 1, 0);
  } else {
    filter_.skip(watermark_.sources());
    tainted_steps_ = squares_.size();
    ++skipped_;
  }
  squares_[slot_] = square;
  slot_ = slot_ + 1 == squares_.size() ? 0 : slot_ + 1;
  ++steps_;
  return watermark;
}

double ChiSquaredEngine::statistic() const noexcept {
  if (tainted_steps_ > 0) return kNoStatistic;
  // Summed afresh, since a running sum would keep the rounding error of one huge residual.
  return std::cmp_less(steps_, squares_.size()) ? 0 : squares_.sum();
}

template <class Self, class Archive>
void ChiSquaredEngine::serialize(Self& self, Archive& archive) {
  constexpr std::uint64_t kMostSteps = std::numeric_limits<std::int64_t>::max();
  ResidualFilter::serialize(self.filter_, archive);
  archive.numbers(self.squares_);
  archive.integer(self.tainted_steps_, Index{0}, self.squares_.size());
  archive.integer(self.steps_, std::uint64_t{0}, kMostSteps);
  archive.integer(self.skipped_, std::uint64_t{0}, kMostSteps);
  GaussianWatermark::serialize(self.watermark_, archive);
}

std::vector<std::byte> ChiSquaredEngine::save_state() const {
  CheckpointWriter writer(CheckpointKind::detector);
  serialize(*this, writer);
  return writer.finish();
}

void ChiSquaredEngine::restore_state(std::span<const std::byte> bytes) {
  CheckpointReader reader(bytes, CheckpointKind::detector);
  serialize(*this, reader);
  reader.finish();
  slot_ = static_cast<Index>(steps_ % static_cast<std::uint64_t>(squares_.size()));
}

}  // namespace physmark::detail
