#include "guard/echo_record.hpp"

#include <algorithm>
#include <cmath>

#include "guard/averages.hpp"

namespace physmark::detail {
namespace {

// Terms up to about ten steps apart may be correlated, which widens the standard error.
constexpr double kCorrelationFade = 0.9;
// A heard value counts up to this many standard deviations beyond twice the expected one.
constexpr double kLargestNoise = 4.0;

}  // namespace

double EchoRecord::strength(const Echo& echo) {
  return std::min(1.0, 0.5 * square(echo.expected) / echo.variance);
}

void EchoRecord::add(const Echo& echo) noexcept {
  // The limit is the same on both sides of zero, so that clipping cannot invent an echo.
  const double limit = 2.0 * echo.expected + kLargestNoise * std::sqrt(echo.variance);
  const double heard = std::clamp(echo.heard, -limit, limit);
  // Strong echoes weigh alike, so that a few of them do not rule the sums.
  const double weighted = echo.expected / (echo.variance + 0.25 * square(echo.expected));
  const double term = weighted * heard;
  steps_ += 1.0;
  squared_weights_ += 1.0;
  expected_ += weighted * echo.expected;
  heard_ += term;
  heard_squares_ += square(term);
  heard_products_ += term * earlier_;
  miss_squares_ += square(weighted * (heard - echo.expected));
  strength_ += strength(echo);
  overlap_ += echo.overlap;
  earlier_ = flushed(kCorrelationFade * (earlier_ + term));
}

void EchoRecord::fade(double keep) noexcept {
  for (const auto sum : kSums) this->*sum = flushed(keep * (this->*sum));
  for (double* sum_of_products : {&heard_squares_, &heard_products_, &miss_squares_}) {
    *sum_of_products *= keep;
  }
  squared_weights_ *= keep;
}

void EchoRecord::absorb(EchoRecord& other, double keep) noexcept {
  fade(keep);
  for (const auto sum : kSums) this->*sum += other.*sum;
  other.fade(0.0);
}

void EchoRecord::limit_strength(double echo_energy) noexcept {
  strength_ = std::min(strength_, steps_ * echo_energy / (2.0 + echo_energy));
}

EchoRecord EchoRecord::ideal(double echo_energy, double steps, double overlap) noexcept {
  const double weight = 1.0 / (1.0 + 0.25 * echo_energy);
  EchoRecord record;
  record.steps_ = record.squared_weights_ = steps;
  record.expected_ = record.heard_ = steps * weight * echo_energy;
  record.miss_squares_ = weight * record.expected_;
  record.heard_squares_ = record.miss_squares_ * (1.0 + echo_energy);
  record.strength_ = steps;
  record.limit_strength(echo_energy);
  record.overlap_ = steps * overlap;
  return record;
}

double EchoRecord::safe_gain() const {
  if (!(expected_ > 0.0)) return 0.0;
  const double bound = (heard_ - std::sqrt(std::abs(miss_squares_))) / expected_;
  return std::clamp(bound, 0.0, 1.0);
}

bool EchoRecord::shows_echo(double standard_errors) const {
  if (!(heard_ > 0.0 && steps_ > 0.0)) return false;
  constexpr double kSpan = (1.0 + kCorrelationFade) / (1.0 - kCorrelationFade);
  const double correlated_variance =
      heard_squares_ + 2.0 * heard_products_ - kSpan * square(heard_ / steps_) * squared_weights_;
  return square(heard_) > square(standard_errors) * std::max(heard_squares_, correlated_variance);
}

}  // namespace physmark::detail
