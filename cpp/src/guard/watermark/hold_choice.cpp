#include "guard/watermark/hold_choice.hpp"

#include <algorithm>
#include <cmath>

#include "guard/averages.hpp"
#include "guard/tuning.hpp"
#include "physmark/limits.hpp"

namespace physmark::detail {
namespace {

constexpr auto kLongest = static_cast<Index>(kMaxAutoHold);

double frame_delay(double signal_to_noise) {
  return tuning::kLeastFrames + tuning::kFramesAtUnitEcho / signal_to_noise;
}

}  // namespace

HoldChoice::HoldChoice(const Shape& shape) : shape_(shape) {
  for (Index hold = 2; hold <= kLongest; hold *= 2) {
    coarse_.push_back({FrameMean(shape.outputs + shape.inputs),
                       EchoScan(shape.outputs, shape.inputs, shape.scanned_lags(hold))});
  }
  strength_.resize(std::ssize(coarse_) + 1, shape.outputs);
  restart(1);
}

void HoldChoice::restart(Index hold) noexcept {
  may_shorten_ &= !(shortened_ && hold > hold_);
  shortened_ = found_ && hold < hold_;
  hold_ = hold;
  for (scales_ = 1; (hold << scales_) <= kLongest; ++scales_) {
    Coarse& coarse = coarse_[static_cast<std::size_t>(scales_ - 1)];
    coarse.mean.take();
    coarse.scan.restart(shape_.scanned_lags(hold << scales_));
  }
  frames_ = 0;
  steps_ = 0.0;
  strength_.setZero();
  found_ = sure_ = false;
}

void HoldChoice::add(std::span<const double> signals) noexcept {
  ++frames_;
  steps_ += static_cast<double>(hold_);
  for (Index scale = 1; scale < scales_; ++scale) {
    Coarse& coarse = coarse_[static_cast<std::size_t>(scale - 1)];
    coarse.mean.add(signals);
    // The scales end their means on different frames, so that none has more than one.
    const Index length = Index{1} << scale;
    if (frames_ % length == length / 2 && coarse.scan.add(coarse.mean.take())) {
      note(coarse.scan, scale);
    }
  }
}

void HoldChoice::note(const EchoScan& scan, Index scale) noexcept {
  double share = 0.0;
  for (const Arrival& arrival : scan.arrivals()) {
    if (arrival.evidence < 1.0) continue;
    // A longer hold must be better by more than chance.
    const double doubt = scale > 0 ? 1.0 / std::sqrt(scan.frames()) : 0.0;
    share += square(std::sqrt(arrival.share) - doubt);
    found_ = true;
    sure_ |= arrival.evidence >= tuning::kSureEvidence;
  }
  share = std::min(share, tuning::kLargestScanShare);
  // What has been found stays, when a scan starts afresh.
  if (share > 0.0) strength_(scale, scan.sensor()) = share / (1.0 - share);
}

double HoldChoice::delay(Index scale, double response_share) const {
  const auto length = static_cast<double>(Index{1} << scale);
  const double power = length / (1.0 + response_share * (length - 1.0));
  double total = 0.0;
  for (Index i = 0; i < shape_.outputs; ++i) {
    if (strength_.col(i).maxCoeff() == 0.0) continue;
    // What shows in longer means is in the shorter ones too, spread over their lags.
    double strength = 0.0;
    for (Index other = scales_ - 1; other >= scale; --other) {
      strength = std::max(0.5 * strength, strength_(other, i));
    }
    total += std::min(length * static_cast<double>(hold_) * frame_delay(power * strength),
                      tuning::kUselessDelay);
  }
  return total;
}

std::optional<Index> HoldChoice::better(double response_share) const {
  if (!found_) {
    if (steps_ < tuning::kBlindFrames * static_cast<double>(hold_)) return std::nullopt;
    return hold_ == kLongest ? 1 : std::min(tuning::kBlindGrowth * hold_, kLongest);
  }
  if (!sure_) return std::nullopt;
  std::optional<Index> best;
  double least = delay(0, response_share) / tuning::kClearlyBetter;
  for (Index scale = 1; scale < scales_; ++scale) {
    const double total = delay(scale, response_share);
    if (!(total < least)) continue;
    least = total / tuning::kWorthADoubling;
    best = hold_ << scale;
  }
  if (best || hold_ == 1 || !may_shorten_) return best;
  // Halving the hold of a smooth plant may take seven eighths of its echo.
  double halved = 0.0;
  for (const double strength : strength_.row(0)) {
    if (strength > 0.0) halved += 0.5 * static_cast<double>(hold_) * frame_delay(strength / 8.0);
  }
  const bool all_seen = (strength_.row(0).array() > 0.0).count() ==
                        (strength_.colwise().maxCoeff().array() > 0.0).count();
  if (all_seen && halved < least) best = hold_ / 2;
  return best;
}

}  // namespace physmark::detail
