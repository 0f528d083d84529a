#pragma once

#include <span>

#include "common/padded_matrix.hpp"
#include "learner/poles.hpp"

namespace physmark::detail {

/// Follows the roots of xⁿ + Σ α_i xⁱ from one refit to the next, each keeping its index.
///
/// Aberth's iteration moves all the roots at once and triples their digits each time, so from the
/// last roots it takes one or two passes of about 16·n² multiply-adds.
class RootTracker {
 public:
  explicit RootTracker(Index order);

  /// Returns false if the roots are not all inside the unit circle.
  bool follow(std::span<const double> polynomial, const Poles& previous) noexcept;

  /// Valid after `follow` returned true.
  [[nodiscard]] const Poles& roots() const { return roots_; }

 private:
  void solve_directly(std::span<const double> polynomial) noexcept;
  void start_near(const Poles& previous) noexcept;
  void start_on_circle(double constant_term) noexcept;
  int iterate(std::span<const double> polynomial) noexcept;
  bool improve(std::span<const double> polynomial) noexcept;
  void match(const Poles& previous) noexcept;

  Poles roots_;
  PaddedMatrix moves_;  // for each root: real part, imaginary part, (move / distance to others)²
};

}  // namespace physmark::detail
