#pragma once

#include <algorithm>
#include <cstdint>
#include <optional>
#include <utility>

#include "common/dense.hpp"
#include "guard/averages.hpp"
#include "guard/detection/tracker.hpp"
#include "guard/frame_clock.hpp"
#include "guard/sizes.hpp"

namespace physmark::detail {

/// The default patience, in blind limits. Healthy working loops have gone up to 10 without a proof,
/// on their first visit to an operating point.
inline constexpr double kPatientLimits = 20.0;

/// Counts the steps since the last proof of life, up to those that raise the alarm.
///
/// What the program itself does to the watermark is no evidence against the readings. So a step
/// counts only by the share of the echo that pauses and the amplitude leave.
class Patience {
 public:
  explicit Patience(Index n_inputs) : proved_bound_(Vector::Zero(n_inputs)) {}

  /// The steps to wait; empty for kPatientLimits blind limits.
  void set(std::optional<double> steps) noexcept { steps_ = steps; }

  /// Takes a pause or a new amplitude, from this frame on.
  void follow(const Tracker& trusted, const Sizes& sizes, std::int64_t frame) noexcept {
    bound_may_differ_ = true;
    const double before = share_;
    const double proved = trusted.echo_within(proved_bound_);
    const double unknown = sizes.any_paused ? 0.0 : 1.0;
    share_ = proved > 0.0 ? trusted.echo_within(sizes.bound) / proved : unknown;
    if (std::min(share_, before) < kMostOfEcho * std::max(share_, before)) changed_at_ = frame;
  }
  /// Takes the blind limit, in frames of this hold, of the latest proof.
  void set_limit(double blind_limit, double hold) noexcept {
    if (!(blind_limit > 0.0 && blind_limit < kLargestValue)) return;
    blind_limit_ = blind_limit;
    hold_ = hold;
  }
  /// Takes the sizes at the end of that proof, which began on frame `start`.
  void set_sizes(const Sizes& sizes, std::int64_t start) noexcept {
    if (start <= changed_at_ || !std::exchange(bound_may_differ_, false)) return;
    proved_bound_ = sizes.bound.cwiseMin(kLargestValue);
    share_ = 1.0;
  }
  /// Takes a proof that began on step `start`, and ends on the `clock`'s step. One that has taken
  /// longer than the blind limit counts from when it ran out, since its last readings may be false.
  void note_proof(std::int64_t start, const FrameClock& clock) noexcept {
    const auto age = static_cast<double>(clock.steps() + 1 - start);
    const double stale = std::max(age - limit_at(static_cast<double>(clock.hold())), 0.0);
    waited_ = std::min(waited_, stale);
    proved_at_ = std::max(proved_at_, clock.steps() + 1 - static_cast<std::int64_t>(stale));
  }
  void restart() noexcept { waited_ = 0.0; }
  void wait(double steps) noexcept { waited_ += steps; }

  /// The share of a step that counts, if the monitor is `silent` or not.
  [[nodiscard]] double weight(bool silent) const {
    if (!(share_ < kMostOfEcho)) return 1.0;
    return silent ? 0.0 : share_;
  }
  [[nodiscard]] bool has_limit() const { return blind_limit_ > 0.0; }
  /// The share that has run out, at this hold.
  [[nodiscard]] double used(double hold) const {
    if (steps_) return waited_ / *steps_;
    return has_limit() ? waited_ / (kPatientLimits * limit_at(hold)) : 0.0;
  }
  [[nodiscard]] std::int64_t proved_at() const { return proved_at_; }

  template <class Self, class Archive>
  static void serialize(Self& self, Archive& archive) {
    for (auto* value : {&self.waited_, &self.blind_limit_, &self.hold_}) {
      archive.number(*value);
      archive.require(*value >= 0.0, "the patience is negative");
    }
    archive.numbers(self.proved_bound_);
    archive.integer(self.proved_at_, 0, kLastStep);
  }

 private:
  /// In steps. A longer hold makes every proof as much longer.
  [[nodiscard]] double limit_at(double hold) const { return blind_limit_ * std::max(hold, hold_); }

  std::optional<double> steps_;
  double waited_ = 0.0;  // steps
  double share_ = 1.0;   // of the echo's energy at the last proof, that the bounds now allow
  std::int64_t changed_at_ = -1;  // the frame on which that last leapt
  bool bound_may_differ_ = true;
  // As they were at the last proof.
  std::int64_t proved_at_ = 0;  // a step
  double blind_limit_ = 0.0;    // frames; 0 before the first
  double hold_ = 1.0;
  Vector proved_bound_;  // see Sizes
};

}  // namespace physmark::detail
