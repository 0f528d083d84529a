#include "guard/watermark/colour.hpp"

#include <algorithm>
#include <cmath>
#include <numbers>

#include "guard/averages.hpp"
#include "guard/shape.hpp"
#include "guard/watermark/response_cost.hpp"

namespace physmark::detail {
namespace {

/// The radii of the bank's poles. These six are fitted on the published models and random plants.
constexpr std::array kPoleRadii{0.4, 0.65, 0.85};
/// The number of angles at each radius.
constexpr Index kPoleAngles = 12;
/// The position of the zero that half of the bank's filters have.
constexpr double kNotch = 0.9;
/// The factor by which the best filter's merit must beat the present one's.
constexpr double kLeastColourGain = 1.02;
/// The share of the way to it that one redesign goes.
constexpr double kColourStep = 0.3;
/// The share of the signal-to-noise ratio in its band with which an echo masks its own signs.
constexpr double kMasking = 0.5;

void autocorrelate(ConstVectorRef filter, VectorRef result) {
  const Index taps = filter.size();
  for (Index lag = 0; lag < taps; ++lag) {
    result[lag] = filter.head(taps - lag).dot(filter.tail(taps - lag));
  }
}

/// The first taps of (1 − zero·q⁻¹) over a pair of poles, scaled to unit energy.
void resonate(double radius, double angle, double zero, VectorRef filter) {
  for (Index k = 0; k < filter.size(); ++k) {
    filter[k] = k == 0 ? 1.0 : 2.0 * radius * std::cos(angle) * filter[k - 1];
    if (k == 1) filter[k] -= zero;
    if (k > 1) filter[k] -= square(radius) * filter[k - 2];
  }
  filter.normalize();
}

Matrix make_bank(Index taps) {
  Matrix bank(taps, 2 * (1 + std::ssize(kPoleRadii) * kPoleAngles));
  Index next = 0;
  for (const double zero : {0.0, kNotch}) {
    resonate(0.0, 0.0, zero, bank.col(next++));
    for (const double radius : kPoleRadii) {
      for (Index i = 0; i < kPoleAngles; ++i) {
        const double share = (static_cast<double>(i) + 0.5) / kPoleAngles;
        resonate(radius, share * std::numbers::pi, zero, bank.col(next++));
      }
    }
  }
  return bank;
}

}  // namespace

ColourDesign::ColourDesign(const Shape& shape)
    : shape_(shape),
      bank_(make_bank(shape.lags)),
      bank_autocorrelations_(bank_),
      uncertainty_(Vector::Unit(shape.lags, 0)),
      echo_energy_(uncertainty_),
      cost_(uncertainty_),
      rows_(uncertainty_),
      work_(uncertainty_),
      signature_(Vector::Zero(shape.lags * shape.outputs)),
      response_(shape.outputs, shape.lags),
      term_(Vector::Zero(shape.outputs)),
      weighted_(term_) {
  for (Index i = 0; i < bank_.cols(); ++i) {
    autocorrelate(bank_.col(i), bank_autocorrelations_.col(i));
  }
}

bool ColourDesign::advance(const Given& given, Vector& colour, Index allowance) noexcept {
  for (Index work = 0; work < allowance;) {
    if (phase_ == Phase::rows) {
      work += measure_rows(given);
    } else if (phase_ == Phase::echo) {
      work += measure_echo(given);
    } else if (phase_ == Phase::response) {
      work += add_response(given);
    } else if (position_ < bank_.cols()) {
      const double found = merit(bank_autocorrelations_.col(position_), given.budget);
      if (position_ == 0 || found > best_merit_) {
        best_merit_ = found;
        best_ = position_;
      }
      ++position_;
      work += 3 * shape_.lags + kCallWork / 4;
    } else {
      autocorrelate(colour, work_);
      if (best_merit_ > kLeastColourGain * std::max(0.0, merit(work_, given.budget))) {
        colour += kColourStep * (bank_.col(best_) - colour);
        colour.normalize();
      }
      return true;
    }
  }
  return false;
}

Index ColourDesign::measure_rows(const Given& given) noexcept {
  const Index p = shape_.inputs;
  rows_.setZero();
  // Each input's own autocorrelation will do: all pass the same filter.
  for (Index j = 0; j < p; ++j) {
    const Index first = shape_.watermark_column(1, j);
    const double weight = square(given.direction[j]) / square(given.gram(first, first));
    for (Index lag = 0; lag < shape_.lags && std::isfinite(weight); ++lag) {
      rows_[lag] += weight * given.gram(first + lag * p, first);
    }
  }
  invert_rows(given.model.lags);
  phase_ = Phase::echo;
  return shape_.work_per_step();
}

/// Sums each diagonal of the inverse of the rows' Toeplitz matrix, by Levinson's recursion and the
/// Gohberg–Semencul formula. The weights' errors have that inverse for their covariance.
void ColourDesign::invert_rows(Index lags) noexcept {
  Vector& predictor = work_;
  predictor = Vector::Unit(shape_.lags, 0);
  double error = 1.0;
  for (Index order = 1; order < lags; ++order) {
    const double reflection =
        -predictor.head(order).dot(rows_.segment(1, order).reverse()) / (rows_[0] * error);
    if (!(std::abs(reflection) < 1.0)) break;
    for (Index i = 0; 2 * i <= order; ++i) {
      const double low = predictor[i];
      const double high = predictor[order - i];
      predictor[i] = low + reflection * high;
      predictor[order - i] = high + reflection * low;
    }
    error *= 1.0 - square(reflection);
  }
  uncertainty_.setZero();
  for (Index lag = 0; lag < lags; ++lag) {
    for (Index i = 0; i + lag < lags; ++i) {
      uncertainty_[lag] +=
          static_cast<double>(lags - lag - 2 * i) * predictor[i] * predictor[i + lag];
    }
  }
  uncertainty_ *= 2.0 / (error * static_cast<double>(lags));
  uncertainty_[0] *= 0.5;
}

Index ColourDesign::measure_echo(const Given& given) noexcept {
  const Index m = shape_.outputs;
  const Index rows = given.model.lags * m;
  signature_.head(rows).noalias() = given.signature.topRows(rows) * given.direction;
  echo_energy_.setZero();
  for (Index lag = 0; lag < given.model.lags; ++lag) {
    echo_energy_[lag] =
        (lag == 0 ? 1.0 : 2.0) *
        signature_.head(rows - lag * m).dot(signature_.segment(lag * m, rows - lag * m));
  }
  echo_energy_ -= given.model.likely_error() * given.weight_variance * uncertainty_;

  const auto slow_steps = static_cast<double>(shape_.slow_steps());
  for (Index lag = 0; lag < shape_.lags; ++lag) {
    cost_[lag] = 2.0 * given.slow_cost * (1.0 - static_cast<double>(lag) / slow_steps);
  }
  const Index p = shape_.inputs;
  cost_[0] = given.slow_cost +
             given.direction.dot(given.cost.bottomRightCorner(p, p).lazyProduct(given.direction));
  response_.clear();
  position_ = small_terms_ = 0;
  phase_ = Phase::response;
  return shape_.work_per_step();
}

Index ColourDesign::add_response(const Given& given) noexcept {
  const Index m = shape_.outputs;
  const Index lag = position_++;
  given.model.continue_response(response_.last(given.model.lags), term_);
  for (Index j = 0; j < shape_.inputs; ++j) {
    given.model.add_impulse(lag, j, given.direction[j], term_);
  }
  response_.push(term_.data());
  for (Index i = 0; i < m; ++i) weighted_[i] = given.cost.col(i).head(m).dot(term_);
  const Eigen::Map<const Matrix> terms(response_.last(shape_.lags).data(), m, shape_.lags);
  const double energy = weighted_.dot(term_);
  cost_.noalias() += 2.0 * terms.transpose().lazyProduct(weighted_);
  cost_[0] -= energy;
  if (lag < shape_.lags) {
    const auto cross = given.cost.topRightCorner(m, shape_.inputs);
    cost_[lag] += 2.0 * term_.dot(cross.lazyProduct(given.direction));
  }
  const bool matters = energy * static_cast<double>(lag + 1) > kTailShare * cost_[0];
  small_terms_ = matters ? 0 : small_terms_ + 1;
  if (given.model.response_ended(lag, small_terms_) || lag == kMostTerms ||
      !(cost_[0] < square(kLargestValue))) {
    phase_ = Phase::search;
    position_ = 0;
  }
  return m * (m * (given.model.lags + 1) + 2 * (shape_.lags + shape_.inputs) + 32) + kCallWork;
}

double ColourDesign::merit(ConstVectorRef autocorrelation, double budget) const {
  const double cost = cost_.dot(autocorrelation);
  const double signal_to_noise = budget * echo_energy_.dot(autocorrelation) / cost;
  if (!(cost > 0.0 && signal_to_noise > 0.0)) return 0.0;
  // A strong echo in a narrow band is worth less: it masks its own signs, and a replay may match
  // it.
  const double narrowness = 2.0 * autocorrelation.squaredNorm() - 1.0;
  return std::log1p(kMasking * narrowness * signal_to_noise) / narrowness;
}

double ColourDesign::novelty(const Vector& colour) noexcept {
  autocorrelate(colour, work_);
  return uncertainty_.dot(work_);
}

double ColourDesign::slow_power(const Vector& colour, Index steps) {
  double sum = 0.0;
  double energy = 0.0;
  for (Index k = 0; k < steps + colour.size(); ++k) {
    if (k < colour.size()) sum += colour[k];
    if (k >= steps) sum -= colour[k - steps];
    energy += square(sum);
  }
  return energy / static_cast<double>(steps);
}

}  // namespace physmark::detail
