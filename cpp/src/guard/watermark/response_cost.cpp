#include "guard/watermark/response_cost.hpp"

#include <utility>

#include "guard/averages.hpp"
#include "guard/shape.hpp"

namespace physmark::detail {

ResponseCost::ResponseCost(const Shape& shape, Matrix cost)
    : shape_(shape),
      cost_(std::move(cost)),
      colour_(Vector::Unit(shape.lags, 0)),
      responses_(static_cast<std::size_t>(shape.inputs), LagWindow(shape.outputs, shape.lags)),
      term_(Matrix::Zero(shape.outputs, shape.inputs)),
      weighted_(Vector::Zero(shape.outputs)),
      result_(Matrix::Zero(shape.inputs, shape.inputs)),
      early_part_(result_) {}

void ResponseCost::start(const Vector& colour) noexcept {
  colour_ = colour;
  result_ = cost_.bottomRightCorner(shape_.inputs, shape_.inputs);
  lag_ = input_ = small_terms_ = 0;
  term_matters_ = false;
}

ResponseCost::Progress ResponseCost::advance(const ArxModel& model, Index allowance) noexcept {
  const Index m = shape_.outputs;
  const Index column_work = m * (m * (model.lags + 1) + shape_.inputs + 32) + kCallWork / 2;
  for (Index work = 0; work < allowance; work += column_work) {
    add_column(model);
    if (++input_ < shape_.inputs) continue;
    const Progress progress = end_term(model);
    if (progress != Progress::running) return progress;
  }
  return Progress::running;
}

void ResponseCost::add_column(const ArxModel& model) noexcept {
  const Index m = shape_.outputs;
  LagWindow& response = responses_[static_cast<std::size_t>(input_)];
  if (lag_ == 0) response.clear();
  auto column = term_.col(input_);
  model.continue_response(response.last(model.lags), column);
  if (lag_ < model.dead_times[input_] + model.lags + colour_.size()) {
    for (Index k = 0; k < colour_.size(); ++k)
      model.add_impulse(lag_ - k, input_, colour_[k], column);
  }
  response.push(column.data());

  for (Index i = 0; i < m; ++i) weighted_[i] = cost_.col(i).head(m).dot(column);
  for (Index j = 0; j <= input_; ++j) {
    double part = term_.col(j).dot(weighted_);
    if (j == input_) {
      term_matters_ |= part * static_cast<double>(lag_ + 1) > kTailShare * result_(j, j);
    }
    if (lag_ < colour_.size()) {
      part += colour_[lag_] * (term_.col(j).dot(cost_.col(m + input_).head(m)) +
                               column.dot(cost_.col(m + j).head(m)));
    }
    result_(input_, j) = result_(j, input_) += part;
  }
}

ResponseCost::Progress ResponseCost::end_term(const ArxModel& model) noexcept {
  input_ = 0;
  ++lag_;
  if (lag_ <= model.longest_dead_time + shape_.lags - shape_.lags / 4) early_part_ = result_;
  small_terms_ = std::exchange(term_matters_, false) ? 0 : small_terms_ + 1;
  if (!(result_.trace() < square(kLargestValue))) return Progress::diverged;
  if (lag_ >= colour_.size() && model.response_ended(lag_, small_terms_)) return Progress::done;
  return lag_ < kMostTerms ? Progress::running : Progress::diverged;
}

}  // namespace physmark::detail
