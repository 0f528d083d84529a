#include "detector/engine.hpp"

#include <algorithm>
#include <limits>
#include <stdexcept>
#include <utility>

#include "common/checkpoint.hpp"
#include "common/products.hpp"
#include "detector/usable_reading.hpp"

namespace physmark::detail {

DetectorEngine::DetectorEngine(LinearSystem response, const GaussianWatermark& watermark,
                               const Matrix& decorrelator, const Vector& signal_to_noise)
    : response_(std::move(response)),
      watermark_(watermark),
      decorrelator_(decorrelator),
      replay_weight_((1 + signal_to_noise.array()).inverse()),
      window_(Matrix::Zero(decorrelator.cols(), 2)),
      decorrelated_(decorrelator.rows(), 2) {
  if (response_.n_inputs() != watermark_.sources().size() || n_outputs() == 0 ||
      window_.rows() == 0 || window_.rows() % n_outputs() != 0 ||
      decorrelator.rows() != replay_weight_.size()) {
    throw std::invalid_argument("The detector's matrices must agree in size.");
  }
}

std::span<const double> DetectorEngine::step(std::span<const double> y) noexcept {
  push_reading(y);
  ++steps_;
  statistic_ = likelihood_ratio();

  const std::span<const double> watermark = watermark_.draw();
  response_.advance(watermark_.sources());
  return watermark;
}

void DetectorEngine::push_reading(std::span<const double> y) noexcept {
  const Index m = n_outputs();
  const Index kept = window_.rows() - m;
  double* const readings = window_.col(0).data();
  double* const residuals = window_.col(1).data();
  if (kept > 0) {
    std::shift_left(readings, readings + window_.rows(), m);
    std::shift_left(residuals, residuals + window_.rows(), m);
  }
  if (!is_usable_reading(y, m)) {
    ++skipped_;
    tainted_steps_ = window_.rows() / m;
    return;
  }
  tainted_steps_ = std::max<Index>(tainted_steps_ - 1, 0);
  response_.read(window_.col(1).tail(m));
  for (Index i = 0; i < m; ++i) {
    readings[kept + i] = y[static_cast<std::size_t>(i)];
    residuals[kept + i] = readings[kept + i] - residuals[kept + i];
  }
}

double DetectorEngine::likelihood_ratio() noexcept {
  if (tainted_steps_ > 0) return kNoStatistic;
  const bool filling = std::cmp_less(steps_, window_.rows()) &&
                       std::cmp_less(steps_, window_.rows() / n_outputs());  // seldom divides
  if (filling || decorrelator_.rows() == 0) return 0;
  multiply(decorrelator_.in(), {window_.data(), 1, window_.rows()}, decorrelated_.out());
  const Eigen::Map<const Vector> replayed(decorrelated_.column(0), decorrelated_.rows());
  const Eigen::Map<const Vector> healthy(decorrelated_.column(1), decorrelated_.rows());
  return (healthy.cwiseAbs2() - replayed.cwiseAbs2().cwiseProduct(replay_weight_)).sum();
}

template <class Self, class Archive>
void DetectorEngine::serialize(Self& self, Archive& archive) {
  constexpr std::uint64_t kMostSteps = std::numeric_limits<std::int64_t>::max();
  archive.numbers(self.response_.state().data(), self.response_.n_states());
  archive.numbers(self.window_);
  archive.integer(self.tainted_steps_, Index{0}, self.window_.rows());
  archive.integer(self.steps_, std::uint64_t{0}, kMostSteps);
  archive.integer(self.skipped_, std::uint64_t{0}, kMostSteps);
  GaussianWatermark::serialize(self.watermark_, archive);
}

std::vector<std::byte> DetectorEngine::save_state() const {
  CheckpointWriter writer(CheckpointKind::detector);
  serialize(*this, writer);
  return writer.finish();
}

void DetectorEngine::restore_state(std::span<const std::byte> bytes) {
  CheckpointReader reader(bytes, CheckpointKind::detector);
  serialize(*this, reader);
  reader.finish();
  statistic_ = likelihood_ratio();
}

}  // namespace physmark::detail
