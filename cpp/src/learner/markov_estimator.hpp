#pragma once

#include <cmath>
#include <cstdint>
#include <optional>

#include "common/lag_window.hpp"
#include "common/padded_matrix.hpp"
#include "learner/block_correlator.hpp"

namespace physmark::detail {

/// Running correlations H_τ = mean(y_t φ_(t−τ−1)ᵀ U_(t−τ−1)⁻¹) for τ < lags, which tend to C A^τ B.
/// It keeps their sums, so that a reading costs 2·lags·m·p multiply-adds, its residual included.
class MarkovEstimator {
 public:
  /// A reading may be added up to `most_delay` watermarks after it came.
  MarkovEstimator(Index n_outputs, Index n_inputs, Index lags, Index most_delay);

  /// Learns from the readings of successive steps, of which the first came `delay` watermarks ago.
  /// Gives each one's residual y − Σ H_τ φ_(k−τ−1), from the H_τ as they were just before it.
  void add_readings(const ConstColumns& readings, Index delay, const Columns& residuals) noexcept;

  /// Takes the φ that was just drawn, and U⁻¹φ.
  void add_watermark(const Vector& watermark, const Vector& weighted) noexcept {
    watermarks_.push(watermark.data());
    weighted_.push(weighted.data());
  }

  void forget_readings() noexcept {
    sums_.set_zero();
    count_ = faded_at_ = 0;
    lost_weight_ = 0.0;
  }

  /// Lets the readings so far lose weight, at `rate` for each one added since they last did.
  void fade(double rate) noexcept;

  [[nodiscard]] Index lags() const { return lags_; }
  [[nodiscard]] std::uint64_t count() const { return count_; }

  /// What turns a sum into a mean.
  [[nodiscard]] double weight() const {
    return count_ == 0 ? 0.0 : 1.0 / (static_cast<double>(count_) - lost_weight_);
  }

  /// Column τ is the whole sum for H_τ, flattened.
  [[nodiscard]] ConstColumns sums() const { return sums_.in().joined(n_inputs_, lags_); }

  /// Column τ is the part of that sum for one input.
  [[nodiscard]] ConstColumns sums(Index input) const {
    return sums_.in().slice(input, lags_, n_inputs_);
  }

  /// Column τ·p + a is that of H_τ for input a.
  [[nodiscard]] PaddedMatrix parameters() const { return PaddedMatrix(weight() * sums_.matrix()); }

  template <class Self, class Archive>
  static void serialize(Self& self, Archive& archive, std::uint64_t steps) {
    archive.integer(self.count_, std::uint64_t{0}, steps);
    PaddedMatrix::serialize(self.sums_, archive);
    LagWindow::serialize(self.watermarks_, 0, self.lags_, archive);
    LagWindow::serialize(self.weighted_, 0, self.lags_, archive);
  }

  template <class Self, class Archive>
  static void serialize_fading(Self& self, Archive& archive) {
    archive.integer(self.faded_at_, std::uint64_t{0}, self.count_);
    archive.number(self.lost_weight_);
    archive.require(
        self.lost_weight_ >= 0.0 && self.weight() >= 0.0 && std::isfinite(self.weight()),
        "the readings have lost more weight than they had");
  }

  /// The φ and U⁻¹φ beyond the last `lags`, which readings that are `delay` late still need.
  template <class Self, class Archive>
  static void serialize_older_history(Self& self, Archive& archive, Index delay) {
    LagWindow::serialize(self.watermarks_, self.lags_, delay, archive);
    LagWindow::serialize(self.weighted_, self.lags_, delay, archive);
  }

 private:
  void sweep(const ConstColumns& readings, Index delay, const Columns& responses) noexcept;

  Index n_inputs_;
  Index lags_;
  PaddedMatrix sums_;
  LagWindow watermarks_;  // φ
  LagWindow weighted_;    // U⁻¹φ
  std::optional<BlockCorrelator> blocks_;
  std::uint64_t count_ = 0;
  std::uint64_t faded_at_ = 0;  // the count at the last fading
  double lost_weight_ = 0.0;    // of the readings, each of which began with one
};

}  // namespace physmark::detail
