#include "detector/residual_filter.hpp"

#include <algorithm>
#include <stdexcept>
#include <utility>

#include "common/products.hpp"

namespace physmark::detail {
namespace {

// Up to this many states and outputs together, the parts of a step take longer to set up than to
// compute, and one dense product is quicker.
constexpr Index kLargestWholeStep = 24;

}  // namespace

ResidualFilter::ResidualFilter(LinearSystem predictor, Matrix whitener, Index n_sources)
    : predictor_(std::move(predictor)),
      whitener_(std::move(whitener)),
      input_(Vector::Zero(n_sources + n_outputs())),
      results_(Vector::Zero(whitener_.rows())) {
  if (predictor_.n_inputs() != input_.size() || whitener_.cols() != n_outputs()) {
    throw std::invalid_argument("The detector's matrices must agree in size.");
  }
  if (predictor_.n_states() + n_outputs() <= kLargestWholeStep) {
    whole_step_ = whole_step();
    arguments_ = Vector::Zero(whole_step_->cols());
    results_ = Vector::Zero(whole_step_->stride());
  }
}

/// A step is linear, so each column is the step of a unit vector.
PaddedMatrix ResidualFilter::whole_step() {
  const Index n = predictor_.n_states();
  PaddedMatrix map(whitener_.rows() + n, input_.size() + n);
  for (Index column = 0; column < map.cols(); ++column) {
    const Vector unit = Vector::Unit(map.cols(), column);
    predictor_.state() = unit.tail(n);
    step_by_parts(unit.data(), unit.segment(n_outputs(), input_.size() - n_outputs()));
    std::copy_n(results_.data(), whitener_.rows(), map.column(column));
    std::copy_n(predictor_.state().data(), n, map.column(column) + whitener_.rows());
  }
  predictor_.state().setZero();
  return map;
}

void ResidualFilter::step(const double* y, const Vector& sources) noexcept {
  if (!whole_step_) {
    step_by_parts(y, sources);
    return;
  }
  const Index n = predictor_.n_states();
  double* const state = predictor_.state().data();
  double* argument = arguments_.data();
  argument = std::copy_n(y, n_outputs(), argument);
  argument = std::copy_n(sources.data(), sources.size(), argument);
  std::copy_n(state, n, argument);
  multiply(whole_step_->in(), Weights::column(arguments_.data()),
           {results_.data(), results_.size(), 1, results_.size()});
  std::copy_n(results_.data() + whitener_.rows(), n, state);
}

void ResidualFilter::step_by_parts(const double* y, const Vector& sources) noexcept {
  auto residual = input_.tail(n_outputs());
  predictor_.read(residual);
  residual = Eigen::Map<const Vector>(y, n_outputs()) - residual;
  results_.noalias() = whitener_ * residual;
  input_.head(sources.size()) = sources;
  predictor_.advance(input_);
}

void ResidualFilter::skip(const Vector& sources) noexcept {
  input_.setZero();
  input_.head(sources.size()) = sources;
  predictor_.advance(input_);
}

}  // namespace physmark::detail
