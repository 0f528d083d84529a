#pragma once

#include <algorithm>
#include <optional>
#include <span>

#include "common/padded_matrix.hpp"
#include "common/products.hpp"
#include "learner/excitation.hpp"
#include "learner/modal_model.hpp"
#include "learner/settings.hpp"

namespace physmark::detail {

/// The products R_i φ for the watermarks that are expected next, so that a large model passes
/// through the cache once for many steps.
///
/// It is only a cache. A product is used if its watermark is the one drawn, which after a copy, a
/// fork or `freeze` it may not be, and it equals to the last bit the one that it replaces.
class DriveForecast {
 public:
  static constexpr Index kMostSteps = 20;

  explicit DriveForecast(const LearnerSettings& settings)
      : order_(settings.order),
        watermarks_(Matrix::Zero(settings.n_inputs + 1, settings.large() ? kMostSteps : 0)),
        drives_(settings.n_outputs, order_ * watermarks_.cols()) {}

  [[nodiscard]] bool wanted() const { return watermarks_.cols() > 0 && next_ == count_; }

  /// Looks one step ahead for each of the exploration's `variances`.
  void make(const ModalModel& model, Excitation& excitation,
            std::span<const double> variances) noexcept {
    next_ = 0;
    count_ = std::ssize(variances);
    excitation.foresee(variances, watermarks_);
    multiply(model.stacked(), {watermarks_.data(), 1, watermarks_.rows()},
             drives_.out().joined(order_, count_));
  }

  /// R_i φ in column i, if this is the watermark that was expected.
  std::optional<ConstColumns> take(const Vector& watermark) noexcept {
    if (next_ < count_ &&
        std::equal(watermark.data(), watermark.data() + watermark.size(), &watermarks_(0, next_))) {
      return drives_.in().slice(next_++ * order_, order_);
    }
    clear();
    return std::nullopt;
  }

  /// Call when the model changes.
  void clear() noexcept { next_ = count_ = 0; }

 private:
  Index order_;
  Matrix watermarks_;
  PaddedMatrix drives_;
  Index next_ = 0;
  Index count_ = 0;
};

}  // namespace physmark::detail
