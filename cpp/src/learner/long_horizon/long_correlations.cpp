#include "learner/long_horizon/long_correlations.hpp"

#include <algorithm>
#include <cmath>

#include "common/products.hpp"

namespace physmark::detail {
namespace {

void copy_column(const PaddedMatrix& column, double* to) {
  for (Index i = 0; i < column.stride(); i += Lane::kWidth) {
    Lane::load(column.column(0) + i).store(to + i);
  }
}

}  // namespace

LongCorrelations::LongCorrelations(const LearnerSettings& settings)
    : lags_(settings.lags),
      fading_rate_(settings.fading_rate()),
      correlator_(settings.n_outputs, settings.n_inputs, lags_,
                  static_cast<Index>(settings.refit_every)),
      sums_(settings.n_outputs, lags_ * settings.n_inputs),
      input_sums_(settings.n_inputs, settings.n_inputs),
      noise_(settings.n_outputs, settings.memory),
      last_watermark_(settings.n_inputs, 1),
      history_(settings.n_inputs, LearnerSettings::kHistoryInLags * lags_),
      block_(settings.n_outputs, correlator_.most_readings()),
      used_readings_(block_),
      used_residuals_(block_),
      used_watermarks_(settings.n_inputs, block_.cols()) {}

void LongCorrelations::add_reading(const PaddedMatrix& reading,
                                   const PaddedMatrix& residual) noexcept {
  copy_column(reading, block_.column(waiting_));
  copy_column(reading, used_readings_.column(used_));
  copy_column(residual, used_residuals_.column(used_));
  copy_column(last_watermark_, used_watermarks_.column(used_));
  ++used_;
  end_reading();
}

void LongCorrelations::skip_reading() noexcept {
  std::fill_n(block_.column(waiting_), block_.stride(), 0.0);
  end_reading();
}

void LongCorrelations::end_reading() noexcept {
  history_.push(last_watermark_.column(0));
  if (++waiting_ == block_.cols()) catch_up();
}

void LongCorrelations::catch_up() noexcept {
  if (waiting_ == 0) return;
  const double kept = std::exp(-fading_rate_ * static_cast<double>(waiting_));
  correlator_.add_readings(block_.in().slice(0, waiting_), history_.from_age(0), kept, sums_);
  add_product(used_watermarks_.in().slice(0, used_), used_watermarks_.weights().transposed(),
              input_sums_.out());
  input_sums_.assign(input_sums_, kept);
  noise_.add_residuals(used_residuals_.out().slice(0, used_), used_readings_.out().slice(0, used_),
                       count());
  weights_.add(used_);
  weights_.fade(kept);
  waiting_ = used_ = 0;
}

NoiseEstimator LongCorrelations::current_noise() const {
  NoiseEstimator noise = noise_;
  PaddedMatrix residuals = used_residuals_;
  PaddedMatrix readings = used_readings_;
  noise.add_residuals(residuals.out().slice(0, used_), readings.out().slice(0, used_), count());
  return noise;
}

void LongCorrelations::forget_readings() noexcept {
  sums_.set_zero();
  input_sums_.set_zero();
  noise_.forget();
  waiting_ = used_ = 0;
  weights_ = {};
}

}  // namespace physmark::detail
