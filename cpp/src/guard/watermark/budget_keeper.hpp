#pragma once

#include <cstdint>
#include <span>

#include "common/watermark_design.hpp"
#include "guard/detection/tracker.hpp"
#include "guard/screening/screen.hpp"
#include "guard/watermark/colour.hpp"
#include "guard/watermark/cost_meter.hpp"
#include "guard/watermark/watermark_source.hpp"

namespace physmark::detail {

/// Shapes the watermark to detect most, and sizes it so that its true cost stays within the budget.
///
/// The colour comes first. For that, the direction is the paper's generalized eigenproblem, with
/// exploration in proportion to 𝒳⁻¹. The size puts an upper confidence bound on the cost at the
/// budget. Until the readings can bound the cost, the watermark starts far too small and grows
/// sixfold after each fit that finds no echo.
class BudgetKeeper {
 public:
  /// How far a redesign may go.
  enum class Freedom : std::uint8_t {
    full,     // there is no model yet, and the watermark may grow in stages
    careful,  // to a direction and a colour whose echo is well known
    gradual,  // and by a little only, so that each channel keeps the echo that it knows
    size,     // only to a size that it has had before, since the readings may be false
  };

  BudgetKeeper(const Shape& shape, double budget, Matrix cost);

  [[nodiscard]] double budget() const { return budget_; }
  [[nodiscard]] const Matrix& cost() const { return cost_.matrix; }
  /// The rows needed to know the cost to a third of its allowance.
  [[nodiscard]] double rows_needed() const;
  /// The share of the spend that is the plant's answer.
  [[nodiscard]] double response_share() const { return 1.0 - own_share_; }
  /// Whether the rows have had the time to show what the last redesign did.
  [[nodiscard]] bool settled() const;

  /// Gives the `source` as much of the design as its amplitude allows, if that has changed or is
  /// to be given `anew`. The design stays whole, for when the amplitude is raised again.
  void put_in_force(WatermarkSource& source, bool anew = false) noexcept;
  /// Starts afresh, unless the design is `in_use`. That then turns white, at the size that should
  /// cost as much as before.
  void set_hold(Index hold, bool in_use) noexcept;
  /// Takes each reading's variance within a frame, which the model does not see.
  void add_spread(const Vector& variances) noexcept;
  /// Takes a frame, with its `signals` and its `weight` for learning, and the tracker that refits
  /// go to. If that is not null, true if it has shrunk the watermark for a rise of the gain.
  bool add_frame(const Frame& frame, std::span<const double> signals, double weight,
                 const Tracker* learner, const Mix& mix) noexcept;
  /// Raises the cautious first watermark by one stage. False if it has reached its limit.
  bool probe() noexcept;
  /// Spends more on every input.
  void explore() noexcept;
  /// Sets the watermark for a plant whose model and 𝒳 are known.
  void set_known(const ArxFit& fit, const Matrix& cost_matrix) noexcept;

  /// Begins a redesign. The model shows one of the `paths` that an input takes to the sensors, by
  /// their dead times. A design of another hold stays until `all_echoes_found`.
  void start(const ArxModel& model, const Gram& gram, Freedom freedom, Index paths,
             bool all_echoes_found) noexcept;
  /// Does about `allowance` multiply-adds. True once it is done. The fit must not change meanwhile.
  bool advance(const ArxFit& fit, Index allowance) noexcept;

  /// The numbers that a checkpoint holds at least, from format 4 on.
  static Index saved_size(const Shape& shape);
  template <class Self, class Archive>
  static void serialize(Self& self, const Mix& in_force, Archive& archive);

 private:
  enum class Phase : std::uint8_t { idle, response, colour, design };

  /// Recent means that show by how much the echo exceeds the fitted one.
  struct Rise {
    double excess = 0.0;
    double squares = 0.0;
    double energy = 0.0;
  };

  /// The part of the cost that needs no model.
  [[nodiscard]] double size_of(const Mix& mix) const { return mix.weigh(cost_.least); }
  void shape_draft(const ArxModel& model) noexcept;
  bool solve_for_draft() noexcept;
  void limit_turn() noexcept;
  /// The factor on the draft's power that makes it just safe to use.
  double room_for_draft(const ArxModel& model) noexcept;
  void commit_draft() noexcept;
  void resize(double factor) noexcept;
  void forget_meters() noexcept;
  /// The spend of the `mix` in force, in budgets, if the echo has clearly risen; otherwise zero.
  double spend_by_echo(const Tracker& learner, const Mix& mix) noexcept;

  Shape shape_;
  double budget_;
  Cost cost_;
  Mix design_;
  bool changed_ = false;       // since it was put in force
  bool carried_over_ = false;  // the design is still that of another hold
  double frames_on_design_ = 0.0;
  double own_share_ = 0.5;               // of the spend that is not the plant's answer
  double sized_margin_ = kLargestValue;  // of the estimate that the size rests on, in budgets
  double least_base_cost_ = 0.0;         // under a trusted model
  double calm_size_ = 0.0;  // of the last watermark under such a model and near that cost
  bool early_ = true;       // in the first rows from a fresh start

  double hold_ = 1.0;
  double spread_cost_ = 0.0;  // of the readings' variance within a frame
  double spread_age_ = 0.0;
  double hidden_ = 1.0;  // the cost of the answer, over that of its frames' means
  double paths_ = 1.0;
  Vector last_signals_, weighed_signals_;
  CostMeter long_meter_, quick_meter_;
  bool measured_ = false;  // whether the long meter shows more than the model
  Rise rise_;
  double model_rows_ = 0.0;  // of the model that the design is for, which they tell from others
  double since_sighting_ = kInfinity;  // frames since the last sign of a rise

  Phase phase_ = Phase::idle;
  Freedom freedom_ = Freedom::full;
  SpendEstimate estimate_;
  ModelResponse response_;
  ColourDesign colour_design_;
  Mix draft_;
  Matrix answer_, safe_cost_, detection_;  // each weighs the draft's covariance
  Whitener whitener_;
  WatermarkDesigner designer_;
};

template <class Self, class Archive>
void BudgetKeeper::serialize(Self& self, const Mix& in_force, Archive& archive) {
  SpendEstimate::serialize(self.estimate_, archive);
  if (archive.version() > 3) {
    Mix::serialize(self.design_, archive);
    for (auto* flag : {&self.carried_over_, &self.measured_, &self.early_}) archive.flag(*flag);
    for (auto* value :
         {&self.own_share_, &self.spread_cost_, &self.model_rows_, &self.sized_margin_})
      archive.number(*value);
    CostMeter::serialize(self.long_meter_, archive);
  } else if constexpr (Archive::kReading) {
    self.design_ = in_force;
    if (archive.version() == 1) return;
    archive.skip(self.shape_.inputs * (self.shape_.outputs + self.shape_.inputs) + 1);
    archive.number(self.spread_cost_);
    archive.number(self.own_share_);
    self.own_share_ = 1.0 - self.own_share_;
    if (archive.version() == 2) return;
    archive.skip(1);
  }
  archive.number(self.calm_size_);
  archive.number(self.least_base_cost_);
  if constexpr (Archive::kReading) archive.skip(archive.version() == 3 ? 1 : 0);
}

}  // namespace physmark::detail
