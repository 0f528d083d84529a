#include "detector/engine.hpp"

#include <algorithm>
#include <limits>
#include <stdexcept>
#include <utility>

#include "common/checkpoint.hpp"
#include "detector/usable_reading.hpp"

namespace physmark::detail {

DetectorEngine::DetectorEngine(LinearSystem response, const GaussianWatermark& watermark,
                               const Matrix& decorrelator, const Vector& signal_to_noise)
    : response_(std::move(response)),
      watermark_(watermark),
      axes_(decorrelator.transpose()),
      replay_weight_((1 + signal_to_noise.array()).inverse()),
      readings_(Vector::Zero(axes_.rows())),
      residuals_(readings_) {
  if (response_.n_inputs() != watermark_.sources().size() || n_outputs() == 0 ||
      axes_.rows() == 0 || axes_.rows() % n_outputs() != 0 ||
      axes_.cols() != replay_weight_.size()) {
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
  std::shift_left(readings_.data(), readings_.data() + readings_.size(), m);
  std::shift_left(residuals_.data(), residuals_.data() + residuals_.size(), m);
  if (!is_usable_reading(y, m)) {
    ++skipped_;
    tainted_steps_ = readings_.size() / m;
    return;
  }
  tainted_steps_ = std::max<Index>(tainted_steps_ - 1, 0);
  std::copy(y.begin(), y.end(), readings_.tail(m).data());
  response_.read(residuals_.tail(m));
  residuals_.tail(m) = readings_.tail(m) - residuals_.tail(m);
}

double DetectorEngine::likelihood_ratio() const noexcept {
  if (tainted_steps_ > 0) return kNoStatistic;
  if (std::cmp_less(steps_, readings_.size() / n_outputs())) return 0;
  double sum = 0;
  for (Index axis = 0; axis < axes_.cols(); ++axis) {
    const double healthy = axes_.col(axis).dot(residuals_);
    const double replayed = axes_.col(axis).dot(readings_);
    sum += healthy * healthy - replay_weight_[axis] * replayed * replayed;
  }
  return sum;
}

template <class Self, class Archive>
void DetectorEngine::serialize(Self& self, Archive& archive) {
  constexpr std::uint64_t kMostSteps = std::numeric_limits<std::int64_t>::max();
  archive.numbers(self.response_.state().data(), self.response_.n_states());
  archive.numbers(self.readings_);
  archive.numbers(self.residuals_);
  archive.integer(self.tainted_steps_, Index{0}, self.readings_.size());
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
