#include "guard/detection/evidence.hpp"

#include <algorithm>
#include <cmath>

#include "guard/averages.hpp"
#include "guard/safeguards.hpp"

namespace physmark::detail {
namespace {

/// The share of the echo that may be lost in an upset. Derived: an actuator at its limit passes
/// only the half of the watermark that points back.
constexpr double kLostAtLimit = 0.5;
/// Steady frames with the proof overdue, after which a new model is sought. Fitted on noise bursts,
/// which pass sooner.
constexpr double kOverdueBeforeRelearning = 200.0;
/// Rate of the usual length of a proof, per proof. Fitted on the flexible structure.
constexpr double kProofLengthRate = 1.0 / 128;
/// A usual proof that takes this share of the blind limit is slow. Derived: a steady echo's takes a
/// quarter.
constexpr double kSlowProofShare = 1.0 / 3;
/// The threshold follows a lowered amplitude down to this share of the echo, since the echo of the
/// earlier watermarks is still on its way. Derived: that takes at most 4.6 nats off it.
constexpr double kLeastTestedStrength = 0.01;
/// The blind limit, in frames, above which a proof that began before a load lets a monitor watch.
/// Derived: a proof then takes over 500 frames, and restarts could keep each one from ending.
constexpr double kLimitOverRestarts = 2000.0;

}  // namespace

void Evidence::take(const Tracker& trusted, const Frame& frame, bool forecast_due) noexcept {
  unchecked_for_ = trusted.echo().measured ? 0 : unchecked_for_ + 1;
  if ((frame.sizes.varied && follow_strength(trusted)) || trusted.just_adopted()) {
    calibrate(trusted);
  } else if (forecast_due) {
    forecast(trusted);
  }
}

void Evidence::follow(const Tracker& trusted, const Sizes& sizes) noexcept {
  patience_.follow(trusted, sizes, step_);
  lowered_.follow(sizes.quieting);
  forecast(trusted);
}

void Evidence::note_proof(const Tracker& trusted, const Frame& frame) noexcept {
  const std::int64_t start = trusted.proof_start().value_or(0);
  deadline_.renew(start);
  patience_.set_limit(deadline_.in_force(), cusum_.design().hold);
  patience_.set_sizes(frame.sizes, start);
  if (start <= interrupted_at_) return;
  interrupted_at_.reset();
  if (lowered_.active()) return;
  // The proofs of a held excitation come only as fast as it changes.
  exponential_average(usual_proof_, static_cast<double>(step_ - start),
                      frame.watermarks.predictable() ? kRecentRate : kProofLengthRate);
}

bool Evidence::follow_strength(const Tracker& trusted) noexcept {
  const double ratio = trusted.strength() / noted_strength_;
  const bool changed = std::max(ratio, 1.0 / ratio) > kEqualEnergyRatio;
  if (changed || trusted.silent()) interrupted_at_ = step_;
  if (!changed) return false;
  noted_strength_ = trusted.strength();
  usual_proof_ = 0.0;
  return true;
}

bool Evidence::weigh(const Tracker& trusted, const Frame& frame, double gain, bool wary,
                     bool excused) noexcept {
  const Echo& echo = trusted.echo();
  weighed_at_ = step_;
  // An upset may leave an actuator at its limit. Only a later proof tells what gain is left.
  if (echo.upset_share >= upset_share_ || trusted.proof_start() > upset_at_) {
    upset_share_ = echo.upset_share;
    upset_at_ = step_;
  }
  const bool at_limit = !frame.sizes.within_limits && in_force("half the echo in an upset");
  enough_ = at_limit ? 1.0 - kLostAtLimit * upset_share_ : 1.0;
  if (cusum_.score() == 0.0 && recent_gain_.steps() > 0.0) recent_gain_.clear();
  if (frame.watermarks.predictable() && in_force("weaker echo")) recent_gain_.add(echo);
  const double before = cusum_.score();
  const bool lost = cusum_.add(echo, gain, enough_, step_, !lowered_.full());
  const bool rising = cusum_.score() > kRisingShare * cusum_.threshold();
  if ((wary || rising || latency_.lead() > 0.0) && in_force("other latencies")) {
    latency_.add(cusum_, before, trusted, enough_ * gain);
  }
  if (!lost || latency_.excuses(cusum_, excused)) return false;
  // Held levels take a plant to other operating points, where its echo may be much weaker.
  if (!recent_gain_.shows_echo(kLeastEchoSignificance)) return true;
  restart_test();
  return false;
}

bool Evidence::follow_latency(Tracker& trusted) noexcept {
  const auto lateness = latency_.likely() ? latency_.found(cusum_) : std::nullopt;
  if (!lateness) return false;
  trusted.set_lateness(*lateness);
  restart_test();
  return true;
}

bool Evidence::count_overdue(const Tracker& trusted) noexcept {
  if (!overdue()) overdue_for_ = 0.0;
  if (!overdue() || absent_for_ > 0 || !trusted.knows_watermark() || trusted.silent()) return false;
  // A model of far louder readings than these makes the blind limit far too long. So does a
  // watermark that a budget has shrunk for a rise of the gain.
  const bool leapt =
      !interrupted() && deadline_.limit() > square(kBurstVarianceRatio) * deadline_.in_force();
  const double proof_time = trusted.noise().overstated() || leapt ? 0.0 : deadline_.limit();
  // No model is learned during a transient.
  overdue_for_ += trusted.echo().steady_share / std::max(kOverdueBeforeRelearning, proof_time);
  return overdue_for_ > 1.0;
}

void Evidence::adopt(const Tracker& trusted, const GainEstimate& verified) noexcept {
  unchecked_for_ = 0;
  usual_proof_ = 0.0;
  lowered_.forget_model();
  restart_test();
  recalibrate(trusted, verified);
  deadline_.renew(trusted.proof_start().value_or(step_));
  patience_.set_limit(deadline_.limit(), cusum_.design().hold);
}

void Evidence::restart_counts() noexcept {
  overdue_for_ = 0.0;
  recent_gain_.clear();
}

void Evidence::withdraw() noexcept {
  restart_test();
  deadline_.expire();
}

void Evidence::forget_model() noexcept {
  gain_ = upset_share_ = 0.0;
  delay_ = kInfinity;
  deadline_ = {};
  latency_ = {};
}

void Evidence::recalibrate(const Tracker& trusted, const GainEstimate& verified) noexcept {
  gain_ = verified.share();
  overlap_ = verified.mean_overlap();
  calibrate(trusted);
}

void Evidence::calibrate(const Tracker& trusted) noexcept {
  // A threshold that has been reached stays, to be shown beside the score.
  EchoProfile echo = profile(trusted);
  echo.signal_to_noise *= std::max(1.0, kLeastTestedStrength / trusted.strength());
  if (suspicion() < 1.0) cusum_.calibrate(echo);
  forecast(trusted);
}

void Evidence::forecast(const Tracker& trusted) noexcept {
  const EchoProfile usual = profile(trusted);
  const Forecast full = forecast_for(cusum_, usual, usual_proof_);
  cusum_.time_onset(usual);
  // A model without an echo can prove nothing.
  const bool has_echo = std::isfinite(full.delay + full.blind_limit);
  const bool lowered = has_echo && lowered_.active();
  const Forecast now =
      lowered ? quiet_forecast(full, cusum_, usual, lowered_.least_power(), quiet_bounds_) : full;
  delay_ = has_echo ? full.delay : kInfinity;
  quiet_delay_ = lowered ? now.delay : 0.0;
  const double limit =
      std::max(now.blind_limit,
               std::min(std::floor(proof_slack_ * full.blind_limit), quiet_bounds_.blind_limit));
  deadline_.set_limit(has_echo ? limit : 0.0, step_);
  if (!overdue()) patience_.set_limit(deadline_.in_force(), cusum_.design().hold);
  lowered_.update(trusted, trusted.proof_start().has_value());
  ++forecasts_;
}

bool Evidence::checking(const Tracker& trusted) const {
  return !absent() && unchecked_for_ < kFramesToRest && !trusted.silent() &&
         !trusted.watermark_strayed();
}

bool Evidence::restarted(const Tracker& trusted) const {
  return trusted.proof_start() < (deadline_.in_force() > kLimitOverRestarts ? 0 : loaded_at_);
}

bool Evidence::proofs_are_slow() const {
  return kSlowProofShare * deadline_.limit() < usual_proof_;
}

Hindrance Evidence::hindrance(const Tracker& trusted) const {
  const Echo& echo = trusted.echo();
  const double loudness = echo.measured ? echo.nominal_variance / trusted.noise().usual() : 1.0;
  return {echo.steady_share, enough_, loudness > kBurstVarianceRatio ? loudness : 1.0,
          cusum_.uncapped_share()};
}

double Evidence::expected_delay(const Tracker& trusted) const {
  const Hindrance now = hindrance(trusted);
  const bool hindered =
      now.steady_share < 1.0 || now.enough < 1.0 || now.loudness > 1.0 || now.uncapped_share < 1.0;
  return std::max(hindered ? delay_ * slowing_by(now, cusum_, profile(trusted)) : delay_,
                  quiet_delay_);
}

void Evidence::resume(const Tracker* trusted, const GainEstimate& verified,
                      std::int64_t step) noexcept {
  step_ = step - 1;
  loaded_at_ = step;
  if (trusted == nullptr) return;
  overlap_ = verified.mean_overlap();
  forecast(*trusted);
  interrupted_at_ = step_;
  if (!patience_.has_limit()) patience_.set_limit(deadline_.limit(), cusum_.design().hold);
}

}  // namespace physmark::detail
