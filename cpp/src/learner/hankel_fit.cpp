#include "learner/hankel_fit.hpp"

#include "common/products.hpp"

namespace physmark::detail {
namespace {

// Normal equations lose twice the digits that the data do. Below this pivot share the loss could
// show in the poles, and the solution is refined against the data.
constexpr double kWellConditionedShare = 1e-4;
constexpr int kRefinements = 2;

}  // namespace

HankelFit::HankelFit(Index order, Index length)
    : order_(order),
      products_(3 * order - 1, 3 * order - 1),
      normal_matrix_(order),
      inverse_(order, order),
      gradient_(order, 1),
      correction_(order, 1),
      misfit_(length, 1),
      coefficients_(Vector::Ones(order + 1)) {}

std::span<const double> HankelFit::fit(const ConstColumns& markov) noexcept {
  banded_dot_products(markov, markov, order_, products_);
  form_normal_equations();
  const double share = normal_matrix_.factorize();
  normal_matrix_.invert(inverse_);
  for (Index i = 0; i < order_; ++i) coefficients_[i] = 0.0;
  descend();
  for (int pass = 0; share < kWellConditionedShare && pass < kRefinements; ++pass) {
    measure_gradient(markov);
    descend();
  }
  return {coefficients_.data(), static_cast<std::size_t>(order_)};
}

// Along a diagonal, neighbouring entries share all but one term. The window slides towards the
// first lags, so that what it subtracts is small beside what it holds.
void HankelFit::form_normal_equations() noexcept {
  const Index rows = 2 * order_ - 1;
  PaddedMatrix& normal = normal_matrix_.input();
  for (Index offset = 0; offset <= order_; ++offset) {
    const auto product = [&](Index lag) { return products_(lag + offset, lag); };
    const Index last = order_ - offset;
    double window = 0.0;
    for (Index lag = last; lag < last + rows; ++lag) window += product(lag);
    if (offset > 0) gradient_(last, 0) = window;  // the gradient at α = 0
    for (Index j = last - 1; j >= 0; --j) {
      window += product(j) - product(j + rows);
      normal(j + offset, j) = normal(j, j + offset) = window;
    }
  }
}

void HankelFit::measure_gradient(const ConstColumns& markov) noexcept {
  using Flattened = Eigen::Map<const Vector>;
  gradient_.set_zero();
  for (Index row = 0; row < 2 * order_ - 1; ++row) {
    multiply(markov.slice(row, order_ + 1), Weights::column(coefficients_.data()), misfit_.out());
    for (Index i = 0; i < order_; ++i) {
      gradient_(i, 0) += Flattened(markov.slice(row + i, 1).data, markov.length)
                             .dot(Flattened(misfit_.column(0), markov.length));
    }
  }
}

void HankelFit::descend() noexcept {
  multiply(inverse_.in(), gradient_.weights(), correction_.out());
  for (Index i = 0; i < order_; ++i) coefficients_[i] -= correction_(i, 0);
}

}  // namespace physmark::detail
