#include "guard/detection/forecast.hpp"

#include <algorithm>
#include <cmath>

#include "guard/detection/cusum.hpp"
#include "guard/detection/proof_of_life.hpp"

namespace physmark::detail {
namespace {

/// The blind limit, in expected delays. Derived: a proof takes about 1.5, with a standard deviation
/// of 0.5.
constexpr double kBlindDelays = 6.0;
/// The steps that it has beyond those. Derived: no proof takes fewer than its bits and the lags.
constexpr double kBlindSteps = 60.0;
/// The shortest false-alarm period, in steps, for which those two hold.
constexpr double kLeastBlindPeriod = 1e6;
/// One proof in a hundred takes this many times the usual frames. Fitted on weak echoes.
constexpr double kSlowProof = 2.3;
/// The share of the blind limit within which a new model must give its first proof. Fitted on the
/// same.
constexpr double kPromptProof = 0.75;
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

double limit_for_delay(double delay) { return kBlindDelays * delay + kBlindSteps; }
double delay_for_limit(double limit) { return (limit - kBlindSteps) / kBlindDelays; }

/// The median frames for a replay to take the score to `threshold`.
double delay_to(double threshold, const Cusum& test, const EchoProfile& profile,
                const Hindrance& hindrance = {}) {
  // Both drifts are fitted to simulations. A replayed echo acts as noise, as far as it overlaps
  // the true one, and the robust variance takes in the missing echo as well.
  const double useful = profile.signal_to_noise * std::sqrt(profile.efficiency);
  const double replayed = profile.overlap * useful;
  const double drift = 0.5 * square(hindrance.enough) * useful *
                       std::max(hindrance.uncapped_share, kLeastUncappedShare);
  const double heavy_tail = kNominalDrag + kLoneChannelDrag / profile.channels;
  const double largest = threshold / kFewestSteps;
  const double nominal = std::min(drift / (1.0 + heavy_tail * replayed), largest);
  const double robust = std::min(drift / (1.0 + kRobustDrag * replayed), largest);
  const double climb = threshold - 1.0 + std::exp(-threshold);
  // Under a strong watermark, the splice is a jump that blinds the model for a while.
  const double splice = kSpliceLags * profile.lags * profile.signal_to_noise /
                        (profile.signal_to_noise + kSpliceEcho);
  const double rise = std::max(
      climb / nominal, (1.0 - hindrance.steady_share * test.credit_share()) * climb / robust);
  return 1.0 + std::max(Cusum::onset_of(profile), splice + rise);
}

/// A short false-alarm period lowers the threshold by `shortfall` nats, and so shortens the delay,
/// but not a proof.
Forecast forecast_for_short_period(const Cusum& test, const EchoProfile& profile, double shortfall,
                                   double by_proofs) {
  const double delay = delay_to(test.threshold(), test, profile);
  const double growth = 0.5 * std::log1p(profile.signal_to_noise * profile.efficiency);
  const double needed = kSlowProof * std::log(kProofWealth) / growth;
  const double at_long_period =
      limit_for_delay(delay_to(test.threshold() + shortfall, test, profile));
  const double limit = std::floor(std::max(
      {limit_for_delay(delay), std::min(needed, at_long_period), limit_for_delay(by_proofs)}));
  return {delay, limit, kPromptProof * limit};
}

}  // namespace

double slowing_by(const Hindrance& hindrance, const Cusum& test, EchoProfile profile) {
  const double usual = delay_to(test.threshold(), test, profile);
  profile.signal_to_noise /= hindrance.loudness;
  const double ratio = delay_to(test.threshold(), test, profile, hindrance) / usual;
  return ratio > 1.0 ? ratio : 1.0;
}

Forecast forecast_for(const Cusum& test, const EchoProfile& profile, double usual_proof) {
  const TestDesign& design = test.design();
  // Proofs that come slowly show a weaker echo than the model knows.
  const double by_proofs = delay_for_limit(kSlowProof * usual_proof);
  if (design.false_alarm_period < kLeastBlindPeriod) {
    const double shortfall = std::log(kLeastBlindPeriod / design.false_alarm_period);
    return forecast_for_short_period(test, profile, shortfall, by_proofs);
  }

  // kBlindSteps are steps, not frames, and must also cover the frame in which an attack begins.
  // What is left of them must still hold a proof, which gains one bit a frame at most.
  const double surplus = (kBlindSteps + 1.0) * (1.0 - 1.0 / design.hold);
  const double shortest = std::log2(kProofWealth) + design.lags;
  const double least_limit =
      shortest + kProofSlack + kSlowProof * std::max(0.0, usual_proof - shortest);
  const double delay = std::max(delay_to(test.threshold(), test, profile),
                                std::max(by_proofs, delay_for_limit(least_limit + surplus)));
  const double limit = std::floor(limit_for_delay(delay));
  return {delay, std::floor(limit - surplus), kPromptProof * limit};
}

}  // namespace physmark::detail
