#include "guard/watermark/size_plan.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "guard/detection/forecast.hpp"
#include "guard/safeguards.hpp"

namespace physmark::detail {
namespace {

/// The time that the loud watermark takes to catch 95% of replays, as a share of the target. This
/// and the next six are fitted on an ideal channel, and on the process loops.
constexpr double kLoudTime = 0.35;
/// The quiet echo's energy over the spare time, in thresholds.
constexpr double kQuietEnergy = 0.28;
/// The evidence for the echo that must be recent, in thresholds.
constexpr double kRecentEvidence = 0.095;
/// Its age at which the power begins to rise, and at which it is loud, in spare times.
constexpr double kFirstAge = 0.45;
constexpr double kLoudAge = 1.3;
/// The score at which the power begins to rise, and at which it is loud, in thresholds.
constexpr double kFirstScore = 0.07;
constexpr double kLoudScore = 0.24;
/// The age of a proof at which the power is full, as a share of its limit. Derived: the full
/// watermark then has the target's time or more.
constexpr double kLateProof = 0.8;
/// The score at which the power is full, in thresholds. It must be below the most that a
/// lowered watermark can give.
constexpr double kFullScore = 0.42;
/// A sensor is coarse if the evidence is capped on this share of its frames. This and the next two
/// are fitted on sensors with a dead band.
constexpr double kCoarseShare = 0.05;
/// The time in which a recording of it at rest must raise the alarm, as a share of the target.
constexpr double kRestingTime = 0.15;
/// The room that its target needs above the power that allows that, in doublings.
constexpr double kRoomAboveRepeats = 0.5;
/// The watermark is lowered once the model's rows have had this much echo for each of its weights,
/// in noise variances. Derived: estimation error is then under 7% of the echo.
constexpr double kEchoPerWeight = 15.0;

double share_between(double value, double from, double to) {
  return std::clamp((value - from) / (to - from), 0.0, 1.0);
}

bool is_well_known(const ArxModel& model) {
  const auto weights = static_cast<double>(model.dead_times.size() * model.lags);
  return model.rows * model.echo_energy >= kEchoPerWeight * weights;
}

/// A replay may begin on any step of a frame.
double frames_within(double steps, const Cusum& test) {
  return (steps + 1.0) / test.design().hold - 1.0;
}

}  // namespace

void SizePlan::update(const Monitor& monitor) noexcept {
  const Evidence& evidence = monitor.evidence();
  const bool known = std::exchange(forecasts_, evidence.forecasts()) == evidence.forecasts();
  if (!has_target() || (known && monitor.has_model())) return;
  quiet_ = loud_ = 0.0;
  needed_ = kUnknown;
  if (!monitor.has_model()) return;

  const Cusum& test = monitor.cusum();
  const EchoProfile full = evidence.profile(monitor.trusted());
  const Hindrance now = evidence.hindrance(monitor.trusted());
  const Hindrance lasting{.uncapped_share = now.uncapped_share};
  const double frames = frames_within(target_, test);
  const double echo = full.signal_to_noise;
  const double steady = echo_to_catch_in(frames, test, full, lasting);
  // A larger watermark also makes a coarse sensor repeat less, and so gains up to twice as much.
  needed_ = std::log2(steady / echo) / (1.0 + capped_share_);
  // A recording in which it rests gives no more than the cap on any frame.
  const bool too_still = test.threshold() * capped_share_ > kRestingTime * frames * cap_;
  missed_ = !(steady < echo) || too_still;
  const bool out_of_reach = missed_;
  // With no room to grow louder, a recording with a transient in it is caught too late.
  const bool cramped = too_still || for_repeats_ > -kRoomAboveRepeats;
  missed_ |= cramped;
  if (cramped) needed_ = std::max(needed_, kRoomAboveRepeats);
  if (out_of_reach ||
      (in_force("full until well known") && !is_well_known(monitor.trusted().model())))
    return;
  const double hindered = echo_to_catch_in(frames, test, full, now) * now.loudness;
  hindered_ = hindered > steady && in_force("louder in a transient") ? std::log2(hindered / echo)
                                                                     : -kInfinity;

  EchoProfile loud = full;
  loud.signal_to_noise = std::min(echo, echo_to_catch_in(kLoudTime * frames, test, full, lasting));
  const double lag = evidence.lowered().lag();
  const double spare = frames - lag - slow_delay(test, loud, lasting);
  const double quiet = kQuietEnergy * test.threshold() / (spare * std::sqrt(full.efficiency));
  // With little time to spare, a steady watermark costs less.
  const bool varies = spare > 0.0 && 2.0 * quiet < steady;
  per_spare_frame_ = varies ? 1.0 / spare : 0.0;
  quiet_ = std::log2((varies ? quiet : steady) / echo);
  loud_ = varies ? std::log2(loud.signal_to_noise / echo) : quiet_;
  if (for_repeats_ < 0.0) needed_ = std::max(needed_, for_repeats_);
}

bool SizePlan::add(const Monitor& monitor, bool quiet) noexcept {
  const Cusum& test = monitor.cusum();
  const double cap = monitor.trusted().echo().most_evidence;
  capped_for_ = cap < kInfinity ? capped_for_ + 1.0 : 0.0;
  exponential_average(capped_share_, std::min(capped_for_, 1.0), kScaleRate);
  if (capped_for_ > 0.0) cap_ = cap;
  if (capped_share_ < kCoarseShare || !in_force("short repeats")) {
    for_repeats_ = -kInfinity;
  } else if (quiet_ == 0.0) {
    for_repeats_ = 0.0;  // it is found from above, since one long rest lowers the cap for long
  } else if (capped_for_ > 0.0) {
    // The cap is about one over the mean age of a repeat, and such frames must add up to an alarm.
    const double allowed = 1.0 + kRestingTime * frames_within(target_, test) / test.threshold();
    for_repeats_ = std::min(least() + kUsualRate * (capped_for_ / allowed - 1.0), 0.0);
  }

  const double evidence = test.latest_evidence();
  if (const double sum = std::exchange(last_score_, test.score()) + evidence; sum < 0.0) {
    unmarked_ = std::min(unmarked_ - sum * kMarks / (kRecentEvidence * test.threshold()),
                         static_cast<double>(marks_.size()));
  }
  for (; unmarked_ >= 1.0; unmarked_ -= 1.0) {
    marks_[oldest_] = monitor.evidence().step();
    oldest_ = (oldest_ + 1) % marks_.size();
  }
  // The full watermark must last until its echo has had the time to arrive.
  alert_ = monitor.suspicion() >= (alert_ ? kLoudScore : kFullScore);
  if (quiet) quiet_score_ = std::max(0.0, quiet_score_ + evidence);
  if (quiet_score_ < test.threshold()) return false;
  quiet_score_ = 0.0;
  return true;
}

double SizePlan::wanted(const Monitor& monitor) const {
  if (alert_ || (monitor.gain() && monitor.gain()->in_doubt())) return 0.0;
  if (!monitor.has_model()) return has_target() ? 0.0 : least();
  // A louder watermark must arrive, and be bet on, before it helps a proof.
  const Evidence& evidence = monitor.evidence();
  const auto frame = static_cast<double>(evidence.step());
  const double helps_at = frame + evidence.lowered().lag() + monitor.cusum().design().lags;
  if (evidence.deadline().used_by(helps_at) > kLateProof) return 0.0;
  if (!has_target()) return least();
  if (monitor.status() != Status::watching) return 0.0;
  const double age = (frame - static_cast<double>(marks_[oldest_])) * per_spare_frame_;
  const double doubt =
      std::max(share_between(in_force("age of the evidence") ? age : 0.0, kFirstAge, kLoudAge),
               share_between(monitor.suspicion(), kFirstScore, kLoudScore));
  return std::max(hindered_, least() + doubt * (loud_ - quiet_));
}

}  // namespace physmark::detail
