#include "guard/identification/equalizer.hpp"

#include <algorithm>
#include <cmath>

#include "guard/averages.hpp"
#include "guard/shape.hpp"

namespace physmark::detail {

EqualizerDesign::EqualizerDesign(const Shape& shape)
    : shape_(shape),
      white_echo_(Matrix::Zero(shape.lags * shape.inputs, shape.outputs)),
      echo_(white_echo_),
      weighted_echo_(echo_),
      factor_(Vector::Zero(SlicedCholesky::entries(shape.lags * shape.outputs, shape.inputs))),
      filter_(Matrix::Zero(shape.lags * shape.outputs, shape.inputs)),
      result_(shape) {}

void EqualizerDesign::start(const ArxModel& model, const WatermarkSpectrum& spectrum) noexcept {
  // The steps after the echo has ended still tell what the later watermarks were.
  const Index length = model.exists() && spectrum.colour[0] < 1.0 ? shape_.lags : 2 * model.lags;
  result_.rows = std::min(length, shape_.lags) * shape_.outputs;
  result_.tail.setZero();
  result_.efficiency = 1.0;
  result_.usual_loudness = 1.0 + model.echo_energy / static_cast<double>(shape_.outputs);
  readable_energy_ = 0.0;
  // With no echo, the rows times the fitted energy would be χ², with a degree of freedom for each
  // weight.
  const auto weights = static_cast<double>(model.channels() * model.lags);
  const double chance =
      weights + kLargestError * std::sqrt(2.0 * weights) + square(kLargestError) / 2.0;
  for (Index j = 0; j < shape_.inputs; ++j) {
    result_.inputs[static_cast<std::size_t>(j)] = {
        .power = spectrum.covariance(j, j),
        .sure_energy = model.rows > 0.0 ? -chance / model.rows : 0.0};
  }
  if (result_.rows > 0) result_.weights.col((result_.rows - 1) / Lane::kWidth).setZero();
}

void EqualizerDesign::run(Slices& slices, const ArxModel& model,
                          const WatermarkSpectrum& spectrum) noexcept {
  const Index m = shape_.outputs;
  const Index p = shape_.inputs;
  slices.piece(kCallWork, [&] { start(model, spectrum); });
  const Index rows = result_.rows;
  slices.items(rows, 2 * p * m + kCallWork / 4, [&](Index row) { whiten_row(row, model); });
  slices.items(rows, 2 * p * (p + shape_.lags) + kCallWork / 4,
               [&](Index row) { filter_row(row, model, spectrum); });

  const SlicedCholesky factor(factor_, rows, p);
  factor.factor(slices, shape_.lags * p / 4 + 2 * kWorkPerEntry, [&](Index i, Index j) {
    if (i >= rows) return row_of(echo_, j)[i - rows];
    return interference(i, j) + (i == j ? 1.0 : 0.0);
  });
  factor.solve(slices, rows, filter_);

  slices.items(rows, 4 * kWorkPerEntry * p, [&](Index row) {
    const auto echo = row_of(echo_, row);
    for (Index j = 0; j < p; ++j) result_.set(row, j, filter_(row, j), echo[j]);
    readable_energy_ += filter_.row(row).dot(row_of(weighted_echo_, row));
    if (row + 1 == rows && readable_energy_ < model.echo_energy) {
      result_.efficiency = readable_energy_ / model.echo_energy;
    }
  });
}

void EqualizerDesign::complete(const ArxModel& model, const WatermarkSpectrum& spectrum) noexcept {
  Slices::complete([&](Slices& slices) { run(slices, model, spectrum); });
}

void EqualizerDesign::whiten_row(Index row, const ArxModel& model) noexcept {
  const Index m = shape_.outputs;
  const Index p = shape_.inputs;
  const Index lag = row / m;
  auto white = row_of(white_echo_, row);
  white.setZero();
  for (Index i = 0; i <= row % m && lag < model.lags; ++i) {
    white += model.whitener(i, row % m) * model.watermark_weights.col(i).segment(lag * p, p);
  }
  for (Index j = 0; j < p; ++j) {
    Equalizer::Input& input = result_.inputs[static_cast<std::size_t>(j)];
    const double part = square(white[j]) * input.power;
    if (part > input.peak) input.arrival = model.dead_times[j] + lag;
    input.peak = std::max(input.peak, part);
    input.energy += part;
    input.sure_energy += part;
  }
}

void EqualizerDesign::filter_row(Index row, const ArxModel& model,
                                 const WatermarkSpectrum& spectrum) noexcept {
  const Index m = shape_.outputs;
  const Index p = shape_.inputs;
  const auto weaker = [](const auto& a, const auto& b) { return a.energy < b.energy; };
  const auto& inputs = result_.inputs;
  const Index main = std::max_element(inputs.begin(), inputs.end(), weaker) - inputs.begin();
  for (Index j = 0; j < p; ++j) {
    const bool read = !spectrum.shares_signs || model.dead_times[j] == model.dead_times[main];
    row_of(white_echo_, row)[j] *= read ? model.shrinkage : 0.0;
  }
  auto echo = row_of(echo_, row);
  auto mean = result_.tail.col(row % m);
  echo = -mean;
  for (Index k = 0; k <= (spectrum.colour[0] < 1.0 ? row / m : 0); ++k) {
    echo += spectrum.colour[k] * row_of(white_echo_, row - k * m);
  }
  mean += kMeanRate * echo;
  auto weighted = row_of(weighted_echo_, row);
  for (Index j = 0; j < p; ++j) weighted[j] = dot(&spectrum.covariance(0, j), echo.data(), p);
}

double EqualizerDesign::interference(Index row, Index other) const {
  // Each watermark after the one that is read adds the product of its echo in the two rows.
  const Index m = shape_.outputs;
  const Index p = shape_.inputs;
  return dot(&weighted_echo_((row / m - other / m) * p, row % m), &echo_(0, other % m),
             other / m * p);
}

}  // namespace physmark::detail
