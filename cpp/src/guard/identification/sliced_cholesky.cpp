#include "guard/identification/sliced_cholesky.hpp"

#include <algorithm>
#include <cmath>

#include "common/lane.hpp"
#include "guard/identification/short_product.hpp"
#include "guard/shape.hpp"

namespace physmark::detail {
namespace {

constexpr Index kPanel = 4;  // columns
constexpr Index kTileRows = kTallestStrip * Lane::kWidth;
constexpr Index kDepth = 16;             // columns that are read side by side
constexpr Index kFewestForPanels = 128;  // rows: a smaller factor stays in the cache
// Of gathering and finishing one entry of a column, in multiply-adds.
constexpr Index kWorkFromCache = 16;
constexpr Index kWorkFromMemory = 48;
constexpr Index kTileSpeed = 2;  // over that of the other multiply-adds

}  // namespace

SlicedCholesky::SlicedCholesky(Index most_unknowns, Index most_targets)
    : factor_(Matrix::Zero(most_unknowns + most_targets + kTileRows, most_unknowns)),
      panel_(Matrix::Zero(factor_.rows(), kPanel)),
      next_panel_(panel_),
      row_(Vector::Zero(most_unknowns)) {}

void SlicedCholesky::start(Index unknowns, Index targets) noexcept {
  unknowns_ = unknowns;
  targets_ = targets;
  ahead_ = {};
}

bool SlicedCholesky::large() const { return unknowns_ + targets_ >= kFewestForPanels; }

bool SlicedCholesky::eliminate(Index j) noexcept {
  while (looking_ahead()) look_ahead();
  auto entries = column(j);
  const double energy = entries[0];
  Index done = 0;
  if (large() && j >= kPanel) {
    if (j % kPanel == 0) panel_.swap(next_panel_);
    done = j - j % kPanel - kPanel;
    if (done > 0) entries -= panel_.col(j % kPanel).segment(j, entries.size());
    plan_look_ahead(j);
  }
  const Index rest = j - done;
  row_.head(rest) = factor_.row(j).segment(done, rest);
  entries.noalias() -= factor_.block(j, done, entries.size(), rest) * row_.head(rest);
  if (!(entries[0] > kRedundantShare * energy && energy > 0.0)) {
    entries.setZero();
    return false;
  }
  entries *= 1.0 / std::sqrt(entries[0]);
  return true;
}

void SlicedCholesky::plan_look_ahead(Index j) noexcept {
  const Index known = j - j % kPanel;
  const Index top = known + kPanel;
  if (top >= unknowns_) return;
  const Index tiles = (unknowns_ + targets_ - top + kTileRows - 1) / kTileRows;
  ahead_ = {.first_row = top + tiles * (j % kPanel) / kPanel * kTileRows,
            .end_row = top + tiles * (j % kPanel + 1) / kPanel * kTileRows,
            .end_column = known};
  next_panel_.middleRows(ahead_.first_row, ahead_.end_row - ahead_.first_row).setZero();
}

Index SlicedCholesky::look_ahead() noexcept {
  const Index column = ahead_.column;
  const Index depth = std::min(kDepth, ahead_.end_column - column);
  ahead_.column += depth;
  ShortWeights<kDepth, kPanel> weights;
  for (Index k = 0; k < depth; ++k)
    std::copy_n(&factor_(ahead_.end_column + kPanel, column + k), kPanel, weights[k].data());
  const Index rows = ahead_.end_row - ahead_.first_row;
  add_short_product<kDepth, kPanel>(
      {&factor_(ahead_.first_row, column), rows, depth, factor_.rows()}, weights,
      {&next_panel_(ahead_.first_row, 0), rows, kPanel, next_panel_.rows()});
  return (rows + kTileRows) * depth * kPanel / kTileSpeed;
}

Index SlicedCholesky::elimination_work(Index j) const {
  const Index gathering = factor_.cols() < kFewestForPanels ? kWorkFromCache : kWorkFromMemory;
  const Index per_entry = gathering + (large() ? 0 : j);
  return (unknowns_ + targets_ - j) * per_entry + kCallWork;
}

Index SlicedCholesky::back_substitute(Index j, Index used, Matrix& solution,
                                      Index count) const noexcept {
  const Index later = used - j - 1;
  auto weights = solution.col(j).head(count);
  weights.noalias() -=
      solution.block(0, j + 1, count, later) * factor_.col(j).segment(j + 1, later);
  weights *= redundant(j) ? 0.0 : 1.0 / factor_(j, j);
  return (count + 8) * later + kCallWork;
}

}  // namespace physmark::detail
