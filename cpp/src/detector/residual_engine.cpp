#include "detector/residual_engine.hpp"

#include <limits>
#include <stdexcept>
#include <utility>

#include "common/checkpoint.hpp"
#include "detector/saved_state.hpp"
#include "detector/usable_reading.hpp"

namespace physmark::detail {

ResidualEngine::ResidualEngine(LinearSystem predictor, LinearSystem deaf_predictor,
                               const GaussianWatermark& watermark, const Matrix& decorrelator,
                               const Vector& signal_to_noise)
    : watermark_(watermark),
      filter_(std::move(predictor), decorrelator, watermark.sources().size()),
      deaf_filter_(std::move(deaf_predictor), decorrelator, watermark.sources().size()),
      replay_weight_((1 + signal_to_noise.array()).inverse()),
      zeros_(Vector::Zero(n_outputs())) {
  if (decorrelator.rows() != replay_weight_.size()) {
    throw std::invalid_argument("The detector's matrices must agree in size.");
  }
}

std::span<const double> ResidualEngine::step(std::span<const double> y) noexcept {
  const std::span<const double> watermark = watermark_.draw();
  const Vector& sources = watermark_.sources();
  if (is_usable_reading(y, n_outputs())) {
    filter_.step(y.data(), sources);
    deaf_filter_.step(zeros_.data(), sources);
    const auto residual = filter_.whitened();
    const auto shift = deaf_filter_.whitened();
    statistic_ =
        (residual.cwiseAbs2() - (residual - shift).cwiseAbs2().cwiseProduct(replay_weight_)).sum();
  } else {
    filter_.skip(sources);
    deaf_filter_.skip(sources);
    statistic_ = kNoStatistic;
    ++skipped_;
  }
  ++steps_;
  return watermark;
}

template <class Self, class Archive>
void ResidualEngine::serialize(Self& self, Archive& archive) {
  constexpr std::uint64_t kMostSteps = std::numeric_limits<std::int64_t>::max();
  ResidualFilter::serialize(self.filter_, archive);
  ResidualFilter::serialize(self.deaf_filter_, archive);
  serialize_value(archive, self.statistic_);
  archive.integer(self.steps_, std::uint64_t{0}, kMostSteps);
  archive.integer(self.skipped_, std::uint64_t{0}, kMostSteps);
  GaussianWatermark::serialize(self.watermark_, archive);
}

std::vector<std::byte> ResidualEngine::save_state() const {
  CheckpointWriter writer(CheckpointKind::detector);
  serialize(*this, writer);
  return writer.finish();
}

void ResidualEngine::restore_state(std::span<const std::byte> bytes) {
  CheckpointReader reader(bytes, CheckpointKind::detector);
  serialize(*this, reader);
  reader.finish();
}

}  // namespace physmark::detail
