#include "guard/detection/arrival_limit.hpp"

#include <algorithm>
#include <cstddef>

#include "guard/averages.hpp"

namespace physmark::detail {
namespace {

/// Largest growth of a dead time that is accepted (ratio). Derived: a pipe at half its flow doubles
/// it.
constexpr double kDeadTimeGrowth = 2.0;
/// The steps that an echo may be later still, for a link's latency. The manual promises it.
constexpr double kLatencySteps = 4.0;
/// The same in holds, if that is more. Derived: an echo that straddles two frames may count in
/// either, in the first model and in the new one.
constexpr double kLatencyHolds = 2.0;

bool is_clear(const Equalizer& equalizer, Index input, double least_sure_share) {
  const Equalizer::Input& echo = equalizer.inputs[static_cast<std::size_t>(input)];
  return echo.sure_energy > least_sure_share * echo.energy;
}

/// The frames before that in which this share of one input's echo has reached a lone sensor.
double frames_before(const ArxModel& model, Index input, double share) {
  const auto energy = [&](Index lag) {
    return square(model.watermark_weights(lag * model.dead_times.size() + input, 0));
  };
  double wanted = 0.0;
  for (Index lag = 0; lag < model.lags; ++lag) wanted += share * energy(lag);
  Index lag = 0;
  for (; lag + 1 < model.lags && energy(lag) < wanted; ++lag) wanted -= energy(lag);
  return static_cast<double>(model.dead_times[input] + lag);
}

}  // namespace

ArrivalLimit::ArrivalLimit(const Shape& shape)
    : lags_(static_cast<double>(shape.lags)),
      limits_(Vector::Constant(shape.inputs, kLargestValue)),
      earlier_limits_(limits_) {}

std::optional<bool> ArrivalLimit::is_late(const ArxModel& model, const Equalizer& equalizer,
                                          double hold, double least_sure_share) const {
  // The sensors of a joint model come and go, each with its own dead time. Their channels judge
  // them.
  if (model.offset.size() > 1) return std::nullopt;
  const double latency = std::max(kLatencySteps, kLatencyHolds * hold);
  std::optional<bool> late;
  for (Index j = 0; j < limits_.size(); ++j) {
    const double limit = std::min(limits_[j], earlier_limits_[j]);
    if (limit == kLargestValue || !is_clear(equalizer, j, least_sure_share)) continue;
    // An old feed delays every input, and leaves in time only what estimation error may have made.
    late =
        late.value_or(true) && frames_before(model, j, 1.0 - kMostOfEcho) * hold > limit + latency;
  }
  return late;
}

bool ArrivalLimit::take_fit(const ArxModel& model, const Equalizer& equalizer, double hold,
                            bool trusted) noexcept {
  const auto late = is_late(model, equalizer, hold, kMostOfEcho);
  behind_ = late.value_or(behind_);
  // The model that is set aside may be a later one that has lost this echo.
  if (trusted && !behind_ && model.longest_dead_time > 0) {
    known_dead_time_ =
        std::max(known_dead_time_, static_cast<double>(model.longest_dead_time) * hold);
  }
  if (behind_ || !trusted || model.offset.size() > 1 || model.rows == 0.0)
    return late.value_or(false);
  for (Index j = 0; j < limits_.size(); ++j) {
    if (limits_[j] < kLargestValue || !is_clear(equalizer, j, kMostOfEcho)) continue;
    // From the median of its arrival.
    limits_[j] = kDeadTimeGrowth * ((frames_before(model, j, 0.5) + 1.0) * hold - 1.0);
  }
  return false;
}

bool ArrivalLimit::refuses(const Tracker& candidate, double hold,
                           std::optional<double> longest_dead_time) const {
  if (behind_ || is_late(candidate.model(), candidate.equalizer(), hold, 0.0).value_or(false))
    return true;
  // The largest part of an echo may come anywhere in the lags of a short hold. Those of a long one
  // would reach an old feed without a tap.
  const double slack = std::max(lags_, kLatencyHolds * hold);
  return longest_dead_time &&
         static_cast<double>(candidate.arrival()) * hold > *longest_dead_time + slack;
}

void ArrivalLimit::set_aside(const Tracker& trusted, double hold) noexcept {
  const Index frames = std::max(trusted.arrival(), trusted.model().longest_dead_time);
  known_dead_time_ = std::max(known_dead_time_, static_cast<double>(frames) * hold);
}

std::optional<double> ArrivalLimit::longest_dead_time() const {
  if (!knows_dead_time()) return std::nullopt;
  return kDeadTimeGrowth * known_dead_time_;
}

void ArrivalLimit::change_hold() noexcept {
  // A model at a short hold shows only as much of a slow echo as its lags reach.
  earlier_limits_ = earlier_limits_.cwiseMin(limits_).cwiseMax(lags_);
  limits_.setConstant(kLargestValue);
}

}  // namespace physmark::detail
