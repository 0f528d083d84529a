#include "guard/identification/equalizer.hpp"

#include <algorithm>
#include <cmath>

#include "guard/averages.hpp"
#include "guard/shape.hpp"

namespace physmark::detail {

EqualizerDesign::EqualizerDesign(const Shape& shape)
    : shape_(shape),
      white_echo_(Matrix::Zero(shape.inputs, shape.lags * shape.outputs)),
      echo_(white_echo_),
      weighted_echo_(echo_),
      interference_(Matrix::Zero(shape.lags * shape.outputs, shape.outputs)),
      factor_(shape.lags * shape.outputs, shape.inputs),
      filter_(echo_),
      result_(shape) {}

Index EqualizerDesign::main_dead_time(const ArxModel& model, const WatermarkSpectrum& spectrum) {
  const Index p = model.dead_times.size();
  Index dead_time = 0;
  double most = -1.0;
  for (Index j = 0; j < p; ++j) {
    double energy = 0.0;
    for (Index lag = 0; lag < model.lags; ++lag) {
      energy += model.watermark_weights.row(lag * p + j)
                    .cwiseProduct(model.whitener.diagonal().transpose())
                    .squaredNorm();
    }
    energy *= spectrum.covariance(j, j);
    if (energy > most) dead_time = model.dead_times[j];
    most = std::max(most, energy);
  }
  return dead_time;
}

void EqualizerDesign::start(const ArxModel& model, const WatermarkSpectrum& spectrum) noexcept {
  only_dead_time_.reset();
  if (spectrum.shares_signs && model.longest_dead_time > 0) {
    only_dead_time_ = main_dead_time(model, spectrum);
  }
  // The steps after the echo has ended still tell what the later watermarks were.
  const Index length = model.exists() && spectrum.colour[0] < 1.0 ? shape_.lags : 2 * model.lags;
  rows_ = std::min(length, shape_.lags) * shape_.outputs;
  factor_.start(rows_, shape_.inputs);
  result_.rows = rows_;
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
  for (Index row = rows_; row < padded(rows_); ++row) {
    for (Index j = 0; j < shape_.inputs; ++j) result_.set(row, j, 0.0, 0.0);
  }
  phase_ = rows_ > 0 ? Phase::whiten : Phase::done;
  position_ = 0;
}

bool EqualizerDesign::advance(const ArxModel& model, const WatermarkSpectrum& spectrum,
                              Index allowance) noexcept {
  for (Index work = 0; work < allowance && phase_ != Phase::done;) {
    if (phase_ == Phase::whiten) {
      work += whiten_row(model, spectrum);
    } else {
      work += phase_ == Phase::factor ? factor_column(model) : solve_row(model);
    }
  }
  return phase_ == Phase::done;
}

void EqualizerDesign::complete(const ArxModel& model, const WatermarkSpectrum& spectrum) noexcept {
  start(model, spectrum);
  while (phase_ != Phase::done) advance(model, spectrum, shape_.work_per_step());
}

Index EqualizerDesign::whiten_row(const ArxModel& model,
                                  const WatermarkSpectrum& spectrum) noexcept {
  const Index row = position_++;
  const Index lag = row / shape_.outputs;
  const Index p = shape_.inputs;
  auto white = white_echo_.col(row);
  white.setZero();
  if (lag < model.lags) {
    white.noalias() =
        model.watermark_weights.middleRows(lag * p, p) * model.whitener.col(row % shape_.outputs);
    for (Index j = 0; j < p; ++j) {
      Equalizer::Input& input = result_.inputs[static_cast<std::size_t>(j)];
      const double part = square(white[j]) * input.power;
      if (part > input.peak) input.arrival = model.dead_times[j] + lag;
      input.peak = std::max(input.peak, part);
      input.energy += part;
      input.sure_energy += part;
    }
    white *= model.shrinkage;
    if (only_dead_time_) white = (model.dead_times.array() == *only_dead_time_).select(white, 0.0);
  }
  echo_.col(row) = spectrum.colour[0] * white;
  for (Index k = 1; k <= lag && spectrum.colour[0] < 1.0; ++k) {
    echo_.col(row) += spectrum.colour[k] * white_echo_.col(row - k * shape_.outputs);
  }
  auto mean = result_.tail.col(row % shape_.outputs);
  echo_.col(row) -= mean;
  mean += kMeanRate * echo_.col(row);
  weighted_echo_.col(row).noalias() = spectrum.covariance * echo_.col(row);
  if (position_ == rows_) {
    phase_ = Phase::factor;
    position_ = 0;
  }
  return 2 * p * (shape_.outputs + p) + kCallWork;
}

Index EqualizerDesign::factor_column(const ArxModel& model) noexcept {
  if (factor_.looking_ahead()) return factor_.look_ahead();
  const Index j = position_++;
  const Index m = shape_.outputs;
  const Index height = rows_ - j;
  // One step further on, the same later watermarks interfere, and one more.
  auto interference = interference_.col(j % m).head(height);
  if (j < m) {
    interference.setZero();
  } else {
    interference.noalias() +=
        weighted_echo_.middleCols(j - m, height).transpose() * echo_.col(j - m);
  }
  auto column = factor_.column(j);
  column.head(height) = interference;
  column[0] += 1.0 + kEchoLeak * model.echo_energy / static_cast<double>(m);
  column.tail(shape_.inputs) = echo_.col(j);
  factor_.eliminate(j);
  if (position_ == rows_) phase_ = Phase::solve;
  return factor_.elimination_work(j) + height * (shape_.inputs + 8);
}

Index EqualizerDesign::solve_row(const ArxModel& model) noexcept {
  const Index row = --position_;
  filter_.col(row) = factor_.targets(row);
  const Index work = factor_.back_substitute(row, rows_, filter_, shape_.inputs);
  for (Index j = 0; j < shape_.inputs; ++j) result_.set(row, j, filter_(j, row), echo_(j, row));
  readable_energy_ += filter_.col(row).dot(weighted_echo_.col(row));
  if (row == 0) {
    if (readable_energy_ < model.echo_energy)
      result_.efficiency = readable_energy_ / model.echo_energy;
    phase_ = Phase::done;
  }
  return work + kWorkPerEntry * shape_.inputs;
}

}  // namespace physmark::detail
