#include "learner/automatic/sliced_eigenvalues.hpp"

#include <algorithm>
#include <cmath>

namespace physmark::detail {
namespace {

using Complex = std::complex<double>;

// For a matrix whose entries are of size one at most.
constexpr double kNegligibleSquare = 1e-28;
constexpr Index kMostSweeps = 40;  // for one eigenvalue
constexpr Index kSweepsBetweenNudges = 10;

double squared(Complex z) { return z.real() * z.real() + z.imag() * z.imag(); }

/// a·x + b·y, without the checks for infinity that std::complex makes.
Complex combine(Complex a, Complex x, Complex b, Complex y) {
  return {a.real() * x.real() - a.imag() * x.imag() + b.real() * y.real() - b.imag() * y.imag(),
          a.real() * x.imag() + a.imag() * x.real() + b.real() * y.imag() + b.imag() * y.real()};
}

}  // namespace

void SlicedEigenvalues::solve(Slices& slices, Index size) noexcept {
  const double cost = 1000.0 + 130.0 * static_cast<double>(size);  // of a rotation
  slices.once(0.0, [&] {
    first_ = sweeps_ = 0;
    last_ = size - 1;
  });
  slices.each(size - 2, [&](Index col) {  // to Hessenberg form
    slices.items(size - col - 2, 1.5 * cost, [&](Index i) {
      const Index row = col + 2 + i;
      rotate(col + 1, row, matrix_(col + 1, col), matrix_(row, col), col, last_);
    });
  });
  slices.once(cost, [&] { deflate(); });
  slices.until(
      3 * size / 2, [&] { return converged() || sweeps_ > kMostSweeps; },
      [&] {
        slices.items(last_ - first_, cost, [&](Index i) {
          const Index k = first_ + i;
          const Index col = std::max(k - 1, first_);
          rotate(k, k + 1, matrix_(k, col) - (k == first_ ? shift_ : 0.0), matrix_(k + 1, col), col,
                 std::min(k + 2, last_));
        });
        slices.once(cost, [&] { deflate(); });
      });
}

/// A similarity by the rotation of two rows that turns (kept, removed) into (length, 0).
void SlicedEigenvalues::rotate(Index upper, Index lower, Complex kept, Complex removed,
                               Index first_col, Index last_row) noexcept {
  const double length = std::sqrt(squared(kept) + squared(removed));
  if (!std::isnormal(length * length)) return;
  const Complex c = kept / length;
  const Complex s = removed / length;
  for (Index j = first_col; j <= last_; ++j) {
    const Complex x = matrix_(upper, j);
    const Complex y = matrix_(lower, j);
    matrix_(upper, j) = combine(std::conj(c), x, std::conj(s), y);
    matrix_(lower, j) = combine(-s, x, c, y);
  }
  for (Index i = first_; i <= last_row; ++i) {
    const Complex x = matrix_(i, upper);
    const Complex y = matrix_(i, lower);
    matrix_(i, upper) = combine(c, x, s, y);
    matrix_(i, lower) = combine(-std::conj(s), x, std::conj(c), y);
  }
}

/// Finds the last block that is not yet triangular, and Wilkinson's shift for it.
void SlicedEigenvalues::deflate() noexcept {
  const auto parted = [&](Index k) { return squared(matrix_(k, k - 1)) < kNegligibleSquare; };
  ++sweeps_;
  for (; last_ > 0 && parted(last_); --last_) sweeps_ = 1;
  if (converged()) return;
  first_ = last_ - 1;
  while (first_ > 0 && !parted(first_)) --first_;

  const Complex corner = matrix_(last_, last_);
  const Complex half = 0.5 * (matrix_(last_ - 1, last_ - 1) - corner);
  const Complex root =
      std::sqrt(half * half + matrix_(last_, last_ - 1) * matrix_(last_ - 1, last_));
  shift_ = corner + (squared(half + root) < squared(half - root) ? half + root : half - root);
  // A symmetric spectrum, such as a pure delay's, can hold the iteration in a cycle.
  if (sweeps_ % kSweepsBetweenNudges == 0) shift_ += Complex(0.6, 0.5) * matrix_(last_, last_ - 1);
}

}  // namespace physmark::detail
