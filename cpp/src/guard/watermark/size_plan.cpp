#include "guard/watermark/size_plan.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "guard/detection/forecast.hpp"
#include "guard/safeguards.hpp"

namespace physmark::detail {
namespace {

/// The time that the loud watermark takes to catch 95% of replays, as a share of the target. This
/// and the next seven are fitted on an ideal channel, and on the process loops.
constexpr double kLoudTime = 0.35;
/// The quiet echo's energy over the spare time, in thresholds.
constexpr double kQuietEnergy = 0.3;
/// The evidence for the echo that must be recent, in thresholds.
constexpr double kRecentEvidence = 0.095;
/// Its age at which the power is loud, in spare times.
constexpr double kLoudAge = 1.3;
/// The score at which the power is loud, in thresholds.
constexpr double kLoudScore = 0.24;
/// The share of either at which the power begins to rise.
constexpr double kFirstDoubt = 0.3;
/// The ages of a proof at which the power begins to rise and is full, as shares of its limit.
constexpr double kFirstProofAge = 0.65;
constexpr double kFullProofAge = 0.9;
/// The least energy of the quiet echo within a blind limit, in noise variances. Derived: a proof
/// takes 42, and loud frames give fewer bits for their energy.
constexpr double kProofEnergy = 50.0;
/// The score at which the power is full, in thresholds. It must be below the most that a
/// lowered watermark can give.
constexpr double kFullScore = 0.42;
/// A sensor is coarse if the evidence is capped on this share of its frames. This and the next two
/// are fitted on sensors with a dead band.
constexpr double kCoarseShare = 0.05;
/// The mean age that its repeats may have, in frames, over the root of the target's frames for each
/// nat of the threshold. A repeat gives about one nat over that age.
constexpr double kRepeatAge = 1.1;
/// The room that its target needs above the power that allows that, in doublings.
constexpr double kRoomAboveRepeats = 1.3;

double share_between(double value, double from, double to) {
  return std::clamp((value - from) / (to - from), 0.0, 1.0);
}

/// A replay may begin on any step of a frame.
double frames_within(double steps, const Cusum& test) {
  return (steps + 1.0) / test.design().hold - 1.0;
}

double allowed_repeat_age(double target, const Cusum& test) {
  return kRepeatAge * std::sqrt(frames_within(target, test) / test.threshold());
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
  const bool too_still = capped_share_ > allowed_repeat_age(target_, test) * cap_;
  missed_ = !(steady < echo) || too_still;
  const bool out_of_reach = missed_;
  // With no room to grow louder, a recording with a transient in it is caught too late.
  const bool cramped = too_still || for_repeats_ > -kRoomAboveRepeats;
  missed_ |= cramped;
  needed_ = std::max(needed_, (too_still ? 0.0 : for_repeats_) + kRoomAboveRepeats);
  if (out_of_reach) return;
  const double hindered = echo_to_catch_in(frames, test, full, now) * now.loudness;
  hindered_ = hindered > steady && in_force("louder in a transient") ? std::log2(hindered / echo)
                                                                     : -kInfinity;

  EchoProfile loud = full;
  loud.signal_to_noise = std::min(echo, echo_to_catch_in(kLoudTime * frames, test, full, lasting));
  const double lag = evidence.lowered().lag();
  const double spare = frames - lag - slow_delay(test, loud, lasting);
  const double proof_time = std::max(kBlindDelays * frames - lag - test.design().lags, 1.0);
  const double quiet =
      std::max(kQuietEnergy * test.threshold() / (spare * std::sqrt(full.efficiency)),
               kProofEnergy / (proof_time * full.efficiency));
  // With little time to spare, a steady watermark costs less.
  const bool varies = spare > 0.0 && 2.0 * quiet < steady;
  per_spare_frame_ = varies ? 1.0 / spare : 0.0;
  quiet_ = std::log2((varies ? quiet : steady) / echo);
  loud_ = varies ? std::log2(loud.signal_to_noise / echo) : quiet_;
}

void SizePlan::add(const Monitor& monitor) noexcept {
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
    const double allowed = 1.0 + allowed_repeat_age(target_, test);
    for_repeats_ = std::min(least() + kUsualRate * (capped_for_ / allowed - 1.0), 0.0);
  }

  // Evidence for the echo counts only while the score is zero, so a replay adds little to it.
  const double gained =
      std::max(-std::exchange(last_score_, test.score()) - test.latest_evidence(), 0.0);
  age_ = age_ / (1.0 + gained / (kRecentEvidence * test.threshold())) + 1.0;
  // The full watermark must last until its echo has had the time to arrive.
  alert_ = monitor.suspicion() >= (alert_ ? kLoudScore : kFullScore);
}

double SizePlan::wanted(const Monitor& monitor, double least_of_all) const {
  if (alert_ || (monitor.gain() && monitor.gain()->in_doubt())) return 0.0;
  if (has_target() && monitor.status() != Status::watching) return 0.0;
  if (!monitor.has_model()) return least();
  // A louder watermark must arrive, and be bet on, before it helps a proof.
  const Evidence& evidence = monitor.evidence();
  const double helps_at = static_cast<double>(evidence.step()) + evidence.lowered().lag() +
                          monitor.cusum().design().lags;
  const double urgency =
      share_between(evidence.deadline().used_by(helps_at), kFirstProofAge, kFullProofAge);
  const double for_proof = (1.0 - urgency) * least_of_all;
  if (!has_target()) return for_proof;
  const double age = in_force("age of the evidence") ? age_ * per_spare_frame_ : 0.0;
  const double doubt =
      share_between(std::max(age / kLoudAge, monitor.suspicion() / kLoudScore), kFirstDoubt, 1.0);
  return std::max({for_proof, hindered_, least() + doubt * (loud_ - quiet_)});
}

}  // namespace physmark::detail
