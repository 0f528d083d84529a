#include "guard/watermark/watermark_source.hpp"

#include <algorithm>
#include <tuple>
#include <utility>

#include "guard/options.hpp"

namespace physmark::detail {

WatermarkSource::WatermarkSource(const Shape& shape, const GuardOptions& options, bool mixed)
    : watermark_(shape, checked_amplitude(options), mixed, options.seed),
      sizer_(std::make_from_tuple<Sizer>(checked_limits(options))),
      stakes_(Vector::Zero(shape.inputs)),
      unpaused_(stakes_) {}

std::span<const double> WatermarkSource::draw(bool change,
                                              std::span<const double> command) noexcept {
  if (change && claimed_) watermark_.renew();
  claimed_ = false;
  if (change) sizer_.lower_to(share_);
  const auto applied = sizer_.size(watermark_, command);
  // Later in a hold, the command may already follow this sign.
  for (Index j = 0; change && j < stakes_.size(); ++j) {
    stakes_[j] = share_ * sizer_.share(j) * watermark_.signs()[j];
  }
  return applied;
}

bool WatermarkSource::claim(std::span<const double> applied) noexcept {
  sizer_.meter(applied);
  const auto drawn = view(sizer_.applied());
  return !std::exchange(claimed_, true) &&
         std::equal(applied.begin(), applied.end(), drawn.begin(), drawn.end());
}

std::span<const double> WatermarkSource::acting(std::span<const double> applied,
                                                bool own) noexcept {
  if (own) return view(sizer_.acting());
  if (std::ssize(applied) != unpaused_.size()) return applied;
  for (Index j = 0; j < unpaused_.size(); ++j) {
    unpaused_[j] = sizer_.paused(j) ? 0.0 : applied[static_cast<std::size_t>(j)];
  }
  return view(unpaused_);
}

void WatermarkSource::describe(const Vector& gains, bool own, Sizes& sizes) const noexcept {
  sizes.absolute = own && !watermark_.mixed();
  sizes.varied |= resized_;
  sizes.within_limits = own && sizer_.limited();
  sizes.some_off = Reason::none;
  sizes.all_off = true;
  sizes.any_paused = false;
  for (Index j = 0; j < gains.size(); ++j) {
    const bool paused = sizer_.paused(j);
    const double share = gains[j] * (own || paused ? sizer_.share(j) : 1.0);
    const bool used = !own || amplitude()[j] > 0.0;
    sizes.power[j] = used ? square(share * (sizes.absolute ? amplitude()[j] : 1.0)) : 0.0;
    sizes.bound[j] = paused ? 0.0 : amplitude()[j];
    sizes.any_paused |= paused;
    sizes.varied |= share != 1.0;
    sizes.all_off &= sizes.power[j] == 0.0;
    if (sizes.power[j] > 0.0 || sizes.some_off == Reason::paused) continue;
    sizes.some_off = gains[j] == 0.0 ? Reason::new_operating_point : Reason::saturated;
    if (paused || !used) sizes.some_off = Reason::paused;
  }
}

}  // namespace physmark::detail
