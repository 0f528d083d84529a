#pragma once

#include <algorithm>
#include <cstdint>

#include "common/padded_matrix.hpp"
#include "common/products.hpp"

namespace physmark::detail {

/// Running correlations H_τ = mean(y_t φ_(t−τ−1)ᵀ U_(t−τ−1)⁻¹) for τ < lags, which tend to C A^τ B.
/// It keeps their sums, so that a reading costs lags·m·p multiply-adds and no division.
class MarkovEstimator {
 public:
  MarkovEstimator(Index n_outputs, Index n_inputs, Index lags)
      : n_inputs_(n_inputs),
        lags_(lags),
        sums_(n_outputs, lags * n_inputs),
        watermarks_(Vector::Zero(lags * n_inputs)),
        weighted_(watermarks_) {}

  void add_reading(const PaddedMatrix& y) noexcept {
    add_outer_product(y.column(0), weighted_.data(), sums_.out());
    ++count_;
  }

  /// Takes the φ that was just drawn, and U⁻¹φ.
  void add_watermark(const Vector& watermark, const Vector& weighted) noexcept {
    push(watermark, watermarks_);
    push(weighted, weighted_);
  }

  /// residual = y − Σ H_τ φ_(k−τ−1). Call it before `add_reading`, so that y is new to the H_τ.
  void subtract_response(const PaddedMatrix& y, PaddedMatrix& residual) const noexcept {
    multiply(sums_.in(), Weights::column(watermarks_.data()), residual.out());
    residual.assign(residual, -weight());
    residual.add(y);
  }

  void forget_readings() noexcept {
    sums_.set_zero();
    count_ = 0;
  }

  [[nodiscard]] Index lags() const { return lags_; }
  [[nodiscard]] std::uint64_t count() const { return count_; }

  /// What turns a sum into a mean.
  [[nodiscard]] double weight() const {
    return count_ == 0 ? 0.0 : 1.0 / static_cast<double>(count_);
  }

  /// Column τ is the whole sum for H_τ, flattened.
  [[nodiscard]] ConstColumns sums() const { return sums_.in().joined(n_inputs_, lags_); }

  /// Column τ is the part of that sum for one input.
  [[nodiscard]] ConstColumns sums(Index input) const {
    return sums_.in().slice(input, lags_, n_inputs_);
  }

  [[nodiscard]] double parameter(Index lag, Index output, Index input) const {
    return weight() * sums_(output, lag * n_inputs_ + input);
  }

  template <class Self, class Archive>
  static void serialize(Self& self, Archive& archive, std::uint64_t steps) {
    archive.integer(self.count_, std::uint64_t{0}, steps);
    PaddedMatrix::serialize(self.sums_, archive);
    archive.numbers(self.watermarks_);
    archive.numbers(self.weighted_);
  }

 private:
  static void push(const Vector& newest, Vector& history) noexcept {
    double* end = history.data() + history.size();
    std::copy_backward(history.data(), end - newest.size(), end);
    for (Index i = 0; i < newest.size(); ++i) history[i] = newest[i];
  }

  Index n_inputs_;
  Index lags_;
  PaddedMatrix sums_;
  Vector watermarks_;  // φ of the last `lags` steps, newest first
  Vector weighted_;    // U⁻¹φ, likewise
  std::uint64_t count_ = 0;
};

}  // namespace physmark::detail
