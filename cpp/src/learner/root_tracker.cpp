#include "learner/root_tracker.hpp"

#include <algorithm>
#include <cmath>
#include <numbers>

namespace physmark::detail {
namespace {

// A move of 1e-4 of the distance to the other roots leaves an error of its cube, 1e-12.
constexpr double kSettledSquaredMove = 1e-8;

// Two real roots take up to 25 passes to become a complex pair.
constexpr int kMostPasses = 60;

// Roots that settle this soon moved too little to have changed places.
constexpr int kPassesInPlace = 2;

// The iteration keeps conjugate symmetry, so real roots could never turn complex without a push.
constexpr double kNudge = 1e-6;

// Makes a root's repulsion from itself 0 rather than 0/0.
constexpr double kLeastSquaredDistance = 1e-100;

}  // namespace

RootTracker::RootTracker(Index order) : roots_(order), moves_(order, 3) {}

bool RootTracker::follow(std::span<const double> polynomial, const Poles& previous) noexcept {
  if (!(std::abs(polynomial[0]) < 1.0)) return false;  // it is ± the product of the roots
  int passes = kMostPasses;
  if (std::all_of(polynomial.begin(), polynomial.end(),
                  [](double value) { return value == 0.0; })) {
    for (Index i = 0; i < roots_.size(); ++i) roots_.set(i, 0.0);
  } else if (roots_.size() <= 2) {
    solve_directly(polynomial);
  } else {
    start_near(previous);
    passes = iterate(polynomial);
    if (passes > kMostPasses) {
      start_on_circle(polynomial[0]);
      if (iterate(polynomial) > kMostPasses) return false;
    }
  }
  if (!roots_.stable()) return false;
  if (passes > kPassesInPlace) match(previous);
  roots_.pair_conjugates();
  return true;
}

void RootTracker::solve_directly(std::span<const double> polynomial) noexcept {
  if (roots_.size() == 1) return roots_.set(0, -polynomial[0]);
  const double centre = -0.5 * polynomial[1];
  const double discriminant = centre * centre - polynomial[0];
  const double spread = std::sqrt(std::abs(discriminant));
  const std::complex<double> offset =
      discriminant < 0.0 ? std::complex(0.0, spread) : std::complex(spread, 0.0);
  roots_.set(0, centre + offset);
  roots_.set(1, centre - offset);
}

void RootTracker::start_near(const Poles& previous) noexcept {
  const double spacing = kNudge / static_cast<double>(roots_.size());
  for (Index i = 0; i < roots_.size(); ++i) {
    roots_.set(i, previous[i] + std::complex(spacing * static_cast<double>(i), kNudge));
  }
}

void RootTracker::start_on_circle(double constant_term) noexcept {
  constexpr double kLeastRadius = 0.1;
  constexpr double kTwist = 0.37;  // of the angle between starts: breaks conjugate symmetry
  const auto order = static_cast<double>(roots_.size());
  const double radius = std::max(std::pow(std::abs(constant_term), 1.0 / order), kLeastRadius);
  for (Index i = 0; i < roots_.size(); ++i) {
    const double turns = (static_cast<double>(i) + kTwist) / order;
    roots_.set(i, std::polar(radius, 2.0 * std::numbers::pi * turns));
  }
}

/// Returns the passes taken, or one more than the most allowed if the roots did not settle.
int RootTracker::iterate(std::span<const double> polynomial) noexcept {
  int passes = 1;
  while (passes <= kMostPasses && !improve(polynomial)) ++passes;
  return passes;
}

/// One pass of z_i ← z_i − p / (p′ − p·Σ_j 1/(z_i − z_j)). Returns whether the roots have settled.
bool RootTracker::improve(std::span<const double> polynomial) noexcept {
  const Index order = roots_.size();
  const Lane one = Lane::all(1.0);
  for (Index first = 0; first < order; first += Lane::kWidth) {
    const ComplexLane root = roots_.lane(first);
    ComplexLane value{one, {}};
    ComplexLane slope;
    ComplexLane repulsion;
    Lane crowding;  // Σ_j 1/|z_i − z_j|²
    for (Index j = order - 1; j >= 0; --j) {
      slope = multiply_add(slope, root, value);
      value = multiply_add(value, root, {Lane::all(polynomial[static_cast<std::size_t>(j)]), {}});
      const ComplexLane gap =
          root - ComplexLane{Lane::all(roots_[j].real()), Lane::all(roots_[j].imag())};
      const Lane closeness = one / (gap.norm() + Lane::all(kLeastSquaredDistance));
      const ComplexLane push{gap.real * closeness, gap.imag * closeness};
      repulsion = {repulsion.real + push.real, repulsion.imag - push.imag};
      crowding = crowding + push.norm();
    }
    const ComplexLane divisor = slope - value * repulsion;
    const Lane scale = one / divisor.norm();
    const ComplexLane move = value * ComplexLane{divisor.real, Lane() - divisor.imag};
    (move.real * scale).store(moves_.column(0) + first);
    (move.imag * scale).store(moves_.column(1) + first);
    (value.norm() * scale * crowding).store(moves_.column(2) + first);
  }
  bool settled = true;
  for (Index i = 0; i < order; ++i) {
    roots_.set(i, roots_[i] - std::complex(moves_(i, 0), moves_(i, 1)));
    settled &= moves_(i, 2) < kSettledSquaredMove;
  }
  return settled;
}

/// Swaps roots for as long as that brings them nearer to the previous ones.
void RootTracker::match(const Poles& previous) noexcept {
  bool swapped = true;
  for (Index sweep = 0; swapped && sweep < roots_.size(); ++sweep) {
    swapped = false;
    for (Index i = 0; i < roots_.size(); ++i) {
      for (Index j = 0; j < i; ++j) {
        const std::complex<double> root = roots_[i];
        const std::complex<double> now = root - roots_[j];
        const std::complex<double> before = previous[i] - previous[j];
        if (now.real() * before.real() + now.imag() * before.imag() >= 0.0) continue;
        roots_.set(i, roots_[j]);
        roots_.set(j, root);
        swapped = true;
      }
    }
  }
}

}  // namespace physmark::detail
