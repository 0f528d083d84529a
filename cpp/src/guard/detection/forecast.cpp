#include "guard/detection/forecast.hpp"

#include <algorithm>
#include <cmath>

#include "guard/detection/cusum.hpp"
#include "guard/detection/proof_of_life.hpp"

namespace physmark::detail {
namespace {

/// The steps that the blind limit has beyond kBlindDelays. Derived: no proof takes fewer than its
/// bits and the lags.
constexpr double kBlindSteps = 60.0;
/// The shortest false-alarm period, in steps, for which those two hold.
constexpr double kLeastBlindPeriod = 1e6;
/// One proof in a hundred takes this many times the usual frames. Fitted on weak echoes.
constexpr double kSlowProof = 2.3;
/// The frames that a proof may take beyond the fewest possible. Fitted on large plants under a
/// hold.
constexpr double kProofSlack = 10.0;
/// How much a replayed echo slows the nominal evidence, per unit of its signal-to-noise ratio.
/// These five are fitted on replays of random plants.
constexpr double kNominalDrag = 0.25;
/// What a test of one channel adds to that.
constexpr double kLoneChannelDrag = 0.1;
/// The same for the robust evidence.
constexpr double kRobustDrag = 2.3;
/// The share of its lags for which a splice blinds the model, under a strong echo.
constexpr double kSpliceLags = 0.5;
/// The signal-to-noise ratio at which it does so for half as long.
constexpr double kSpliceEcho = 15.0;
/// The least share of its evidence that a replay is taken to give. Without a drift, the score still
/// wanders to the threshold. Fitted on a sensor with a dead band.
constexpr double kLeastUncappedShare = 0.1;
/// How far the evidence of the slowest replay in twenty falls short, in standard deviations. Fitted
/// on the process loops. It is under 1.64, since a CUSUM gains by never going below zero.
constexpr double kSlowDeviations = 1.5;
/// The share of its delay under the least power that a test without a bound takes, until its score
/// brings the full power. Fitted on random plants.
constexpr double kQuietDelayShare = 0.25;

double delay_for_limit(double limit) { return (limit - kBlindSteps) / kBlindDelays; }

/// A replay's evidence in a frame is gain·x/(1 + drag·x), for a signal-to-noise ratio x.
///
/// Both of the test's drifts are fitted to simulations. A replayed echo acts as noise, as far as it
/// overlaps the true one, and the robust variance takes in the missing echo as well.
struct Drifts {
  Drifts(const EchoProfile& profile, const Hindrance& hindrance) {
    const double useful = std::sqrt(profile.efficiency);
    gain = 0.5 * square(hindrance.enough) * useful *
           std::max(hindrance.uncapped_share, kLeastUncappedShare);
    nominal_drag = (kNominalDrag + kLoneChannelDrag / profile.channels) * profile.overlap * useful;
    robust_drag = kRobustDrag * profile.overlap * useful;
    robust_share = 1.0 - hindrance.steady_share * kCreditShare;
  }

  double gain;
  double nominal_drag;
  double robust_drag;
  double robust_share;  // of the threshold, which nominal evidence cannot fill
};

double climb_to(double threshold) { return threshold - 1.0 + std::exp(-threshold); }

/// The evidence that a steady replay must be expected to give, for 95% of them to reach the
/// threshold. Derived: a sum with this mean has twice it as its variance.
double slow_climb_to(double threshold) {
  const double half_margin = 0.5 * square(kSlowDeviations);
  return square(std::sqrt(half_margin) + std::sqrt(half_margin + climb_to(threshold)));
}

/// The frames in which a replay is expected to give `climb` nats.
double frames_for(double climb, double threshold, const EchoProfile& profile,
                  const Hindrance& hindrance) {
  const Drifts drifts(profile, hindrance);
  const double echo = profile.signal_to_noise;
  const auto drift = [&](double drag) {
    return std::min(drifts.gain * echo / (1.0 + drag * echo), threshold / kFewestSteps);
  };
  // Under a strong watermark, the splice is a jump that blinds the model for a while.
  const double splice = kSpliceLags * profile.lags * echo / (echo + kSpliceEcho);
  const double rise = std::max(climb / drift(drifts.nominal_drag),
                               drifts.robust_share * climb / drift(drifts.robust_drag));
  return 1.0 + std::max(Cusum::onset_of(profile), splice + rise);
}

/// The median frames for a replay to take the score to `threshold`.
double delay_to(double threshold, const EchoProfile& profile, const Hindrance& hindrance = {}) {
  return frames_for(climb_to(threshold), threshold, profile, hindrance);
}

}  // namespace

double limit_for_delay(double delay) { return kBlindDelays * delay + kBlindSteps; }

double slowing_by(const Hindrance& hindrance, const Cusum& test, EchoProfile profile) {
  const double usual = delay_to(test.threshold(), profile);
  profile.signal_to_noise /= hindrance.loudness;
  const double ratio = delay_to(test.threshold(), profile, hindrance) / usual;
  return ratio > 1.0 ? ratio : 1.0;
}

double slow_delay(const Cusum& test, const EchoProfile& profile, const Hindrance& hindrance) {
  return frames_for(slow_climb_to(test.threshold()), test.threshold(), profile, hindrance);
}

double echo_to_catch_in(double frames, const Cusum& test, const EchoProfile& profile,
                        const Hindrance& hindrance) {
  if (frames < 1.0 + Cusum::onset_of(profile)) return kInfinity;
  const Drifts drifts(profile, hindrance);
  const double drift = slow_climb_to(test.threshold()) / (frames - 1.0);
  const auto echo_for = [&](double needed, double drag) {
    return drifts.gain > drag * needed ? needed / (drifts.gain - drag * needed) : kInfinity;
  };
  return std::max(echo_for(drift, drifts.nominal_drag),
                  echo_for(drifts.robust_share * drift, drifts.robust_drag));
}

Forecast quiet_forecast(const Forecast& full, const Cusum& test, EchoProfile profile,
                        double least_power, const QuietBounds& bounds) {
  profile.signal_to_noise *= least_power;
  const Forecast quiet = forecast_for(test, profile, 0.0);
  const double delay =
      std::min(bounds.delay, full.delay + kQuietDelayShare * (quiet.delay - full.delay));
  return {std::max(full.delay, delay),
          std::max(full.blind_limit, std::min(quiet.blind_limit, bounds.blind_limit))};
}

Forecast forecast_for(const Cusum& test, const EchoProfile& profile, double usual_proof) {
  const TestDesign& design = test.design();
  // kBlindSteps are steps, not frames, and must also cover the frame in which an attack begins.
  // What is left of them must still hold a proof, which gains one bit a frame at most.
  const double surplus = (kBlindSteps + 1.0) * (1.0 - 1.0 / design.hold);
  const double shortest = std::log2(kProofWealth) + design.lags;
  const double least_limit =
      shortest + kProofSlack + kSlowProof * std::max(0.0, usual_proof - shortest);
  // Proofs that come slowly show a weaker echo than the model knows.
  const double by_proofs =
      delay_for_limit(std::max(kSlowProof * usual_proof, least_limit + surplus));
  // A short false-alarm period lowers the threshold, and so shortens the delay, but not a proof.
  const double shortfall = std::max(std::log(kLeastBlindPeriod / design.false_alarm_period), 0.0);
  const double delay = std::max(delay_to(test.threshold() + shortfall, profile), by_proofs);
  return {shortfall > 0.0 ? delay_to(test.threshold(), profile) : delay,
          std::floor(std::floor(limit_for_delay(delay)) - surplus)};
}

}  // namespace physmark::detail
