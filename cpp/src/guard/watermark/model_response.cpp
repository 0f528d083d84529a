#include "guard/watermark/model_response.hpp"

#include <cstddef>

#include "guard/averages.hpp"

namespace physmark::detail {
namespace {

/// The response ends when a tail as long as its head would add less than this share.
constexpr double kTailShare = 1e-3;
/// Its most terms. Derived: enough for a time constant of a few thousand frames.
constexpr Index kMostTerms = 8192;

}  // namespace

void LaggedEnergy::clear(Index taps) noexcept {
  taps_ = taps;
  sums_.setZero();
  columns_.clear();
}

void LaggedEnergy::add(Index input, const Vector& column) noexcept {
  columns_.push(column.data());
  const auto earlier = Matrix::Map(columns_.from_age(0), column.size(), taps_ * sums_.cols());
  sums_.col(input).head(earlier.cols()) += earlier.transpose().lazyProduct(column);
}

void LaggedEnergy::write_along(const Vector& direction, Vector& by_lag) const noexcept {
  for (Index lag = 0; lag < taps_; ++lag) {
    by_lag[lag] = (lag > 0 ? 2.0 : 1.0) *
                  at(lag).cwiseProduct(direction.lazyProduct(direction.transpose())).sum();
  }
}

void LaggedEnergy::write_for(const Vector& colour, Matrix& energy) const noexcept {
  energy.setZero();
  for (Index lag = 0; lag < taps_; ++lag) {
    const double weight = lag > 0 ? colour.head(taps_ - lag).dot(colour.tail(taps_ - lag)) : 0.5;
    energy += weight * (at(lag) + at(lag).transpose());
  }
}

ModelResponse::ModelResponse(const Shape& shape)
    : shape_(shape),
      responses_(static_cast<std::size_t>(shape.inputs), LagWindow(shape.outputs, shape.lags)),
      term_(Vector::Zero(shape.outputs)),
      column_(term_),
      cost_(shape),
      echo_(shape) {}

void ModelResponse::start(bool coloured) noexcept {
  taps_ = coloured ? shape_.lags : 1;
  lag_ = input_ = last_large_term_ = 0;
  cost_.clear(taps_);
  echo_.clear(taps_);
  for (LagWindow& response : responses_) response.clear();
}

ModelResponse::Progress ModelResponse::advance(const ArxFit& fit, const Cost& cost,
                                               Index allowance) noexcept {
  const ArxModel& model = fit.result();
  const Index m = shape_.outputs;
  const Index column_work = m * (m * (model.lags + 1) + shape_.inputs * taps_ + 32) + kCallWork / 2;
  // A fit cannot know of a response that far outlasts its rows, and following one would hold up the
  // next fit for thousands of frames. A given model has no rows.
  const Index known = model.longest_dead_time + model.lags + 2 * static_cast<Index>(model.rows);
  const Index most_terms = model.rows > 0.0 ? std::min(known, kMostTerms) : kMostTerms;
  for (Index work = 0; work < allowance; work += column_work) {
    add_column(fit, cost);
    if (!(cost_.of(input_) < square(kLargestValue)) || lag_ == most_terms)
      return Progress::diverged;
    if (++input_ < shape_.inputs) continue;
    input_ = 0;
    if (model.response_ended(lag_, lag_ - last_large_term_)) return Progress::done;
    ++lag_;
  }
  return Progress::running;
}

void ModelResponse::add_column(const ArxFit& fit, const Cost& cost) noexcept {
  const ArxModel& model = fit.result();
  const Index m = shape_.outputs;
  LagWindow& response = responses_[static_cast<std::size_t>(input_)];
  model.continue_response(response.last(model.lags), term_);
  model.add_impulse(lag_, input_, 1.0, term_);
  response.push(term_.data());
  column_.noalias() = cost.root.leftCols(m).lazyProduct(term_);
  if (lag_ == 0) column_ += cost.root.col(m + input_);
  cost_.add(input_, column_);
  const double total = cost.least(input_, input_) + cost_.of(input_);
  if (column_.squaredNorm() * static_cast<double>(lag_ + 1) > kTailShare * total) {
    last_large_term_ = lag_;
  }
  if (lag_ >= model.longest_dead_time + model.lags) return;
  const Index age = lag_ - model.dead_times[input_];
  column_.setZero();
  if (age >= 0 && age < model.lags) column_ = fit.signature().col(input_).segment(age * m, m);
  echo_.add(input_, column_);
}

}  // namespace physmark::detail
