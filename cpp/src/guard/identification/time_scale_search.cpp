#include "guard/identification/time_scale_search.hpp"

#include <algorithm>

namespace physmark::detail {

TimeScaleSearch::TimeScaleSearch(const Shape& shape, std::optional<Index> fixed_hold,
                                 bool signs_in_common)
    : shape_(shape),
      scan_(shape.outputs, shape.inputs, shape.scanned_lags(1)),
      dead_times_(shape, signs_in_common) {
  if (!fixed_hold) hold_choice_.emplace(shape);
  set_hold(fixed_hold.value_or(1));
}

std::optional<Index> TimeScaleSearch::add(std::span<const double> signals,
                                          bool full_power) noexcept {
  scanned_for_ += 1.0;
  lowered_ = !full_power;
  if (choosing_hold() && full_power) hold_choice_->add(signals);
  if (!scan_.add(signals)) return std::nullopt;
  return scan_.sensor();
}

std::optional<Index> TimeScaleSearch::decide(Index longest,
                                             const HoldChoice::Progress& progress) noexcept {
  if (choosing_hold() && wanted_hold_ == hold_ && !lowered_) {
    wanted_hold_ = hold_choice_->choose(scan_, progress);
  }
  return dead_times_.update(scan_, longest);
}

bool TimeScaleSearch::shows_plain_echo() const {
  return std::any_of(scan_.arrivals().begin(), scan_.arrivals().end(),
                     [](const Arrival& arrival) { return arrival.evidence > 2.0; });
}

void TimeScaleSearch::set_hold(Index hold) noexcept {
  hold_ = wanted_hold_ = hold;
  dead_times_.forget();
  if (hold_choice_) hold_choice_->restart(hold);
  restart_scan();
}

void TimeScaleSearch::restart_scan() noexcept {
  scan_.restart(shape_.scanned_lags(hold_));
  scanned_for_ = 0.0;
}

}  // namespace physmark::detail
