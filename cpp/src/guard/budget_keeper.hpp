#pragma once

#include <cstdint>

#include "common/dense.hpp"
#include "common/watermark_design.hpp"
#include "common/whitener.hpp"
#include "guard/gram.hpp"
#include "guard/predictor.hpp"
#include "guard/response_cost.hpp"
#include "guard/watermark.hpp"

namespace physmark::detail {

/// Shapes the watermark to detect most, and sizes it so that its true cost stays within the budget.
///
/// The shape is the paper's generalized eigenproblem, with exploration in proportion to 𝒳⁻¹. The
/// size puts an upper confidence bound on the cost at the budget. Until the readings can bound the
/// cost, the watermark starts far too small and grows tenfold after each fit that finds no cost.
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

  /// Begins a redesign. With `may_grow` false it can only scale the watermark down: readings that
  /// may be false must not talk the guard into spending more.
  void start(bool may_grow) noexcept;
  void cancel() noexcept { phase_ = Phase::idle; }
  [[nodiscard]] bool running() const { return phase_ != Phase::idle; }
  /// Does one step's work. The fit and its rows must not change meanwhile.
  void advance(const Predictor& predictor, const Matrix& detection, const Gram& gram,
               Mix& mix) noexcept;

  template <class Self, class Archive>
  static void serialize(Self& self, Archive& archive) {
    archive.integer(self.probes_, 0, kProbes);
    archive.number(self.base_cost_);
  }

 private:
  enum class Phase : std::uint8_t { idle, response, uncertainty, judge, shape, size };

  struct Spend {
    double fixed;     // what the watermark costs at least, whatever the plant
    double response;  // the estimate of the rest
    double error;     // its standard error
    double bound;     // the upper confidence bound on the whole
  };

  static constexpr int kProbes = 5;

  void measure_uncertainty(const Predictor& predictor, const Gram& gram) noexcept;
  bool judge_present(const Predictor& predictor, Mix& mix) noexcept;
  bool shape_draft(const Matrix& detection, const Matrix& cost_matrix, double exploring) noexcept;
  void size_draft(Mix& mix) noexcept;
  [[nodiscard]] Spend spend(const Mix& mix) const noexcept;

  Shape shape_;
  double budget_;
  ResponseCost response_;
  Matrix least_cost_;  // X_φφ − X_φy X_yy⁻¹ X_yφ, which 𝒳 is never below

  Phase phase_ = Phase::idle;
  bool may_grow_ = true;
  int probes_ = 0;
  double base_cost_ = 0.0;      // tr(X_yy·Cov y)
  double cost_channels_ = 1.0;  // how many independent channels make it up
  double lags_ = 1.0;

  Whitener whitener_;
  Matrix uncertainty_;  // (Σ φφᵀ)⁻¹: the variance of a watermark weight, per unit of noise
  Matrix safe_cost_;
  Matrix detection_;
  WatermarkDesigner designer_;
  Mix draft_;
};

}  // namespace physmark::detail
