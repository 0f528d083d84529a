#include "guard/watermark/sizer.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "guard/averages.hpp"

namespace physmark::detail {
namespace {

/// The most that can be added to `command` with a sum of at most `limit`, after rounding.
double room_below(double limit, double command) {
  const double room = limit - command;
  return command + room > limit ? std::nextafter(room, -kInfinity) : room;
}

}  // namespace

Sizer::Sizer(Vector low, Vector high)
    : low_(std::move(low)),
      high_(std::move(high)),
      has_limits_(low_.maxCoeff() > -kInfinity || high_.minCoeff() < kInfinity),
      active_(Vector::Ones(low_.size())),
      room_(active_),
      for_gain_(active_),
      applied_(Vector::Zero(low_.size())),
      acting_(applied_),
      last_(applied_),
      mean_square_(applied_),
      travel_(applied_) {}

std::span<const double> Sizer::size(const Vector& draw, const Vector& amplitude, const Mix* mix,
                                    std::span<const double> command) noexcept {
  const bool commanded = has_limits_ && std::ssize(command) == applied_.size();
  limited_ = commanded;
  for (Index j = 0; j < applied_.size(); ++j) {
    applied_[j] = acting_[j] = paused(j) ? 0.0 : lowered_ * for_gain_[j] * draw[j];
    room_[j] = 1.0;
    if (!commanded || paused(j)) continue;
    const double wanted = command[static_cast<std::size_t>(j)];
    if (std::abs(wanted) < kLargestValue) {
      fit_to_limits(j, wanted, draw[j], std::min(amplitude[j], mix ? mix->reach(j) : kInfinity));
    } else {
      limited_ = false;
    }
  }
  return span_of(applied_);
}

void Sizer::fit_to_limits(Index input, double command, double draw, double reach) noexcept {
  const double least = -room_below(-low_[input], -command);
  const double most = std::max(least, room_below(high_[input], command));
  if (least <= -reach && most >= reach) {
    applied_[input] = acting_[input] = std::clamp(applied_[input], least, most);
    return;
  }
  // A command beyond a limit is brought back as far as the watermark's own bound allows.
  const double from = std::clamp(least, -reach, reach);
  const double to = std::clamp(most, -reach, reach);
  const double position = reach > 0.0 ? std::clamp(draw / reach, -1.0, 1.0) : 0.0;
  room_[input] = reach > 0.0 ? 0.5 * (to - from) / reach : 1.0;
  const double half_width = 0.5 * lowered_ * for_gain_[input] * (to - from);
  const double slack = 0.5 * (to - from) - half_width;
  const double middle = 0.5 * (from + to);
  acting_[input] = half_width * position;
  applied_[input] =
      std::clamp(middle - std::clamp(middle, -slack, slack) + acting_[input], from, to);
}

void Sizer::meter(std::span<const double> applied) noexcept {
  if (std::ssize(applied) != last_.size()) return;
  const double rate = young_rate(age_, kScaleRate);
  for (Index j = 0; j < last_.size(); ++j) {
    const double value = applied[static_cast<std::size_t>(j)];
    if (!(std::abs(value) < kLargestValue)) continue;
    exponential_average(mean_square_[j], square(value), rate);
    exponential_average(travel_[j], std::abs(value - std::exchange(last_[j], value)), rate);
  }
}

void Sizer::set_paused(std::optional<Index> input, bool paused) noexcept {
  for (Index j = 0; j < active_.size(); ++j) {
    if (input.value_or(j) == j) active_[j] = paused ? 0.0 : 1.0;
  }
}

double Sizer::rms(Index input) const { return std::sqrt(mean_square_[input]); }

}  // namespace physmark::detail
