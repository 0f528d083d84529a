#pragma once

#include <cstdint>

#include "common/dense.hpp"
#include "common/watermark_design.hpp"
#include "common/whitener.hpp"
#include "guard/identification/arx_model.hpp"
#include "guard/identification/gram.hpp"
#include "guard/watermark/response_cost.hpp"
#include "guard/watermark/spend_estimate.hpp"
#include "guard/watermark/watermark.hpp"

namespace physmark::detail {

/// Shapes the watermark to detect most, and sizes it so that its true cost stays within the budget.
///
/// The shape is the paper's generalized eigenproblem, with exploration in proportion to 𝒳⁻¹. The
/// size puts an upper confidence bound on the cost at the budget. Until the readings can bound the
/// cost, the watermark starts far too small and grows sixfold after each fit that finds no echo.
class BudgetKeeper {
 public:
  BudgetKeeper(const Shape& shape, double budget, Matrix cost);

  [[nodiscard]] double budget() const { return budget_; }
  [[nodiscard]] const Matrix& cost() const { return response_.cost(); }
  /// The rows needed to know the cost to a few percent.
  [[nodiscard]] double rows_needed() const;

  /// Raises the cautious first watermark by one stage. False if it has reached its limit.
  bool probe(Mix& mix) noexcept;
  /// Sets the watermark for a plant whose 𝒫 and 𝒳 are known.
  void set_known(const Matrix& detection, const Matrix& cost_matrix, Mix& mix) noexcept;

  /// How far a redesign may go.
  enum class Freedom : std::uint8_t {
    full,     // no test is running that a wrong turn could mislead
    careful,  // only to a direction whose echo is well known
    gradual,  // also by a little only, so that each channel keeps the echo that it knows
    shrink,   // readings that may be false must not talk the guard into spending more
  };

  void start(const ArxModel& model, const Gram& gram, Freedom freedom, Mix& mix) noexcept;
  void cancel() noexcept { phase_ = Phase::idle; }
  [[nodiscard]] bool running() const { return phase_ != Phase::idle; }
  /// Does one step's work. The fit and its rows must not change meanwhile. True if it has changed
  /// the watermark's shape.
  bool advance(const ArxModel& model, const Matrix& detection, const Gram& gram, Mix& mix) noexcept;
  /// The share of the fitted echo that is real, for the watermark in its new shape.
  [[nodiscard]] double shrinkage() const { return shrinkage_; }

  template <class Self, class Archive>
  static void serialize(Self& self, Archive& archive) {
    SpendEstimate::serialize(self.estimate_, archive);
  }

 private:
  enum class Phase : std::uint8_t { idle, response, uncertainty, judge, shape, size };

  /// Whether to go on to a new design. If not, it may have rescaled `mix`.
  bool judge_present(Mix& mix) noexcept;
  bool shape_draft(const Matrix& detection, const Matrix& cost_matrix, double exploring) noexcept;
  void limit_turn(const Mix& mix) noexcept;
  void commit_draft(Mix& mix) noexcept;
  /// The least budget under which `mix` is safe to use.
  [[nodiscard]] double bound(const Mix& mix) const noexcept;

  Shape shape_;
  double budget_;
  ResponseCost response_;
  SpendEstimate estimate_;

  Phase phase_ = Phase::idle;
  Freedom freedom_ = Freedom::full;
  bool early_ = true;
  double shrinkage_ = 0.0;

  Whitener whitener_;
  Matrix safe_cost_;
  Matrix detection_;
  WatermarkDesigner designer_;
  Mix draft_;
};

}  // namespace physmark::detail
