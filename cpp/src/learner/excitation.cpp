#include "learner/excitation.hpp"

#include <cmath>
#include <utility>

namespace physmark::detail {
namespace {

// The bound is met with equality by a plant that does not respond, so rounding needs room.
constexpr double kBoundSlack = 1.0 + 1e-7;

// Keeps zᵀz and U⁻¹φ finite whatever the cost.
constexpr double kLargestEntry = 1e100;

}  // namespace

Excitation::Excitation(Matrix input_cost_floor, double budget, std::optional<std::uint64_t> seed)
    : input_cost_floor_(std::move(input_cost_floor)),
      budget_(budget),
      random_(seed, Stream::watermark),
      direction_(Vector::Zero(input_cost_floor_.rows())),
      normals_(Vector::Zero(direction_.size() + 1)),
      watermark_(direction_),
      weighted_(direction_) {}

void Excitation::aim(const Vector& direction) noexcept {
  if (!within_bound(direction)) return;
  for (Index i = 0; i < direction.size(); ++i) direction_[i] = direction[i];
}

bool Excitation::within_bound(const Vector& direction) const noexcept {
  double least_cost = 0.0;
  for (Index j = 0; j < direction.size(); ++j) {
    if (!(std::abs(direction[j]) <= kLargestEntry)) return false;
    double row = 0.0;
    for (Index i = 0; i < direction.size(); ++i) row += input_cost_floor_(i, j) * direction[i];
    least_cost += row * direction[j];
  }
  return std::abs(least_cost) <= kBoundSlack * budget_;
}

void Excitation::mix(const double* normals, double deviation, double* watermark) const noexcept {
  const Index size = direction_.size();
  const double along = normals[size];
  for (Index i = 0; i < size; ++i) watermark[i] = along * direction_[i] + deviation * normals[i];
}

void Excitation::foresee(std::span<const double> variances, Matrix& out) noexcept {
  random_.peek_normal({out.data(), variances.size() * static_cast<std::size_t>(out.rows())});
  double* column = out.data();
  for (const double variance : variances) {
    mix(column, std::sqrt(variance), column);
    column += out.rows();
  }
}

void Excitation::draw(double variance) noexcept {
  const Index size = direction_.size();
  random_.fill_normal({normals_.data(), static_cast<std::size_t>(size + 1)});
  const double along = normals_[size];
  const double deviation = std::sqrt(variance);
  mix(normals_.data(), deviation, watermark_.data());
  double squared_length = 0.0;
  double projection = 0.0;
  for (Index i = 0; i < size; ++i) {
    squared_length += direction_[i] * direction_[i];
    projection += direction_[i] * normals_[i];
  }
  if (variance == 0.0) return;

  // Sherman-Morrison, applied to the normals: φ itself has lost ξ's digits if ε is small.
  const double inverse_deviation = 1.0 / deviation;
  const double share = (along - projection * inverse_deviation) / (variance + squared_length);
  for (Index i = 0; i < size; ++i) {
    weighted_[i] = share * direction_[i] + inverse_deviation * normals_[i];
  }
}

}  // namespace physmark::detail
