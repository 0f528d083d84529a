#include "guard/watermark/watermark_source.hpp"

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <tuple>
#include <utility>

#include "guard/options.hpp"

namespace physmark::detail {

WatermarkSource::WatermarkSource(const Shape& shape, const GuardOptions& options)
    : amplitude_(checked_amplitude(options)),
      mix_(options.budget ? shape.inputs : 0, options.budget ? shape.lags : 0),
      earlier_(shape.inputs, mix_.colour.size()),
      random_(options.seed, Stream::watermark),
      signs_(Vector::Zero(shape.inputs + 1)),
      drawn_(Vector::Zero(shape.inputs)),
      values_(drawn_),
      sizer_(std::make_from_tuple<Sizer>(checked_limits(options))),
      stakes_(drawn_),
      unpaused_(drawn_) {}

void WatermarkSource::renew() noexcept {
  const Index p = values_.size();
  random_.fill_signs({signs_.data(), static_cast<std::size_t>(signs_.size())});
  if (!mixed()) {
    for (Index j = 0; j < p; ++j) values_[j] = drawn_[j] = amplitude_[j] * signs_[j];
    return;
  }
  drawn_ = (signs_[p] * std::sqrt(1.0 - mix_.exploring)) * mix_.direction +
           std::sqrt(mix_.exploring) * mix_.spread.lazyProduct(signs_.head(p));
  earlier_.push(drawn_.data());
  const auto earlier = Matrix::Map(earlier_.from_age(0), p, mix_.colour.size());
  values_ = earlier.lazyProduct(mix_.colour).cwiseMin(amplitude_).cwiseMax(-amplitude_);
}

std::span<const double> WatermarkSource::draw(bool change,
                                              std::span<const double> command) noexcept {
  if (change && claimed_) renew();
  claimed_ = false;
  if (change) sizer_.lower_to(share_);
  const auto applied = sizer_.size(values_, amplitude_, mixed() ? &mix_ : nullptr, command);
  // Later in a hold, the command may already follow this sign.
  for (Index j = 0; change && j < stakes_.size(); ++j) {
    stakes_[j] = share_ * sizer_.share(j) * drawn_[j];
  }
  return applied;
}

void WatermarkSource::set_amplitude(std::span<const double> amplitude) {
  check_amplitude(amplitude, mixed(), amplitude_);
  resized_ = true;
  for (Index j = 0; j < values_.size(); ++j) {
    const double size = mixed() ? std::abs(values_[j]) : kInfinity;
    values_[j] = std::copysign(std::min(size, amplitude_[j]), values_[j]);
  }
}

bool WatermarkSource::claim(std::span<const double> applied) noexcept {
  sizer_.meter(applied);
  const auto drawn = span_of(sizer_.applied());
  return !std::exchange(claimed_, true) &&
         std::equal(applied.begin(), applied.end(), drawn.begin(), drawn.end());
}

std::span<const double> WatermarkSource::acting(std::span<const double> applied,
                                                bool own) noexcept {
  if (own) return span_of(sizer_.acting());
  if (std::ssize(applied) != unpaused_.size()) return applied;
  for (Index j = 0; j < unpaused_.size(); ++j) {
    unpaused_[j] = sizer_.paused(j) ? 0.0 : applied[static_cast<std::size_t>(j)];
  }
  return span_of(unpaused_);
}

void WatermarkSource::describe(const Vector& gains, bool own, Sizes& sizes) const noexcept {
  sizes.absolute = own && !mixed();
  sizes.redesigned = own && mixed();
  sizes.varied |= resized_;
  sizes.within_limits = own && sizer_.limited();
  sizes.some_off = Reason::none;
  sizes.all_off = true;
  sizes.any_paused = false;
  for (Index j = 0; j < gains.size(); ++j) {
    const bool paused = sizer_.paused(j);
    const double share = gains[j] * (own || paused ? sizer_.share(j) : 1.0);
    const bool used = !own || amplitude_[j] > 0.0;
    sizes.power[j] = used ? square(share * (sizes.absolute ? amplitude_[j] : 1.0)) : 0.0;
    sizes.bound[j] = paused ? 0.0 : amplitude_[j];
    sizes.any_paused |= paused;
    sizes.varied |= share != 1.0;
    sizes.all_off &= sizes.power[j] == 0.0;
    if (sizes.power[j] > 0.0 || sizes.some_off == Reason::paused) continue;
    sizes.some_off = gains[j] == 0.0 ? Reason::new_operating_point : Reason::saturated;
    if (paused || !used) sizes.some_off = Reason::paused;
  }
}

}  // namespace physmark::detail
