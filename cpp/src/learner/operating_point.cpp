#include "learner/operating_point.hpp"

#include <algorithm>
#include <array>
#include <cmath>

#include "learner/reading_gate.hpp"

namespace physmark::detail {
namespace {

// Readings enough to judge a spread by.
constexpr std::uint64_t kShortestPeriod = 16;

// The earlier readings are dropped if their mean square about a period's mean is this multiple of
// its variance. A steady plant reaches five deviations only in periods shorter than its response.
constexpr double kMovedRatio = 25.0;

}  // namespace

OperatingPoint::OperatingPoint(Index n_outputs, std::uint64_t memory)
    : memory_(memory),
      first_readings_(Matrix::Zero(kFirstReadings, n_outputs)),
      mean_(Vector::Zero(n_outputs)),
      deviation_(mean_),
      earlier_{mean_},
      period_{mean_} {}

bool OperatingPoint::collect(std::span<const double> y) noexcept {
  if (std::ssize(y) != mean_.size() || !std::all_of(y.begin(), y.end(), ReadingGate::is_usable)) {
    return false;
  }
  for (Index i = 0; i < mean_.size(); ++i) {
    first_readings_(collected_, i) = y[static_cast<std::size_t>(i)];
  }
  if (++collected_ < kFirstReadings) return true;
  for (Index i = 0; i < mean_.size(); ++i) {
    std::array<double, kFirstReadings> values{};
    std::copy_n(&first_readings_(0, i), kFirstReadings, values.begin());
    std::sort(values.begin(), values.end());
    mean_[i] = values[kFirstReadings / 2];
  }
  return true;
}

std::span<const double> OperatingPoint::deviation(std::span<const double> y) noexcept {
  if (std::ssize(y) != mean_.size()) return {};
  deviation_ = Eigen::Map<const Vector>(y.data(), mean_.size()) - mean_;
  return {deviation_.data(), y.size()};
}

bool OperatingPoint::learn() noexcept {
  ++readings_;
  ++period_.count;
  const double gain = 1.0 / static_cast<double>(std::min(earlier_.count + period_.count, memory_));
  const double period_gain = 1.0 / static_cast<double>(period_.count);
  double square = 0.0;
  for (Index i = 0; i < mean_.size(); ++i) {
    const double from_period = (mean_[i] - period_.mean[i]) + deviation_[i];
    square += from_period * from_period;
    period_.mean[i] += period_gain * from_period;
    mean_[i] += gain * deviation_[i];
  }
  period_.variance = (1.0 - period_gain) * (period_.variance + period_gain * square);

  const std::uint64_t length = std::max(std::min(readings_ / 5, memory_), kShortestPeriod);
  return period_.count >= length && end_period();
}

bool OperatingPoint::end_period() noexcept {
  const double distance = (earlier_.mean - period_.mean).squaredNorm();
  // Readings that do not vary at all are a stopped plant or sensor, and no operating point.
  const bool moved = earlier_.count > 0 && period_.variance > 0.0 &&
                     earlier_.variance + distance > kMovedRatio * period_.variance;
  if (moved) {
    earlier_.count = 0;
    mean_ = period_.mean;
  }
  const double share = static_cast<double>(period_.count) /
                       static_cast<double>(std::min(earlier_.count, memory_) + period_.count);
  earlier_.variance =
      (1.0 - share) * (earlier_.variance + share * distance) + share * period_.variance;
  earlier_.mean = (1.0 - share) * earlier_.mean + share * period_.mean;
  earlier_.count += period_.count;
  period_.count = 0;
  return moved;
}

}  // namespace physmark::detail
