#include "guard/identification/sliced_cholesky.hpp"

#include <cmath>

#include "guard/tuning.hpp"

namespace physmark::detail {

SlicedCholesky::SlicedCholesky(Index most_unknowns, Index most_targets)
    : factor_(Matrix::Zero(most_unknowns + most_targets, most_unknowns)),
      row_(Vector::Zero(most_unknowns)) {}

void SlicedCholesky::start(Index unknowns, Index targets) noexcept {
  unknowns_ = unknowns;
  targets_ = targets;
}

bool SlicedCholesky::eliminate(Index j) noexcept {
  auto entries = column(j);
  const double energy = entries[0];
  row_.head(j) = factor_.row(j).head(j);
  entries.noalias() -= factor_.block(j, 0, entries.size(), j) * row_.head(j);
  if (!(entries[0] > tuning::kRedundantShare * energy && energy > 0.0)) {
    entries.setZero();
    return false;
  }
  entries *= 1.0 / std::sqrt(entries[0]);
  return true;
}

Index SlicedCholesky::elimination_work(Index j) const {
  return (unknowns_ + targets_ - j) * (j + 16) + tuning::kCallWork;
}

Index SlicedCholesky::back_substitute(Index j, Index used, Matrix& solution,
                                      Index count) const noexcept {
  const Index later = used - j - 1;
  auto weights = solution.col(j).head(count);
  weights.noalias() -=
      solution.block(0, j + 1, count, later) * factor_.col(j).segment(j + 1, later);
  weights *= redundant(j) ? 0.0 : 1.0 / factor_(j, j);
  return (count + 8) * later + tuning::kCallWork;
}

}  // namespace physmark::detail
