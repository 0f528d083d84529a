#include "guard/detection/gain_estimate.hpp"

#include <algorithm>
#include <cmath>

#include "guard/averages.hpp"

namespace physmark::detail {
namespace {

/// What the sum of earlier terms keeps on each frame (ratio), since terms ten frames apart may be
/// correlated. Fitted on the published records.
constexpr double kCorrelationFade = 0.9;
/// The most that one output counts for, in expected echoes, beside kLargestError. Fitted on the
/// same.
constexpr double kLargestGain = 2.0;
/// The variance of the true gain from frame to frame. Fitted on the same.
constexpr double kGainWander = 0.25;
/// What the test takes off the gain, in standard errors. Fitted on the same.
constexpr double kGainMargin = 0.25;

}  // namespace

void GainEstimate::add(const Echo& echo) noexcept {
  // The limit is the same on both sides of zero, so that clipping cannot invent an echo.
  const double limit = kLargestGain * echo.expected + kLargestError * std::sqrt(echo.variance);
  const double output = std::clamp(echo.output, -limit, limit);
  // Strong echoes weigh alike, so that a few of them do not dominate the sums.
  const double weighted = echo.expected / (echo.variance + kGainWander * square(echo.expected));
  const double term = weighted * output;
  steps_ += 1.0;
  squared_weights_ += 1.0;
  expected_ += weighted * echo.expected;
  matched_ += term;
  matched_squares_ += square(term);
  matched_products_ += term * earlier_;
  miss_squares_ += square(weighted * (output - echo.expected));
  overlap_ += echo.overlap;
  earlier_ = flushed(kCorrelationFade * (earlier_ + term));
}

void GainEstimate::fade(double keep) noexcept {
  for (const auto sum : kSums) this->*sum = flushed(keep * (this->*sum));
  for (double* sum_of_products : {&matched_squares_, &matched_products_, &miss_squares_}) {
    *sum_of_products *= keep;
  }
  squared_weights_ *= keep;
}

void GainEstimate::absorb(GainEstimate& other, double keep) noexcept {
  fade(keep);
  for (const auto sum : kSums) this->*sum += other.*sum;
  other.fade(0.0);
}

double GainEstimate::safe_gain() const {
  if (!(expected_ > 0.0)) return 0.0;
  const double bound = (matched_ - kGainMargin * std::sqrt(std::abs(miss_squares_))) / expected_;
  return std::clamp(bound, 0.0, 1.0);
}

bool GainEstimate::shows_echo(double standard_errors) const {
  if (!(matched_ > 0.0 && steps_ > 0.0)) return false;
  constexpr double kSpan = (1.0 + kCorrelationFade) / (1.0 - kCorrelationFade);
  const double correlated_variance = matched_squares_ + 2.0 * matched_products_ -
                                     kSpan * square(matched_ / steps_) * squared_weights_;
  return square(matched_) >
         square(standard_errors) * std::max(matched_squares_, correlated_variance);
}

}  // namespace physmark::detail
