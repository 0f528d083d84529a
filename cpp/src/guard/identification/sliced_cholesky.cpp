#include "guard/identification/sliced_cholesky.hpp"

#include <cmath>

#include "common/products.hpp"

namespace physmark::detail {
namespace {

/// Alike for every vector width, so that a refit ends on the same step in both cores.
Index padded_alike(Index size) { return Lane::kWidth > 1 ? padded((size + 3) / 4 * 4) : size; }

/// The entries before the panel that begins with column `first`.
Index panel_start(Index first, Index height, Index width) {
  return first * padded_alike(height) - first * (first - width) / 2;
}

}  // namespace

SlicedCholesky::SlicedCholesky(Vector& storage, Index unknowns, Index targets)
    : storage_(storage.data()),
      unknowns_(unknowns),
      height_(unknowns + targets),
      width_(panel_width(height_)) {}

Index SlicedCholesky::entries(Index unknowns, Index targets) {
  const Index height = unknowns + targets;
  const Index width = panel_width(height);
  const Index last = unknowns / width * width;
  return panel_start(last, height, width) + (unknowns - last) * (padded_alike(height) - last);
}

Columns SlicedCholesky::panel(Index first) const {
  const Index length = padded_alike(height_) - first;
  return {storage_ + panel_start(first, height_, width_), length,
          std::min(width_, unknowns_ - first), length};
}

const double* SlicedCholesky::diagonal(Index j) const {
  const Index column = j % width_;
  return panel(j - column).column(column) + column;
}

void SlicedCholesky::subtract_earlier_panels(Slices& slices, Index first) const noexcept {
  const Columns out = panel(first);
  // A wide panel's product is far quicker, for each multiply-add, than a narrow one's.
  slices.items(first / width_, out.length * (width_ + 2 * kWorkPerEntry), [&](Index number) {
    const Columns earlier = panel(number * width_);
    const double* rows = earlier.data + earlier.length - out.length;
    add_product({rows, out.length, width_, earlier.stride}, {rows, earlier.stride, 1}, out);
  });
}

void SlicedCholesky::finish_column(Index first, Index column, double energy) const noexcept {
  const Columns all = panel(first);
  add_to_column({all.data, all.length, column, all.stride}, {all.data + column, all.stride, 0},
                all.column(column));
  Eigen::Map<Vector> entries(all.column(column), all.length);
  const double left = -entries[column];
  const bool independent = left > kRedundantShare * energy && energy > 0.0;
  entries *= independent ? -1.0 / std::sqrt(left) : 0.0;
}

void SlicedCholesky::back_substitute(Slices& slices, Index used, Matrix& solution,
                                     Index count) const noexcept {
  slices.items(used, count * (used / 2 + 2 * kWorkPerEntry), [&](Index done) {
    const Index j = used - 1 - done;
    const double* column = diagonal(j);
    const double scale = *column > 0.0 ? 1.0 / *column : 0.0;
    for (Index target = 0; target < count; ++target) {
      double* x = &solution(j, target);
      *x = scale * (*x - dot(column + 1, x + 1, done));
    }
  });
}

void SlicedCholesky::solve(Slices& slices, Index used, Matrix& solution) const noexcept {
  const Index count = height_ - unknowns_;
  slices.items(used, (count + 1) * kWorkPerEntry,
               [&](Index j) { solution.row(j).head(count) = targets(j); });
  back_substitute(slices, used, solution, count);
}

}  // namespace physmark::detail
