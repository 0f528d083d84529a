#include "guard/screening/setpoint_response.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "guard/averages.hpp"

namespace physmark::detail {
namespace {

/// The rate of each lag in the chain over that of the one before. The last takes 244 frames.
/// Fitted on the working loops.
constexpr double kLagRatio = 0.4;
/// A regressor below this share of its set point's largest change counts as zero. Derived: far
/// below any sensor's resolution.
constexpr double kNegligibleTerm = 1e-7;
/// A set point this many times its peak is wild. Derived: that covers the codes for a bad value,
/// such as −9999, on a range of 0 to 100.
constexpr double kWildSetpoint = 30.0;
/// What the sums keep on each frame in which a regressor is not zero (ratio). Fitted on the working
/// loops.
constexpr double kSetpointMemory = 1.0 - 1.0 / 16384;

}  // namespace

SetpointResponse::SetpointResponse(Index n_outputs, Index n_setpoints)
    : setpoints_(static_cast<std::size_t>(n_setpoints)),
      values_(n_setpoints),
      means_(n_setpoints),
      last_readings_(n_setpoints > 0 ? n_outputs : 0),
      terms_(kTerms, n_setpoints),
      explained_(last_readings_.size()),
      energy_(terms_.size()),
      triangle_(terms_.size(), terms_.size()),
      weights_(terms_.size(), last_readings_.size()),
      orthogonal_(terms_.size()),
      step_sizes_(terms_.size()) {
  forget();
  explained_.setZero();
}

void SetpointResponse::forget() noexcept {
  std::fill(setpoints_.begin(), setpoints_.end(), Setpoint{});
  values_.setConstant(kUnknown);
  means_.take();
  last_readings_.setConstant(kUnknown);
  energy_.setZero();
  for (Matrix* values : {&terms_, &triangle_, &weights_}) values->setZero();
}

void SetpointResponse::take(std::span<const double> setpoints, Index hold) noexcept {
  const double rate = kScaleRate / static_cast<double>(hold);
  for (std::size_t j = 0; j < setpoints_.size(); ++j) {
    Setpoint& own = setpoints_[j];
    const double value = setpoints.size() == setpoints_.size() ? setpoints[j] : kUnknown;
    double& last = values_[static_cast<Index>(j)];
    const double size = std::abs(value);
    const bool wild = own.peak > 0.0 && size > kWildSetpoint * own.peak;
    if (size < kLargestValue && !wild && value != last) {
      own.peak = std::max(own.peak, size);
      // One that only comes to rest near zero is of the same scale still.
      own.dwarfed = kOutOfScale * size < own.peak && (own.dwarfed || size > std::abs(last));
      last = value;
    }
    // Values of another scale that keep coming are the true ones, and the fit is of no use to them.
    const bool foreign = own.dwarfed || (wild && size < kLargestValue);
    exponential_average(own.foreign_share, foreign ? 1.0 : 0.0, rate);
    if (own.foreign_share > 1.0 / 3) return forget();
  }
  means_.add({values_.data(), setpoints_.size()});
}

void SetpointResponse::update(std::span<const double> readings, const Sensors& sensors) noexcept {
  const bool moving = filter();
  // A prediction from regressors unlike any before is mostly noise, and is shrunk.
  const double trust = moving ? rotate() : 0.0;
  const bool whole = std::ssize(readings) == explained_.size();
  for (Index i = 0; i < explained_.size(); ++i) {
    const double reading = whole ? readings[static_cast<std::size_t>(i)] : kUnknown;
    double error = reading - std::exchange(last_readings_[i], reading);
    if (!moving) continue;
    auto weights = weights_.col(i);
    const double predicted = trust * orthogonal_.dot(weights);
    if (!(std::abs(predicted) < kLargestValue)) return forget();
    if (sensors.filter(i).in_scale(predicted)) explained_[i] += predicted;
    if (!sensors.filter(i).in_scale(error)) continue;
    for (Index k = 0; k < weights.size(); ++k) {
      error -= orthogonal_[k] * weights[k];
      weights[k] += step_sizes_[k] * error;
    }
  }
}

bool SetpointResponse::filter() noexcept {
  bool moving = false;
  for (Index j = 0; const double mean : means_.take()) {
    Setpoint& own = setpoints_[static_cast<std::size_t>(j)];
    double change = mean - std::exchange(own.last_mean, mean);
    if (!(std::abs(change) > 1.0 / kLargestValue)) change = 0.0;
    own.largest_change = std::max(own.largest_change, std::abs(change));

    auto terms = terms_.col(j++);
    terms[1] = std::exchange(terms[0], change);
    double rate = 1.0;
    for (Index k = 2; k < kTerms; ++k) {
      rate *= kLagRatio;
      terms[k] += rate * (terms[k - 1] - terms[k]);
      if (std::abs(terms[k]) < kNegligibleTerm * rate * own.largest_change) terms[k] = 0.0;
    }
    moving |= (terms.array() != 0.0).any();
  }
  return moving;
}

double SetpointResponse::rotate() noexcept {
  orthogonal_ = terms_.reshaped();
  const Index size = orthogonal_.size();
  double weight = 1.0;
  for (Index k = 0; k < size; ++k) {
    const double term = orthogonal_[k];
    const double least =
        square(kNegligibleTerm * setpoints_[static_cast<std::size_t>(k / kTerms)].largest_change);
    const double before = std::max(kSetpointMemory * energy_[k], least);
    energy_[k] = before + weight * square(term);
    step_sizes_[k] = 0.0;
    if (term == 0.0 || !(energy_[k] > 0.0)) continue;
    const double inverse = 1.0 / energy_[k];
    step_sizes_[k] = weight * term * inverse;
    weight *= before * inverse;
    double* row = &triangle_(0, k);
    for (Index later = k + 1; later < size; ++later) {
      orthogonal_[later] -= term * row[later];
      row[later] += step_sizes_[k] * orthogonal_[later];
    }
  }
  return weight;
}

}  // namespace physmark::detail
