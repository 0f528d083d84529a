#include "guard/sequential_test.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "guard/averages.hpp"

namespace physmark::detail {
namespace {

constexpr double kFreedom = 8.0;
// Each further channel shows the noise of this very step, and adds to the degrees of freedom.
constexpr double kFreedomPerChannel = 4.0;
// It takes at least this many steps to raise the alarm.
constexpr double kFewestSteps = 4.0;

constexpr double kCreditShare = 0.75;
// Below this signal-to-noise ratio a channel, only a slight burst can pass for a replay, and only
// if it spares the other channels. The credit is then larger.
constexpr double kModestEcho = 3.0;
// While the two variances are this close, bold evidence counts both ways and debts are repaid.
constexpr double kCalm = 1.5;
constexpr double kRepayRate = 1.0 / 16;
// The onset of an upset can cancel a lone channel's echo for some steps, before it shows for what
// it is. For that long, borrowed evidence takes the score no higher than this share of the
// threshold.
constexpr double kOnsetSteps = 15.0;
constexpr double kHeldShare = 0.9;

}  // namespace

void SequentialTest::calibrate(double signal_to_noise, Index channels) noexcept {
  const double before = threshold();
  threshold_.calibrate(signal_to_noise);
  if (threshold() < before) score_ *= threshold() / before;  // a new model is no evidence
  const auto count = static_cast<double>(std::max<Index>(channels, 1));
  const double strong = std::max(0.0, signal_to_noise / (kModestEcho * count));
  credit_share_ =
      kCreditShare + (1.0 - kCreditShare) * (1.0 - 1.0 / count) / (1.0 + square(strong));
}

double SequentialTest::largest_evidence() const { return threshold_.nominal() / kFewestSteps; }

double SequentialTest::evidence(const Look& look, double freedom) const {
  const double spread = freedom * look.variance;
  const double ratio =
      (spread + square(look.heard - look.expected)) / (spread + square(look.heard));
  return std::clamp(0.5 * (freedom + 1.0) * std::log(ratio), -largest_evidence(),
                    largest_evidence());
}

bool SequentialTest::add(const Echo& echo, double gain, std::int64_t step) noexcept {
  const double wary = evidence(echo.wary, kFreedom);

  const double expected = gain * echo.expected;
  const double others = echo.channels - 1.0;
  const double others_error = echo.channels * echo.error - square(echo.heard - expected);
  const double freedom = kFreedom + kFreedomPerChannel * others;
  const double spread = kFreedom * echo.bold_variance +
                        kFreedomPerChannel * std::max(others * echo.bold_variance, others_error);
  const double bold = evidence({expected, echo.heard, spread / freedom}, freedom);
  if (std::isnan(wary + bold)) return false;

  const bool calm = echo.variance < kCalm * echo.bold_variance;
  // What was borrowed is called in as soon as the plant proves to be on the move.
  const double credit = echo.steady_share * credit_share_ * threshold() - borrowed_;
  const double extra = std::min(std::max(bold - wary, calm ? -borrowed_ : 0.0), credit);
  borrowed_ = std::max(0.0, borrowed_ + extra);

  if (score_ == 0.0) {
    rising_since_ = step;
    if (calm) follow(borrowed_, 0.0, kRepayRate);
  }
  score_ = std::max(0.0, score_ + std::min(wary + extra, echo.most_evidence));
  const bool too_soon =
      square(static_cast<double>(step - rising_since_)) * echo.channels < square(kOnsetSteps);
  if (too_soon && score_ - borrowed_ < threshold()) {
    const double surplus = std::max(0.0, score_ - kHeldShare * threshold());
    score_ -= surplus;
    borrowed_ = std::max(0.0, borrowed_ - surplus);
  }
  peak_ = std::max(peak_, score_);
  if (score_ == 0.0) threshold_.add_peak(std::exchange(peak_, 0.0));
  return score_ >= threshold();
}

double SequentialTest::expected_delay(double signal_to_noise, double overlap,
                                      const Predictor& predictor) const {
  // Both drifts are fitted to simulations. A replayed echo acts as noise, as far as it overlaps
  // the true one, and the wary variance takes in the missing echo as well.
  const double replayed = overlap * signal_to_noise;
  const auto channels = static_cast<double>(std::max<Index>(predictor.channels(), 1));
  const double heavy_tail = 0.25 + 0.1 / channels;
  const double bold =
      std::min(0.5 * signal_to_noise / (1.0 + heavy_tail * replayed), largest_evidence());
  const double wary = std::min(0.5 * signal_to_noise / (1.0 + 2.3 * replayed), largest_evidence());
  const double climb = threshold() - 1.0 + std::exp(-threshold());
  // Under a strong watermark, the splice is a jump that blinds the predictor for a while.
  const double splice =
      0.5 * static_cast<double>(predictor.lags) * signal_to_noise / (signal_to_noise + 15.0);
  const double onset = kOnsetSteps / std::sqrt(channels);
  return 1.0 +
         std::max(onset, splice + std::max(climb / bold, (1.0 - credit_share_) * climb / wary));
}

}  // namespace physmark::detail
