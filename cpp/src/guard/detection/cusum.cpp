#include "guard/detection/cusum.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "guard/averages.hpp"
#include "guard/tuning.hpp"

namespace physmark::detail {

void Cusum::calibrate(double signal_to_noise, Index channels) noexcept {
  const double before = threshold();
  threshold_.calibrate(signal_to_noise);
  if (threshold() < before) score_ *= threshold() / before;  // a new model is no evidence
  const auto count = static_cast<double>(std::max<Index>(channels, 1));
  const double strong = std::max(0.0, signal_to_noise / (tuning::kModestEcho * count));
  credit_share_ = tuning::kCreditShare +
                  (1.0 - tuning::kCreditShare) * (1.0 - 1.0 / count) / (1.0 + square(strong));
}

double Cusum::largest_evidence() const { return threshold_.nominal() / tuning::kFewestSteps; }

double Cusum::evidence(const FilterOutput& filtered, double freedom) const {
  const double spread = freedom * filtered.variance;
  const double ratio =
      (spread + square(filtered.output - filtered.expected)) / (spread + square(filtered.output));
  return std::clamp(0.5 * (freedom + 1.0) * std::log(ratio), -largest_evidence(),
                    largest_evidence());
}

bool Cusum::add(const Echo& echo, double gain, std::int64_t step) noexcept {
  const double robust = evidence(echo.robust, tuning::kFreedom);

  const double expected = gain * echo.expected;
  const double others = echo.channels - 1.0;
  const double others_error = echo.channels * echo.error - square(echo.output - expected);
  const double freedom = tuning::kFreedom + tuning::kFreedomPerChannel * others;
  const double spread =
      tuning::kFreedom * echo.nominal_variance +
      tuning::kFreedomPerChannel * std::max(others * echo.nominal_variance, others_error);
  const double nominal = evidence({expected, echo.output, spread / freedom}, freedom);
  if (std::isnan(robust + nominal)) return false;

  const bool calm = echo.variance < tuning::kCalm * echo.nominal_variance;
  // What was borrowed is called in as soon as the plant proves to be on the move.
  const double credit = echo.steady_share * credit_share_ * threshold() - borrowed_;
  const double extra = std::min(std::max(nominal - robust, calm ? -borrowed_ : 0.0), credit);
  borrowed_ = std::max(0.0, borrowed_ + extra);

  if (score_ == 0.0) {
    rising_since_ = step;
    if (calm) exponential_average(borrowed_, 0.0, tuning::kRepayRate);
  }
  score_ = std::max(0.0, score_ + std::min(robust + extra, echo.most_evidence));
  const bool too_soon = square(static_cast<double>(step - rising_since_)) * echo.channels <
                        square(tuning::kOnsetSteps);
  if (too_soon && score_ - borrowed_ < threshold()) {
    const double surplus = std::max(0.0, score_ - tuning::kHeldShare * threshold());
    score_ -= surplus;
    borrowed_ = std::max(0.0, borrowed_ - surplus);
  }
  peak_ = std::max(peak_, score_);
  if (score_ == 0.0) threshold_.add_peak(std::exchange(peak_, 0.0));
  return score_ >= threshold();
}

double Cusum::expected_delay(double signal_to_noise, double overlap, const ArxModel& model) const {
  // Both drifts are fitted to simulations. A replayed echo acts as noise, as far as it overlaps
  // the true one, and the robust variance takes in the missing echo as well.
  const double replayed = overlap * signal_to_noise;
  const auto channels = static_cast<double>(std::max<Index>(model.channels(), 1));
  const double heavy_tail = tuning::kNominalDrag + tuning::kLoneChannelDrag / channels;
  const double nominal =
      std::min(0.5 * signal_to_noise / (1.0 + heavy_tail * replayed), largest_evidence());
  const double robust =
      std::min(0.5 * signal_to_noise / (1.0 + tuning::kRobustDrag * replayed), largest_evidence());
  const double climb = threshold() - 1.0 + std::exp(-threshold());
  // Under a strong watermark, the splice is a jump that blinds the model for a while.
  const double splice = tuning::kSpliceLags * static_cast<double>(model.lags) * signal_to_noise /
                        (signal_to_noise + tuning::kSpliceEcho);
  const double onset = tuning::kOnsetSteps / std::sqrt(channels);
  return 1.0 + std::max(onset,
                        splice + std::max(climb / nominal, (1.0 - credit_share_) * climb / robust));
}

}  // namespace physmark::detail
