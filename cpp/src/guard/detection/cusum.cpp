#include "guard/detection/cusum.hpp"

#include <algorithm>
#include <cmath>

#include "guard/averages.hpp"

namespace physmark::detail {
namespace {

/// Degrees of freedom that each further channel adds, since it shows this frame's noise. Fitted on
/// noise bursts.
constexpr double kFreedomPerChannel = 4.0;
/// Borrowed evidence below this share of the threshold does not start a new onset. Fitted on the
/// same.
constexpr double kNegligibleBorrowing = 0.03;
/// The share of the threshold that a lowered watermark's missing echo may fill. Fitted on worn
/// valves.
constexpr double kQuietScoreShare = 0.5;

}  // namespace

Cusum::Cusum(const TestDesign& design)
    : design_(design),
      threshold_(design.false_alarm_period / (design.alarm_share * design.hold),
                 design.transient_margin) {}

void Cusum::set_hold(double hold) noexcept {
  design_.hold = hold;
  *this = Cusum(design_);
}

void Cusum::calibrate(const EchoProfile& profile) noexcept {
  const double before = threshold();
  threshold_.calibrate(profile.signal_to_noise);
  if (threshold() < before) score_ *= threshold() / before;  // a new model is no evidence
}

/// One transient seldom cancels the echo in several channels.
double Cusum::onset_of(const EchoProfile& profile) {
  return kOnsetSteps / std::sqrt(profile.channels);
}

double Cusum::evidence_of(const FilterOutput& filtered, double freedom) const {
  const double spread = freedom * filtered.variance;
  const double ratio =
      (spread + square(filtered.output - filtered.expected)) / (spread + square(filtered.output));
  const double largest = threshold_.nominal() / kFewestSteps;
  return std::clamp(0.5 * (freedom + 1.0) * std::log(ratio), -largest, largest);
}

bool Cusum::add(const Echo& echo, double gain, double enough, std::int64_t step,
                bool lowered) noexcept {
  const double robust = evidence_of(
      {enough * echo.robust.expected, echo.robust.output, echo.robust.variance}, design_.freedom);

  const double expected = gain * echo.expected;
  const double others = echo.channels - 1.0;
  const double others_error = echo.channels * echo.error - square(echo.output - expected);
  const double freedom = design_.freedom + kFreedomPerChannel * others;
  const double spread = design_.freedom * echo.nominal_variance +
                        kFreedomPerChannel * std::max(others * echo.nominal_variance, others_error);
  const double nominal = evidence_of({enough * expected, echo.output, spread / freedom}, freedom);
  if (std::isnan(robust + nominal)) return false;

  const bool calm = echo.variance < kEqualEnergyRatio * echo.nominal_variance;
  // During a transient, remove the evidence that only the nominal ratio supports.
  const double credit =
      (in_force("borrowing ledger") ? echo.steady_share * kCreditShare : 1.0) * threshold() -
      borrowed_;
  const double extra = std::min(std::max(nominal - robust, calm ? -borrowed_ : 0.0), credit);
  borrowed_ = std::max(0.0, borrowed_ + extra);

  if (score_ == 0.0) {
    rising_since_ = step;
    if (calm) exponential_average(borrowed_, 0.0, kBriskRate);
  }
  const double evidence = std::min(robust + extra, echo.most_evidence);
  sum_ += evidence;
  latest_evidence_ = evidence;
  if (capped_ > 0.0 || echo.most_evidence < kInfinity) note_cap(echo, expected);
  const double ceiling = lowered ? std::max(score_, kQuietScoreShare * threshold()) : kInfinity;
  score_ = std::clamp(score_ + evidence, 0.0, ceiling);
  if (score_ > 0.0 && in_force("onset hold")) hold_during_onset(echo, enough * expected, step);
  peak_ = std::max(peak_, score_);
  return score_ >= threshold();
}

/// In a replay the output has the same size, and either sign.
void Cusum::note_cap(const Echo& echo, double expected) noexcept {
  const double mean = 0.5 * square(expected) / echo.nominal_variance;
  const double swing = expected * echo.output / echo.nominal_variance;
  const double capped = std::max(mean + swing - echo.most_evidence, 0.0) +
                        std::max(mean - swing - echo.most_evidence, 0.0);
  if (!(mean + capped < kLargestValue)) return;
  if (capped_ == 0.0) evidence_ = mean;
  exponential_average(evidence_, mean, kUsualRate);
  exponential_average(capped_, 0.5 * capped, kUsualRate);
}

void Cusum::end_excursion(bool healthy) noexcept {
  if (score_ > 0.0) return;
  if (healthy) threshold_.add_peak(peak_);
  peak_ = 0.0;
}

void Cusum::hold_during_onset(const Echo& echo, double expected, std::int64_t step) noexcept {
  // A lone channel's score may have risen by chance before a transient, and needs the whole hold.
  const bool borrowing = echo.channels == 1.0 && borrowed_ > kNegligibleBorrowing * threshold();
  if (!borrowing || step == rising_since_) borrowing_since_ = step;
  const auto age = step - (borrowing ? borrowing_since_ : rising_since_);
  if (age == 0) offset_test_ = {};
  offset_test_.add(echo, expected);
  const double surplus = score_ - kHeldScoreShare * threshold();
  if (surplus <= 0.0) return;
  const bool offset = echo.channels == 1.0 && static_cast<double>(age) < kOffsetSteps &&
                      offset_test_.evidence() < threshold() && in_force("offset test");
  if ((static_cast<double>(age) >= onset_ && !offset) || score_ - borrowed_ >= threshold()) return;
  score_ -= surplus;
  borrowed_ = std::max(0.0, borrowed_ - surplus);
}

}  // namespace physmark::detail
