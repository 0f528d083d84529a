#include "learner/check/statistic_law.hpp"

#include <algorithm>
#include <cmath>
#include <numbers>

#include "learner/check/bisect.hpp"
#include "learner/check/symmetric.hpp"

namespace physmark::detail {
namespace {

Matrix symmetric_blocks(const Matrix& first, const Matrix& cross, const Matrix& second) {
  const Index size = first.rows();
  Matrix blocks(2 * size, 2 * size);
  for (Index j = 0; j < size; ++j) {
    for (Index i = 0; i < size; ++i) {
      blocks(i, j) = first(i, j);
      blocks(i, size + j) = blocks(size + j, i) = cross(i, j);
      blocks(size + i, size + j) = second(i, j);
    }
  }
  return blocks;
}

}  // namespace

// g = (y − γ̂)ᵀ(y − γ̂) − yᵀ(I + 𝒰)⁻¹y. Only the directions that γ̂ takes matter, and they may be far
// fewer than the outputs. Estimates may leave the covariance a little indefinite.
StatisticLaw::StatisticLaw(const Matrix& assumed, const Matrix& readings, const Matrix& predicted,
                           const Matrix& shared) {
  const Matrix axes = Spectrum(predicted).range().transpose();
  const auto on_axes = [&](const Matrix& matrix) { return outer(times(axes, matrix), axes); };
  const Matrix identity = Matrix::Identity(axes.rows(), axes.rows());
  const Matrix shrunk = Spectrum(on_axes(assumed)).mapped([](double u) { return u / (1.0 + u); });
  const Matrix form = symmetric_blocks(shrunk, -identity, identity);
  const Spectrum covariance(
      symmetric_blocks(on_axes(readings), on_axes(shared), on_axes(predicted)));
  const Matrix root = covariance.mapped([](double v) { return std::sqrt(std::max(v, 0.0)); });
  weights_ = Spectrum(times(root, times(form, root))).values;
}

double StatisticLaw::tail(double level) const {
  const double largest = weights_.maxCoeff();
  if (!(largest > 0.0)) return 0.0;
  // The cumulant generating function is K(s) = −½ Σ log(1 − 2·weight·s), and K′(saddle) = level.
  const double saddle = bisect(0.0, 0.5 / largest, [&](double s) {
    double slope = 0.0;
    for (const double weight : weights_) slope += weight / (1.0 - 2.0 * weight * s);
    return slope < level;
  });
  double cumulant = 0.0;
  double curvature = 0.0;
  for (const double weight : weights_) {
    cumulant -= 0.5 * std::log1p(-2.0 * weight * saddle);
    curvature += 2.0 * std::pow(weight / (1.0 - 2.0 * weight * saddle), 2);
  }
  // The formula divides zero by zero at the mean. A level near or below it is passed about half
  // the time or more, which is all that a caller needs to know.
  constexpr double kLeastDistance = 1e-3;
  const double distance = std::sqrt(2.0 * (saddle * level - cumulant));
  if (!(distance > kLeastDistance)) return 0.5;
  const double density = std::exp(-0.5 * distance * distance) / std::sqrt(2.0 * std::numbers::pi);
  return 0.5 * std::erfc(distance / std::numbers::sqrt2) +
         density * (1.0 / (saddle * std::sqrt(curvature)) - 1.0 / distance);
}

// By Cantelli's inequality, it lies within 1/√rate standard deviations of the mean.
double StatisticLaw::threshold(double rate) const {
  const double mean = weights_.sum();
  const double reach = std::sqrt(2.0 * weights_.squaredNorm() / rate);
  return bisect(mean, mean + reach, [&](double level) { return tail(level) > rate; });
}

}  // namespace physmark::detail
