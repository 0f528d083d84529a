#include "common/watermark_design.hpp"

#include <algorithm>
#include <cmath>
#include <limits>

#include "common/products.hpp"

namespace physmark::detail {
namespace {

// Each round raises the matrix to the fourth power. After 4²⁸ even eigenvalues that differ by one
// rounding error have parted; those still together are equal, and any mix of them is optimal.
constexpr int kMostRounds = 28;

// If the other eigenvalues hold this share of B², they hold its fourth power, 1e-12, in the B⁸
// that the eigenvector is read from.
constexpr double kSettledShare = 1e-3;

double trace(const PaddedMatrix& matrix) {
  double total = 0.0;
  for (Index i = 0; i < matrix.rows(); ++i) total += matrix(i, i);
  return total;
}

/// The least shift of the diagonal that Gershgorin's discs show to leave no negative eigenvalue.
double semidefinite_shift(const PaddedMatrix& matrix) {
  double shift = 0.0;
  for (Index j = 0; j < matrix.cols(); ++j) {
    Lane magnitudes;
    for (Index i = 0; i < matrix.stride(); i += Lane::kWidth) {
      magnitudes = magnitudes + Lane::load(matrix.column(j) + i).abs();
    }
    shift = std::max(shift, magnitudes.sum() - std::abs(matrix(j, j)) - matrix(j, j));
  }
  return shift;
}

void copy(ConstMatrixRef from, PaddedMatrix& to) {
  for (Index j = 0; j < to.cols(); ++j) {
    for (Index i = 0; i < to.rows(); ++i) to(i, j) = from(i, j);
  }
}

}  // namespace

WatermarkDesigner::WatermarkDesigner(Index n_inputs)
    : cost_(n_inputs),
      power_(n_inputs, n_inputs),
      scratch_(n_inputs, n_inputs),
      eigenvector_(n_inputs, 1),
      direction_(Vector::Zero(n_inputs)) {}

bool WatermarkDesigner::solve(ConstMatrixRef detection, ConstMatrixRef cost,
                              double budget) noexcept {
  copy(cost, cost_.input());
  copy(detection, power_);
  return solve_in_place(budget);
}

bool WatermarkDesigner::solve(const PaddedMatrix& detection, const PaddedMatrix& cost,
                              double budget) noexcept {
  cost_.input().assign(cost);
  power_.assign(detection);
  return solve_in_place(budget);
}

void WatermarkDesigner::start(const PaddedMatrix& detection, const PaddedMatrix& cost) noexcept {
  cost_.input().assign(cost);
  power_.assign(detection);
  start_powers();
}

bool WatermarkDesigner::solve_in_place(double budget) noexcept {
  start_powers();
  while (!settled()) refine();
  return finish(budget);
}

bool WatermarkDesigner::finish(double budget) noexcept {
  if (!solvable_) return false;
  const Index size = direction_.size();
  const PaddedMatrix& whitening = cost_.factor();
  multiply(whitening.in(), eigenvector_.weights(), scratch_.out().slice(0, 1));
  double squared_length = 0.0;
  double largest = 0.0;
  for (Index i = 0; i < size; ++i) {
    squared_length += eigenvector_(i, 0) * eigenvector_(i, 0);
    if (std::abs(scratch_(i, 0)) > std::abs(largest)) largest = scratch_(i, 0);
  }
  const double scale = std::copysign(std::sqrt(budget / squared_length), largest);
  if (!std::isfinite(scale * largest)) return false;
  for (Index i = 0; i < size; ++i) direction_[i] = scale * scratch_(i, 0);
  return true;
}

bool WatermarkDesigner::whiten() noexcept {
  // Checked before any product, which would carry a NaN into the padding.
  if (!std::isfinite(cost_.input().absolute_sum() + power_.absolute_sum())) return false;
  if (cost_.factorize() == 0.0) return false;
  multiply(power_.in(), cost_.factor().weights(), scratch_.out());
  symmetric_dot_products(cost_.factor().in(), scratch_.in(), power_);
  const double magnitude = power_.absolute_sum();
  if (!std::isfinite(magnitude)) return false;
  power_.assign(power_, 1.0 / std::max(magnitude, std::numeric_limits<double>::min()));
  return true;
}

void WatermarkDesigner::start_powers() noexcept {
  const Index size = direction_.size();
  rounds_left_ = 0;
  solvable_ = whiten();
  if (!solvable_) return;
  if (size == 2) return find_top_eigenvector_in_plane();

  const double shift = semidefinite_shift(power_);
  for (Index i = 0; i < size; ++i) power_(i, i) += shift;
  trace_ = trace(power_);
  if (size == 1 || !(trace_ > std::numeric_limits<double>::min())) {  // all directions are equal
    eigenvector_.set_zero();
    eigenvector_(0, 0) = 1.0;
    return;
  }
  rounds_left_ = kMostRounds;
}

void WatermarkDesigner::refine() noexcept {
  const Index size = direction_.size();
  power_.assign(power_, 1.0 / trace_);
  multiply_symmetric(power_.in(), power_.weights(), scratch_.out());
  multiply_symmetric(scratch_.in(), scratch_.weights(), power_.out());
  const double squared_total = trace(scratch_);
  trace_ = trace(power_);
  --rounds_left_;
  if (trace_ > (1.0 - 2.0 * kSettledShare) * squared_total * squared_total) rounds_left_ = 0;
  if (!settled()) return;

  // The power is now a multiple of vvᵀ, so its strongest column is one of v.
  Index strongest = 0;
  for (Index i = 1; i < size; ++i) {
    if (power_(i, i) > power_(strongest, strongest)) strongest = i;
  }
  multiply(power_.in(), Weights::column(power_.column(strongest)), eigenvector_.out());
}

void WatermarkDesigner::find_top_eigenvector_in_plane() noexcept {
  const double half_difference = 0.5 * (power_(0, 0) - power_(1, 1));
  const double coupling = power_(1, 0);
  // The floor picks an axis when the two eigenvalues are equal.
  const double major =
      std::max(std::abs(half_difference) +
                   std::sqrt(half_difference * half_difference + coupling * coupling),
               std::numeric_limits<double>::epsilon());
  eigenvector_(0, 0) = half_difference >= 0.0 ? major : coupling;
  eigenvector_(1, 0) = half_difference >= 0.0 ? coupling : major;
}

}  // namespace physmark::detail
