#pragma once

#include <cstdint>
#include <span>

#include "common/dense.hpp"
#include "common/watermark_design.hpp"
#include "common/whitener.hpp"
#include "guard/identification/arx_fit.hpp"
#include "guard/identification/gram.hpp"
#include "guard/watermark/colour.hpp"
#include "guard/watermark/echo_matrix.hpp"
#include "guard/watermark/long_response.hpp"
#include "guard/watermark/response_cost.hpp"
#include "guard/watermark/slow_cost.hpp"
#include "guard/watermark/spend_estimate.hpp"
#include "guard/watermark/watermark.hpp"

namespace physmark::detail {

/// Shapes the watermark to detect most, and sizes it so that its true cost stays within the budget.
///
/// The colour comes first. For that, the direction is the paper's generalized eigenproblem, with
/// exploration in proportion to 𝒳⁻¹. The size puts an upper confidence bound on the cost at the
/// budget. Until the readings can bound the cost, the watermark starts far too small and grows
/// sixfold after each fit that finds no echo.
class BudgetKeeper {
 public:
  /// `amplitude` caps each input, and may be infinite.
  BudgetKeeper(const Shape& shape, double budget, Matrix cost, Vector amplitude);

  [[nodiscard]] double budget() const { return budget_; }
  [[nodiscard]] const Matrix& cost() const { return response_.cost(); }
  /// The rows needed to know the cost to a few percent.
  [[nodiscard]] double rows_needed() const;

  /// The share of the spend that is the plant's answer.
  [[nodiscard]] double response_share() const { return response_share_; }

  void set_amplitude(const Vector& amplitude) noexcept { amplitude_ = amplitude; }
  void set_hold(Index hold) noexcept;
  /// As `set_hold`, but it keeps `mix`, white and at the size that should cost as much as before.
  /// It may grow only if that `undoes` an earlier call.
  void carry_over(Index hold, bool undoes, Mix& mix) noexcept;
  /// Takes each reading's variance within a frame, which the model does not see.
  void add_spread(const Vector& variances) noexcept;
  /// Takes the signals of a frame, as EchoScan does, and the latest η.
  void add_frame(std::span<const double> signals, std::span<const double> drawn) noexcept {
    slow_.add(signals);
    long_response_.add(signals, drawn);
  }

  /// Goes to the cautious first watermark.
  void start_probing(Mix& mix) noexcept;
  /// Raises the cautious first watermark by one stage. False if it has reached its limit.
  bool probe(Mix& mix) noexcept;
  /// Sets the watermark for a plant whose model and 𝒳 are known.
  void set_known(const ArxFit& fit, const Matrix& cost_matrix, Mix& mix) noexcept;

  /// How far a redesign may go.
  enum class Freedom : std::uint8_t {
    full,     // no test is running that a wrong turn could mislead
    careful,  // only to a direction whose echo is well known
    gradual,  // also by a little only, so that each channel keeps the echo that it knows
    shrink,   // to no new size but a smaller one, since the readings may be false
  };

  /// The model shows one of the `paths` that an input takes to the sensors, by their dead times.
  void start(const ArxModel& model, const Gram& gram, Freedom freedom, Index paths,
             Mix& mix) noexcept;
  /// For a redesign that began before the model was trusted.
  void limit_to_careful() noexcept {
    if (freedom_ == Freedom::full) freedom_ = Freedom::careful;
  }
  void cancel() noexcept { phase_ = Phase::idle; }
  [[nodiscard]] bool running() const { return phase_ != Phase::idle; }
  /// Does about `allowance` multiply-adds. The fit and its rows must not change meanwhile. True if
  /// it has changed the watermark's shape.
  bool advance(const ArxFit& fit, const Gram& gram, Mix& mix, Index allowance) noexcept;
  /// The share of the fitted echo that is real, for the watermark in its new shape.
  [[nodiscard]] double shrinkage() const { return shrinkage_; }

  template <class Self, class Archive>
  static void serialize(Self& self, Archive& archive) {
    SpendEstimate::serialize(self.estimate_, archive);
    if (archive.version() == 1) return;
    SlowCost::serialize(self.slow_, archive);
    archive.number(self.spread_cost_);
    archive.number(self.response_share_);
    if (archive.version() == 2) return;
    LongResponse::serialize(self.long_response_, archive);
    archive.number(self.calm_size_);
    archive.number(self.least_base_cost_);
    archive.number(self.sized_for_);
  }

 private:
  enum class Phase : std::uint8_t { idle, uncertainty, colour, response, echo, judge, shape, size };

  /// The part of the cost that needs no model.
  [[nodiscard]] double size_of(const Mix& mix) const { return mix.weigh(estimate_.least_cost()); }
  void note_calm_size(const Mix& mix) noexcept;
  /// Returns whether the size is settled for this refit.
  bool regrow_after_loud_spell(Mix& mix) noexcept;
  void note_sized() noexcept;
  /// Tells the long response what the model expects of the watermark in force.
  void note_in_force(const Mix& mix) noexcept;
  /// Does a slice of the colour's design.
  bool choose_colour(const ArxFit& fit, const Gram& gram, const Mix& mix, Index allowance) noexcept;
  void shape(const ArxModel& model, const Mix& mix) noexcept;
  void size(const ArxModel& model, Mix& mix) noexcept;
  /// Whether to go on to a new design. If not, it may have rescaled `mix`.
  bool judge_present(Mix& mix) noexcept;
  bool shape_draft(const Matrix& detection, const Matrix& cost_matrix, double exploring) noexcept;
  void limit_turn(const Mix& mix) noexcept;
  void commit_draft(Mix& mix) noexcept;
  [[nodiscard]] Spend spend_of(const Mix& mix) noexcept;
  /// The least budget under which a watermark of this spend is safe to use.
  [[nodiscard]] double bound(const Spend& spend) const noexcept;

  Shape shape_;
  double budget_;
  Vector amplitude_;
  ResponseCost response_;
  SpendEstimate estimate_;
  SlowCost slow_;
  LongResponse long_response_;
  double hold_ = 1.0;
  double spread_cost_ = 0.0;  // of the readings' variance within a frame
  double spread_age_ = 0.0;
  double hidden_ = 1.0;  // the cost of the response, over that of its frames' means
  double paths_ = 1.0;
  double least_base_cost_ = 0.0;  // under a trusted model
  double calm_size_ = 0.0;        // of the last watermark under such a model and near that cost
  double sized_for_ = 0.0;        // the largest base cost since the watermark was last sized
  double response_share_ = 0.5;

  Phase phase_ = Phase::idle;
  Freedom freedom_ = Freedom::full;
  bool early_ = true;
  double shrinkage_ = 0.0;

  ColourDesign colour_design_;
  Vector colour_;
  double slow_cost_ = 0.0;  // of a white watermark along the present direction
  EchoMatrix echo_;
  Whitener whitener_;
  Matrix safe_cost_;
  Matrix detection_;
  WatermarkDesigner designer_;
  Mix draft_;
};

}  // namespace physmark::detail
