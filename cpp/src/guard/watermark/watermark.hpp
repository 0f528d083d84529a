#pragma once

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <optional>
#include <span>
#include <utility>

#include "common/dense.hpp"
#include "common/lag_window.hpp"
#include "common/random_source.hpp"
#include "guard/averages.hpp"
#include "guard/options.hpp"
#include "guard/shape.hpp"

namespace physmark::detail {

/// Under a cap, the watermark's largest value over its root mean square. Larger values are clipped.
/// Derived: a Gaussian signal then keeps 95% of its echo.
inline constexpr double kCrestFactor = 2.0;

/// A watermark under a budget: U = (1 − e)·zzᵀ + e·FFᵀ, where each of the two parts would spend
/// the budget alone. A filter of unit energy colours both.
struct Mix {
  Mix(Index n_inputs, Index taps)
      : direction(Vector::Zero(n_inputs)),
        spread(Matrix::Zero(n_inputs, n_inputs)),
        colour(Vector::Unit(taps, 0)) {}

  /// Whether no draw can overflow.
  [[nodiscard]] bool bounded() const {
    return direction.cwiseAbs().sum() + spread.cwiseAbs().sum() < kLargestValue &&
           exploring >= 0.0 && exploring <= 1.0 && colour.norm() < 2.0;
  }

  /// The largest value of an input, or one that it seldom passes.
  [[nodiscard]] double reach(Index input) const {
    const double along = std::sqrt(1.0 - exploring) * std::abs(direction[input]);
    const auto across = spread.row(input);
    const double peak = colour.lpNorm<1>() * (along + std::sqrt(exploring) * across.lpNorm<1>());
    return std::min(peak,
                    kCrestFactor * std::sqrt(square(along) + exploring * across.squaredNorm()));
  }
  /// Scales down each input whose reach is beyond its `amplitude`. True if there was one.
  bool limit_to(const Vector& amplitude) noexcept {
    bool limited = false;
    for (Index j = 0; j < direction.size() && amplitude[j] < kInfinity; ++j) {
      const double scale = amplitude[j] / reach(j);
      if (!(scale < 1.0)) continue;
      direction[j] *= scale;
      spread.row(j) *= scale;
      limited = true;
    }
    return limited;
  }

  template <class Square>
  void write_covariance(Square&& covariance) const noexcept {
    covariance = (1.0 - exploring) * direction.lazyProduct(direction.transpose()) +
                 exploring * spread.lazyProduct(spread.transpose());
  }
  /// zᵀMz.
  [[nodiscard]] double weigh_direction(const Matrix& matrix) const {
    return direction.dot(matrix.lazyProduct(direction));
  }
  /// tr(FᵀMF).
  [[nodiscard]] double weigh_spread(const Matrix& matrix) const {
    return spread.cwiseProduct(matrix.lazyProduct(spread)).sum();
  }
  /// tr(U·M).
  [[nodiscard]] double weigh(const Matrix& matrix) const {
    return (1.0 - exploring) * weigh_direction(matrix) + exploring * weigh_spread(matrix);
  }

  Vector direction;        // z, which detects most
  Matrix spread;           // F, which explores every input
  Vector colour;           // f
  double exploring = 1.0;  // e
};

/// Draws the watermark from random signs, which are bounded and spend evenly: φ_i = ±amplitude_i,
/// or under a budget φ = f ∗ η, with η = ±√(1 − e)·z + √e·F·(±1 …).
class Watermark {
 public:
  /// If it is `mixed`, as under a budget, `amplitude` is a cap, and may be infinite.
  Watermark(const Shape& shape, Vector amplitude, bool mixed, std::optional<std::uint64_t> seed)
      : amplitude_(std::move(amplitude)),
        mix_(mixed ? shape.inputs : 0, shape.lags),
        random_(seed, Stream::watermark),
        signs_(Vector::Zero(shape.inputs + 1)),
        drawn_(Vector::Zero(shape.inputs)),
        earlier_(shape.inputs, shape.lags),
        values_(drawn_) {}

  void renew() noexcept {
    const Index size = values_.size();
    random_.fill_signs({signs_.data(), static_cast<std::size_t>(signs_.size())});
    if (!mixed()) {
      values_ = drawn_ = amplitude_.cwiseProduct(signs_.head(size));
      return;
    }
    drawn_ = (signs_[size] * std::sqrt(1.0 - mix_.exploring)) * mix_.direction;
    const double share = std::sqrt(mix_.exploring);
    for (Index j = 0; j < size; ++j) drawn_ += (share * signs_[j]) * mix_.spread.col(j);
    earlier_.push(drawn_.data());
    const Index taps = mix_.colour.size();
    values_.noalias() =
        Matrix::Map(earlier_.last(taps).data(), size, taps).lazyProduct(mix_.colour);
    values_ = values_.cwiseMin(amplitude_).cwiseMax(-amplitude_);
  }
  /// As check_amplitude. It holds for the draw in force too.
  void set_amplitude(std::span<const double> amplitude) {
    check_amplitude(amplitude, mixed(), amplitude_);
    mix_.limit_to(amplitude_);
    for (Index j = 0; j < values_.size(); ++j) {
      const double size = mixed() ? std::abs(values_[j]) : kInfinity;
      values_[j] = std::copysign(std::min(size, amplitude_[j]), values_[j]);
    }
  }

  /// The draw in force.
  [[nodiscard]] const Vector& values() const { return values_; }
  /// η: the part of it that is as likely as its negative, whatever came before.
  [[nodiscard]] const Vector& signs() const { return drawn_; }
  /// The largest value of an input, or under a budget one that it seldom passes.
  [[nodiscard]] double reach(Index input) const {
    return mixed() ? std::min(amplitude_[input], mix_.reach(input)) : amplitude_[input];
  }

  [[nodiscard]] const Vector& amplitude() const { return amplitude_; }
  [[nodiscard]] bool mixed() const { return mix_.direction.size() > 0; }
  [[nodiscard]] const Mix& mix() const { return mix_; }
  Mix& mix() { return mix_; }
  [[nodiscard]] bool seeded() const { return random_.seeded(); }
  void reseed(std::optional<std::uint64_t> seed) {
    random_ = RandomSource(seed, Stream::watermark);
  }

  template <class Self, class Archive>
  static void serialize(Self& self, Archive& archive) {
    self.random_.serialize(archive);
    archive.number(self.mix_.exploring);
    archive.numbers(self.mix_.direction);
    archive.numbers(self.mix_.spread);
    if (archive.version() > 1) {
      archive.numbers(self.mix_.colour);
      archive.numbers(self.values_);
      const Index taps = self.mix_.colour.size();
      LagWindow::serialize(self.earlier_, 0, taps, archive);
      const bool within_bound = (self.values_.array().abs() <= self.amplitude_.array()).all();
      archive.require(
          within_bound && self.earlier_.last(taps).cwiseAbs().maxCoeff() < kLargestValue,
          "the watermark is out of range");
    }
    archive.require(self.mix_.bounded(), "the watermark is out of range");
  }

 private:
  Vector amplitude_;
  Mix mix_;
  RandomSource random_;
  Vector signs_;
  Vector drawn_;
  LagWindow earlier_;  // what has entered the filter
  Vector values_;
};

}  // namespace physmark::detail
