#pragma once

#include <cstdint>
#include <optional>
#include <span>

#include "common/lag_window.hpp"
#include "common/random_source.hpp"
#include "guard/shape.hpp"
#include "guard/sizes.hpp"
#include "guard/watermark/mix.hpp"
#include "guard/watermark/sizer.hpp"
#include "physmark/guard.hpp"

namespace physmark::detail {

/// Makes each step's watermark from random signs, which are bounded and spend evenly, and fits it
/// to pauses and limits. The draw is ξ_i = ±amplitude_i. Under a budget it is ξ = f ∗ η, with
/// η = ±√(1 − e)·z + √e·F·(±1 …) from its Mix, and the amplitude is only a cap.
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
  [[nodiscard]] std::span<const double> stakes() const { return span_of(stakes_); }
  /// See WatermarkPolicy::describe.
  void describe(const Vector& gains, bool own, Sizes& sizes) const noexcept;

  /// The share of the amplitude to use, from the next draw on.
  void lower_to(double share) noexcept { share_ = share; }
  /// Throws as check_amplitude does. It holds for the draw in force too.
  void set_amplitude(std::span<const double> amplitude);
  [[nodiscard]] const Vector& amplitude() const { return amplitude_; }

  [[nodiscard]] const Mix& mix() const { return mix_; }
  Mix& mix() { return mix_; }
  [[nodiscard]] const Sizer& sizer() const { return sizer_; }
  Sizer& sizer() { return sizer_; }
  [[nodiscard]] bool seeded() const { return random_.seeded(); }
  void reseed(std::optional<std::uint64_t> seed) { random_ = SignSource(seed, Stream::watermark); }

  /// Formats 2 and 3 have a filter of `lags` taps even without a budget.
  template <class Self, class Archive>
  static void serialize(Self& self, Index lags, Archive& archive) {
    const Index taps = self.mix_.colour.size();
    const Index unused = archive.version() == 2 || archive.version() == 3 ? lags - taps : 0;
    self.random_.serialize(archive);
    Mix::serialize(self.mix_, archive);
    if (archive.version() == 1) return;
    if constexpr (Archive::kReading) archive.skip(unused);
    archive.numbers(self.values_);
    LagWindow::serialize(self.earlier_, 0, taps, archive);
    if constexpr (Archive::kReading) archive.skip(unused * self.values_.size());
    archive.require((self.values_.array().abs() <= self.amplitude_.array()).all() &&
                        self.earlier_.last(taps).cwiseAbs().sum() < kLargestValue,
                    "the watermark is out of range");
  }

 private:
  [[nodiscard]] bool mixed() const { return mix_.colour.size() > 0; }
  void renew() noexcept;

  Vector amplitude_;
  Mix mix_;            // empty without a budget, as is the next
  LagWindow earlier_;  // what has entered the filter
  SignSource random_;
  Vector signs_;
  Vector drawn_;   // η: the part of ξ that is as likely as its negative, whatever came before
  Vector values_;  // ξ
  Sizer sizer_;
  double share_ = 1.0;
  Vector stakes_;
  Vector unpaused_;  // a watermark from elsewhere, with zero for the paused inputs
  bool claimed_ = true;
  bool resized_ = false;  // whether the amplitude has been set since it was made
};

}  // namespace physmark::detail
