#pragma once

#include <cmath>
#include <span>

#include "common/boxed.hpp"
#include "guard/detection/monitor_bank.hpp"
#include "guard/identification/arx_fit.hpp"
#include "guard/identification/equalizer.hpp"
#include "guard/identification/hold_choice.hpp"
#include "guard/sizes.hpp"
#include "guard/watermark/budget_keeper.hpp"
#include "guard/watermark/target_delay.hpp"
#include "guard/watermark/watermark_source.hpp"
#include "physmark/guard.hpp"

namespace physmark::detail {

/// Chooses the size and the shape of the watermark that its source draws, in one of three ways:
///
///     fixed          the full amplitude on every input
///     TargetDelay    as little of it as the sensors' target delays allow
///     BudgetKeeper   the size, direction and colour that detect most for a mean cost
///
/// Nothing outside watermark/ knows which. A call that serves another of them does nothing.
class WatermarkPolicy {
 public:
  WatermarkPolicy(const Shape& shape, const GuardOptions& options);

  [[nodiscard]] const WatermarkSource& source() const { return source_; }
  WatermarkSource& source() { return source_; }
  /// Sets those of the options that choose the policy. Allocates.
  void write_options(GuardOptions& options) const;
  /// Throws as check_amplitude does.
  void set_amplitude(std::span<const double> amplitude);
  /// For frames of this many steps. It starts afresh, unless the watermark is `in_use` by the tests
  /// of the last hold. It then stays as loud as it may, until the new models are ready.
  void set_hold(Index hold, MonitorBank& monitors, bool in_use = false) noexcept;

  // What the other parts are told of the watermark.
  /// Says how much acts on each input, at these `gains` of the plant. Nothing else writes `sizes`.
  void describe(const Vector& gains, bool own, Sizes& sizes) const noexcept;
  /// Says what it was in these rows. It has the colour if it is the guard's `own`.
  void describe(const Gram& rows, bool own, WatermarkSpectrum& spectrum) const noexcept;
  /// Whether it changes shape with the model. Its inputs then have signs in common, and a colour.
  [[nodiscard]] bool redesigns() const { return static_cast<bool>(budget_); }
  /// The further directions that it may turn to.
  [[nodiscard]] Index turns() const { return budget_ ? shape_.inputs - 1 : 0; }
  /// Whether the rows have had the time to show what the last redesign did.
  [[nodiscard]] bool settled() const { return !budget_ || budget_->settled(); }
  /// The training rows that it asks for.
  [[nodiscard]] double rows_needed() const { return budget_ ? budget_->rows_needed() : 0.0; }
  [[nodiscard]] HoldChoice::Costs hold_costs() const noexcept;
  /// The steps within which this sensor is to catch a replay; infinite if that is not set.
  [[nodiscard]] double target_delay(Index output) const {
    return target_ ? target_->plan(output).target() : kInfinity;
  }
  /// The factor on the amplitude that would just meet that; NaN if there is none, or no echo.
  [[nodiscard]] double amplitude_needed(Index output) const {
    return target_ ? std::exp2(0.5 * target_->plan(output).needed()) : kUnknown;
  }
  /// Whether the echo is too weak for what was asked: of one sensor, or of any.
  [[nodiscard]] bool falls_short(Index output) const {
    return target_ && target_->plan(output).missed();
  }
  [[nodiscard]] bool falls_short(const MonitorBank& monitors) const {
    return target_ && target_->any_missed(monitors);
  }

  // What it is told.
  /// Takes each reading's variance within a frame.
  void add_spread(const Vector& variances) noexcept {
    if (budget_) budget_->add_spread(variances);
  }
  /// Takes the screen's latest frame, and whether that is `sound` to learn from. True if the
  /// watermark has been shrunk for a rise of the plant's gain, unless that is `scheduled`.
  bool add_frame(Screen& screen, const MonitorBank& monitors, bool sound, bool scheduled) noexcept;
  /// Takes the monitors' forecasts, which may change between two frames.
  void follow(const MonitorBank& monitors) noexcept {
    if (target_) target_->replan(monitors);
  }
  /// Sets the size of the next draw from a frame's tests, unless that must have `full_power`.
  void end_hold(const MonitorBank& monitors, bool full_power) noexcept;
  /// Takes the plant's `gains` for the next draw. A budget's design is for a gain of one.
  void allow_for(const Vector& gains) noexcept {
    if (budget_) source_.sizer().offset_gains(gains);
  }
  /// For a plant that has not moved yet: raises the cautious first watermark by one stage.
  void probe() noexcept;
  /// For a plant that may have changed: spends more on every input, since the best direction for
  /// the old one may do nothing now.
  void explore() noexcept {
    if (budget_) budget_->explore();
  }

  // Only if it `redesigns`.
  /// Begins on a new joint model, which shows one of the `paths` that an input takes.
  void start_redesign(const ArxModel& model, const Gram& rows, Index paths,
                      const MonitorBank& monitors, const Verdict& verdict,
                      const Sensors& sensors) noexcept;
  /// Does about `allowance` multiply-adds. True once the redesign is done.
  bool redesign(const ArxFit& fit, Index allowance) noexcept {
    return budget_->advance(fit, allowance);
  }
  /// Sets the watermark for a plant whose model and 𝒳 are known.
  void design_for(const ArxFit& fit, const Matrix& cost_matrix) noexcept;
  /// U. Allocates.
  [[nodiscard]] Matrix covariance() const;

  template <class Self, class Archive>
  static void serialize(Self& self, Archive& archive) {
    WatermarkSource::serialize(self.source_, self.shape_.lags, archive);
    if (self.budget_) BudgetKeeper::serialize(*self.budget_, self.source_.mix(), archive);
    if (archive.version() < 3) return;
    Sizer::serialize(self.source_.sizer(), archive);
    if (self.target_ && archive.version() > 3) TargetDelay::serialize(*self.target_, archive);
    if constexpr (Archive::kReading) archive.skip(archive.version() == 3 ? 1 : 0);
  }

 private:
  Shape shape_;
  WatermarkSource source_;
  Boxed<TargetDelay> target_;
  Boxed<BudgetKeeper> budget_;
};

}  // namespace physmark::detail
