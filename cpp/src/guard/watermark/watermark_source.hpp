#pragma once

#include <cstddef>
#include <span>

#include "guard/sizes.hpp"
#include "guard/watermark/sizer.hpp"
#include "guard/watermark/watermark.hpp"
#include "physmark/guard.hpp"

namespace physmark::detail {

/// Makes each step's watermark: it draws the signs, and fits them to pauses and limits.
class WatermarkSource {
 public:
  /// A watermark that is `mixed` follows its Mix, and the amplitude is only a cap.
  WatermarkSource(const Shape& shape, const GuardOptions& options, bool mixed);

  /// This step's watermark: from a new draw if it may `change`, and otherwise from the last.
  std::span<const double> draw(bool change, std::span<const double> command = {}) noexcept;
  /// Takes the watermark that was applied. True if that is the last one drawn, for the first time.
  bool claim(std::span<const double> applied) noexcept;
  /// The part of what was applied that the tests are told of.
  [[nodiscard]] std::span<const double> acting(std::span<const double> applied, bool own) noexcept;
  /// What is bet on: η, at the size that was settled before it was drawn.
  [[nodiscard]] std::span<const double> stakes() const { return view(stakes_); }
  /// See WatermarkPolicy::describe.
  void describe(const Vector& gains, bool own, Sizes& sizes) const noexcept;

  /// The share of the amplitude to use, from the next draw on.
  void lower_to(double share) noexcept { share_ = share; }
  /// Throws as check_amplitude does.
  void set_amplitude(std::span<const double> amplitude) {
    watermark_.set_amplitude(amplitude);
    resized_ = true;
  }
  [[nodiscard]] const Vector& amplitude() const { return watermark_.amplitude(); }

  [[nodiscard]] const Watermark& watermark() const { return watermark_; }
  Watermark& watermark() { return watermark_; }
  [[nodiscard]] const Sizer& sizer() const { return sizer_; }
  Sizer& sizer() { return sizer_; }

 private:
  static std::span<const double> view(const Vector& values) {
    return {values.data(), static_cast<std::size_t>(values.size())};
  }

  Watermark watermark_;
  Sizer sizer_;
  double share_ = 1.0;
  Vector stakes_;
  Vector unpaused_;  // a watermark from elsewhere, with zero for the paused inputs
  bool claimed_ = true;
  bool resized_ = false;  // whether the amplitude has been set since it was made
};

}  // namespace physmark::detail
