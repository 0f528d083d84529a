#include "guard/watermark/size_plan.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

namespace physmark::detail {
namespace {

/// The time that the loud watermark takes to catch 95% of replays, as a share of the target. This
/// and the next seven are fitted on an ideal channel, and on the process loops.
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
/// The age of a proof at which the power begins to rise, as a share of its limit.
constexpr double kFirstProofAge = 0.65;
/// The age at which it is full. Derived: the full watermark then has a third of the target or more.
constexpr double kFullProofAge = 0.9;
/// The score at which the power is full, in thresholds. It must be below the most that a
/// lowered watermark can give.
constexpr double kFullScore = 0.42;
/// The least that the quiet echo's energy comes to within a blind limit, in noise variances.
/// Derived: a proof takes 42, and loud frames give fewer bits for their energy.
constexpr double kProofEnergy = 50.0;

/// A sensor counts as coarse if the cap on repeated values leaves less than this share of a strong
/// echo's evidence. Fitted on the two heaters.
constexpr double kCoarseShare = 0.8;
/// Growing loud gains little there, so the quiet power is divided by that share to this exponent.
/// Fitted on the same.
constexpr double kCoarseExponent = 1.25;

double share_between(double value, double from, double to) {
  return std::clamp((value - from) / (to - from), 0.0, 1.0);
}

}  // namespace

void SizePlan::update(const Cusum& test, const EchoProfile& modelled, Hindrance hindrance,
                      double lag, double share_at_full) noexcept {
  // A coarse sensor that rests at one of its steps overstates the echo of a small watermark.
  EchoProfile full = modelled;
  if (uncapped_share_ < kCoarseShare) full.signal_to_noise *= share_at_full;
  hindrance.uncapped_share = std::min(hindrance.uncapped_share, uncapped_share_);
  // A replay may begin on any step of a frame.
  const double frames = (target_ + 1.0) / test.design().hold - 1.0;
  const double echo = full.signal_to_noise;
  const double hindered = echo_to_catch_in(frames, test, full, hindrance) * hindrance.loudness;
  const Hindrance lasting{.uncapped_share = hindrance.uncapped_share};
  const double steady = echo_to_catch_in(frames, test, full, lasting);
  out_of_reach_ = !(steady < echo);
  if (out_of_reach_) return withdraw();
  hindered_ = hindered > steady ? std::log2(hindered / echo) : -kInfinity;

  EchoProfile loud = full;
  loud.signal_to_noise = std::min(echo, echo_to_catch_in(kLoudTime * frames, test, full, lasting));
  const double spare = frames - lag - slow_delay(test, loud, lasting);
  const double proof_time = std::max(kBlindDelays * frames - lag - test.design().lags, 1.0);
  const double quiet =
      std::max(kQuietEnergy * test.threshold() / (spare * std::sqrt(full.efficiency)),
               kProofEnergy / (proof_time * full.efficiency)) /
      std::pow(uncapped_share_, kCoarseExponent);
  // With little time to spare, a steady watermark costs less.
  const bool varies = spare > 0.0 && 2.0 * quiet < steady;
  per_spare_frame_ = varies ? 1.0 / spare : 0.0;
  quiet_ = std::log2((varies ? quiet : steady) / echo);
  loud_ = varies ? std::log2(loud.signal_to_noise / echo) : quiet_;
}

void SizePlan::add(const Cusum& test, const Echo& echo, bool quiet, std::int64_t frame) noexcept {
  if (echo.expected > 0.0) {
    exponential_average(uncapped_share_, std::min(echo.most_evidence, 1.0), kScaleRate);
  }
  const double evidence = test.latest_evidence();
  if (const double sum = std::exchange(last_score_, test.score()) + evidence; sum < 0.0) {
    unmarked_ = std::min(unmarked_ - sum * kMarks / (kRecentEvidence * test.threshold()),
                         static_cast<double>(marks_.size()));
  }
  while (unmarked_ >= 1.0) {
    unmarked_ -= 1.0;
    marks_[oldest_] = frame;
    oldest_ = (oldest_ + 1) % marks_.size();
  }
  // The full watermark must last until its echo has had the time to arrive.
  alert_ = test.score() >= (alert_ ? kLoudScore : kFullScore) * test.threshold();
  if (quiet) quiet_score_ = std::max(0.0, quiet_score_ + evidence);
  quiet_echo_lost_ = quiet_score_ >= test.threshold();
  if (quiet_echo_lost_) quiet_score_ = 0.0;
}

void SizePlan::ask(double suspicion, double proof_age, std::int64_t frame,
                   PowerRequest& request) const {
  request.quiet_echo_lost |= quiet_echo_lost_;
  if (alert_) request.now = 0.0;
  request.urgency =
      std::max(request.urgency, share_between(proof_age, kFirstProofAge, kFullProofAge));
  if (!has_target()) return;
  const double age = static_cast<double>(frame - marks_[oldest_]) * per_spare_frame_;
  const double doubt = std::max(share_between(age, kFirstAge, kLoudAge),
                                share_between(suspicion, kFirstScore, kLoudScore));
  request.least = std::max(request.least, quiet_);
  request.now = std::max({request.now, hindered_, quiet_ + doubt * (loud_ - quiet_)});
}

}  // namespace physmark::detail
