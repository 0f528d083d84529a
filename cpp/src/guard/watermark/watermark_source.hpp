#pragma once

#include <cstdint>
#include <optional>
#include <span>

#include "guard/identification/arx_fit.hpp"
#include "guard/identification/equalizer.hpp"
#include "guard/sizes.hpp"
#include "guard/watermark/budget_keeper.hpp"
#include "guard/watermark/power_control.hpp"
#include "guard/watermark/sizer.hpp"
#include "guard/watermark/watermark.hpp"
#include "physmark/guard.hpp"

namespace physmark::detail {

/// Makes the watermark: it draws the signs, and fits them to pauses and limits. Under a budget it
/// also chooses their size, direction and colour. Without a budget, the calls that serve one do
/// nothing.
class WatermarkSource {
 public:
  WatermarkSource(const Shape& shape, const GuardOptions& options);

  /// This step's watermark: from a new draw if it may `change`, and otherwise from the last.
  std::span<const double> draw(bool change, std::span<const double> command = {}) noexcept;
  /// Takes the watermark that was applied. True if that is the last one drawn, for the first time.
  bool claim(std::span<const double> applied) noexcept;
  /// The part of what was applied that the tests are told of.
  [[nodiscard]] std::span<const double> acting(std::span<const double> applied, bool own) noexcept;
  /// What is bet on: η, at the size that was settled before it was drawn.
  [[nodiscard]] std::span<const double> stakes() const { return view(stakes_); }
  /// Says how much acts on each input, at these `gains` of the plant.
  void describe(const Vector& gains, bool own, Sizes& sizes) const noexcept;
  void set_paused(std::optional<Index> input, bool paused) noexcept {
    sizer_.set_paused(input, paused);
  }
  /// Sets the size of the next draw, for a guard with a target delay.
  void follow(const PowerRequest& request, Quieting& quieting) noexcept {
    power_.follow(request, quieting);
  }
  /// Keeps a budget at these `gains` of the plant, from the next draw on. The budget's design is
  /// for a gain of one.
  void allow_for(const Vector& gains) noexcept {
    if (budget_) sizer_.offset_gains(gains);
  }
  /// Throws as check_amplitude does.
  void set_amplitude(std::span<const double> amplitude);
  [[nodiscard]] const Sizer& sizer() const { return sizer_; }
  void reseed(std::optional<std::uint64_t> seed) { watermark_.reseed(seed); }
  /// Says what the watermark was in these rows. It has the colour if it is the guard's `own`.
  void describe(const Gram& rows, bool own, WatermarkSpectrum& spectrum) const noexcept;

  [[nodiscard]] const Vector& amplitude() const { return watermark_.amplitude(); }
  [[nodiscard]] bool budgeted() const { return budget_.has_value(); }
  [[nodiscard]] const std::optional<BudgetKeeper>& budget() const { return budget_; }

  /// Starts afresh, for frames of this many steps.
  void set_hold(Index hold) noexcept;
  /// Takes each reading's variance within a frame.
  void add_spread(const Vector& variances) noexcept;
  /// Takes the signals of a frame, as EchoScan does, and whether they are `sound` to learn from.
  void add_frame(std::span<const double> signals, bool sound) noexcept;
  /// Whether the rows have had the time to show what the last redesign did.
  [[nodiscard]] bool settled() const;
  /// Raises the cautious first watermark by one stage.
  void probe() noexcept;
  /// Spends more on every input, since the best direction for an old plant may do nothing in a new
  /// one.
  void explore() noexcept;

  /// See BudgetKeeper::start.
  void start_redesign(const ArxModel& model, const Gram& rows, BudgetKeeper::Freedom freedom,
                      Index paths) noexcept;
  /// Does about `allowance` multiply-adds. True once the redesign is done. If a model is `in_use`,
  /// the fit is left to believe only as much echo as is known in the watermark's new direction.
  bool redesign(ArxFit& fit, const Gram& rows, bool in_use, Index allowance) noexcept;
  /// Sets the watermark for a plant whose model and 𝒳 are known.
  void design_for(const ArxFit& fit, const Matrix& cost_matrix) noexcept;
  /// U, under a budget. Allocates.
  [[nodiscard]] Matrix covariance() const;

  template <class Self, class Archive>
  static void serialize(Self& self, Archive& archive) {
    Watermark::serialize(self.watermark_, archive);
    if (self.budget_) BudgetKeeper::serialize(*self.budget_, archive);
    if (archive.version() < 3) return;
    Sizer::serialize(self.sizer_, archive);
    PowerControl::serialize(self.power_, archive);
  }

 private:
  static std::span<const double> view(const Vector& values) {
    return {values.data(), static_cast<std::size_t>(values.size())};
  }

  Watermark watermark_;
  std::optional<BudgetKeeper> budget_;
  Sizer sizer_;
  PowerControl power_;
  Vector stakes_;
  Vector unpaused_;  // a watermark from elsewhere, with zero for the paused inputs
  bool claimed_ = true;
  double frames_on_design_ = 0.0;
};

}  // namespace physmark::detail
