#include "learner/long_horizon/long_correlations.hpp"

#include <algorithm>
#include <cmath>

namespace physmark::detail {

LongCorrelations::LongCorrelations(const LearnerSettings& settings)
    : lags_(settings.lags),
      fading_rate_(settings.fading_rate()),
      correlator_(settings.n_outputs, settings.n_inputs, lags_,
                  static_cast<Index>(settings.refit_every)),
      sums_(settings.n_outputs, lags_ * settings.n_inputs),
      input_sums_(settings.n_inputs, settings.n_inputs),
      last_watermark_(settings.n_inputs, 1),
      history_(settings.n_inputs, kHistoryInLags * lags_),
      block_(settings.n_outputs, correlator_.most_readings()) {}

void LongCorrelations::add_reading(const PaddedMatrix& reading) noexcept {
  for (Index i = 0; i < block_.stride(); i += Lane::kWidth) {
    Lane::load(reading.column(0) + i).store(block_.column(waiting_) + i);
  }
  const double* watermark = last_watermark_.column(0);
  const Columns sums = input_sums_.out();
  for (Index j = 0; j < sums.count; ++j) {
    const Lane weight = Lane::all(watermark[j]);
    double* column = sums.column(j);
    for (Index i = 0; i < sums.length; i += Lane::kWidth) {
      multiply_add(Lane::load(watermark + i), weight, Lane::load(column + i)).store(column + i);
    }
  }
  ++count_;
  weights_ += 1.0;
  squared_weights_ += 1.0;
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
  input_sums_.assign(input_sums_, kept);
  weights_ *= kept;
  squared_weights_ *= kept * kept;
  waiting_ = 0;
}

void LongCorrelations::forget_readings() noexcept {
  sums_.set_zero();
  input_sums_.set_zero();
  waiting_ = 0;
  count_ = 0;
  weights_ = squared_weights_ = 0.0;
}

}  // namespace physmark::detail
