#pragma once

#include <algorithm>
#include <cmath>

#include "guard/averages.hpp"
#include "guard/sizes.hpp"

namespace physmark::detail {

/// The least power, in doublings: 1/256 of the amplitude.
inline constexpr double kLeastPower = -16.0;
/// The quiet power is rounded up to this many grades for each doubling. Louder ones are whole
/// doublings above it, so that the size tells little of the score.
inline constexpr double kPowerGrades = 8.0;
/// A power this near the next doubling is rounded up to it, and any other down.
inline constexpr double kRoundUp = 0.25;
/// The powers within this many doublings of the least count as quiet, and a lost quiet echo raises
/// the least by as many. Fitted on worn valves.
inline constexpr double kQuietSpan = 2.0;
/// The frames in which such a rise falls back by one doubling, in case the valve has been mended.
inline constexpr double kFloorFrames = 65536.0;

/// What the tests ask of the next frame's watermark. Powers are in doublings of the full one.
struct PowerRequest {
  double least = -kInfinity;  // while nothing is in doubt
  double now = -kInfinity;
  double urgency = 0.0;  // of a proof: from 0 for the least power to 1 for the full one
  bool quiet_echo_lost = false;
  Index open_frames = 0;  // from a watermark to the bet on it
};

/// Turns what the tests ask for into the share of the amplitude that the next frame gets. Powers
/// are in doublings, as in SizePlan.
class PowerControl {
 public:
  void follow(const PowerRequest& request, Quieting& quieting) noexcept {
    floor_ = std::max(floor_ - 1.0 / kFloorFrames, kLeastPower);
    if (request.quiet_echo_lost) floor_ = std::min(least_ + kQuietSpan, 0.0);
    const double least = std::ceil(kPowerGrades * std::max(request.least, floor_)) / kPowerGrades;
    const double wanted = std::max(request.now, least * (1.0 - request.urgency));
    const double power =
        wanted < 0.0 ? std::min(least + std::floor(wanted - least + kRoundUp), 0.0) : 0.0;
    if (least != least_) quieting.least_power = std::exp2(least);
    if (power != power_) share_ = std::exp2(0.5 * power);
    least_ = least;
    power_ = power;
    if (due_in_ == 0 && quieting.was_active != quieting.active()) due_in_ = request.open_frames + 1;
    if (due_in_ == 1) quieting.was_active = !quieting.was_active;
    if (due_in_ > 0) --due_in_;
    quieting.frames_at_full = power == 0.0 ? quieting.frames_at_full + 1.0 : 0.0;
    quieting.frames_quiet =
        power < std::min(least + kQuietSpan, 0.0) ? quieting.frames_quiet + 1.0 : 0.0;
  }

  /// Of the amplitude, from 0 to 1.
  [[nodiscard]] double share() const { return share_; }

  /// A loaded guard starts at the full amplitude, and keeps only what it knows of its actuators.
  template <class Self, class Archive>
  static void serialize(Self& self, Archive& archive) {
    archive.number(self.floor_);
    archive.require(self.floor_ >= kLeastPower && self.floor_ <= 0.0,
                    "the watermark is out of range");
  }

 private:
  double floor_ = kLeastPower;  // below which the echo has been found missing
  double least_ = 0.0;
  double power_ = 0.0;
  double share_ = 1.0;
  Index due_in_ = 0;  // frames until `was_active` changes; 0 if it is not about to
};

}  // namespace physmark::detail
