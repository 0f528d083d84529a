#pragma once

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <optional>
#include <span>
#include <utility>

#include "common/dense.hpp"
#include "common/random_source.hpp"
#include "guard/averages.hpp"

namespace physmark::detail {

/// A watermark under a budget: U = (1 − e)·zzᵀ + e·FFᵀ, where each of the two parts would spend
/// the budget alone.
struct Mix {
  explicit Mix(Index n_inputs)
      : direction(Vector::Zero(n_inputs)), spread(Matrix::Zero(n_inputs, n_inputs)) {}

  /// Whether no draw can overflow.
  [[nodiscard]] bool bounded() const {
    return direction.cwiseAbs().sum() + spread.cwiseAbs().sum() < kLargestValue &&
           exploring >= 0.0 && exploring <= 1.0;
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
  double exploring = 1.0;  // e
};

/// Draws the watermark from random signs, which are bounded and spend evenly: φ_i = ±amplitude_i,
/// or φ = ±√(1 − e)·z + √e·F·(±1 …) under a budget.
class Watermark {
 public:
  /// An empty `amplitude` means a budget.
  Watermark(Index n_inputs, Vector amplitude, std::optional<std::uint64_t> seed)
      : amplitude_(std::move(amplitude)),
        mix_(amplitude_.size() > 0 ? 0 : n_inputs),
        random_(seed, Stream::watermark),
        signs_(Vector::Zero(n_inputs + 1)),
        values_(Vector::Zero(n_inputs)) {}

  std::span<const double> draw() noexcept {
    const Index size = values_.size();
    random_.fill_signs({signs_.data(), static_cast<std::size_t>(signs_.size())});
    if (amplitude_.size() > 0) {
      values_ = amplitude_.cwiseProduct(signs_.head(size));
    } else {
      values_ = (signs_[size] * std::sqrt(1.0 - mix_.exploring)) * mix_.direction;
      const double share = std::sqrt(mix_.exploring);
      for (Index j = 0; j < size; ++j) values_ += (share * signs_[j]) * mix_.spread.col(j);
    }
    fresh_ = true;
    return {values_.data(), static_cast<std::size_t>(size)};
  }
  /// Whether `applied` is the last draw, and is applied for the first time.
  bool claim(std::span<const double> applied) noexcept {
    return std::exchange(fresh_, false) && std::ranges::equal(applied, values_);
  }

  [[nodiscard]] const Vector& amplitude() const { return amplitude_; }
  Mix& mix() { return mix_; }
  void reseed(std::uint64_t seed) { random_ = RandomSource(seed, Stream::watermark); }

  template <class Self, class Archive>
  static void serialize(Self& self, Archive& archive) {
    self.random_.serialize(archive);
    archive.number(self.mix_.exploring);
    archive.numbers(self.mix_.direction);
    archive.numbers(self.mix_.spread);
    archive.require(self.mix_.bounded(), "the watermark is out of range");
  }

 private:
  Vector amplitude_;
  Mix mix_;
  RandomSource random_;
  Vector signs_;
  Vector values_;
  bool fresh_ = false;
};

}  // namespace physmark::detail
