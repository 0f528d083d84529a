#include "guard/identification/hold_choice.hpp"

#include <algorithm>
#include <cmath>

#include "guard/averages.hpp"
#include "physmark/limits.hpp"

namespace physmark::detail {
namespace {

/// The delay under a strong echo, in frames. This and the next five are fitted on the process loops
/// and random plants.
constexpr double kLeastFrames = 20.0;
/// The delay at a signal-to-noise ratio of one in the scan, in frames. The two add as squares.
constexpr double kFramesAtUnitEcho = 20.0;
/// The factor by which a later lengthening must shorten the delay.
constexpr double kWorthRelearning = 2.5;
/// The factor that each further doubling of the hold must add.
constexpr double kWorthADoubling = 1.1;
/// The evidence that shows an echo at one scale, as a share of what an arrival needs.
constexpr double kHoldEvidence = 0.8;
/// The lower share that the other scales then need.
constexpr double kFaintEvidence = 0.3;
/// The largest share of a sensor's innovation that a scan can measure.
constexpr double kLargestScanShare = 0.98;
/// The frames after which another hold is tried, if no echo shows. Derived: an echo that has not
/// shown by then would take over half as many to miss.
constexpr double kBlindFrames = 4096.0;
/// The ratio between the holds that are tried so.
constexpr Index kBlindGrowth = 4;
/// Under a budget the first wait is this many times longer, since it is slow to be spent. Fitted on
/// the published models.
constexpr Index kProbingWait = 8;
/// The number of scales that a colour can stand in for. Fitted on the same.
constexpr Index kColourScales = 3;

constexpr auto kLongest = static_cast<Index>(kMaxAutoHold);

double frame_delay(double signal_to_noise) {
  return std::hypot(kLeastFrames, kFramesAtUnitEcho / signal_to_noise);
}

}  // namespace

HoldChoice::HoldChoice(const Shape& shape) : shape_(shape) {
  for (Index hold = 2; hold <= kLongest; hold *= 2) {
    coarse_.push_back({FrameMean(shape.outputs + shape.inputs),
                       EchoScan(shape.outputs, shape.inputs, shape.scanned_lags(hold))});
  }
  strength_.resize(std::ssize(coarse_) + 1, shape.outputs);
  found_.setZero(shape.outputs);
  expected_delay_.resize(shape.outputs);
  restart(1);
}

void HoldChoice::restart(Index hold) noexcept {
  may_shorten_ &= !(shortened_ && hold > hold_);
  shortened_ = any_found() && hold < hold_;
  if (!any_found() && hold_ > 1) blind_hold_ = hold_;
  hold_ = hold;
  for (scales_ = 1; (hold << scales_) <= kLongest; ++scales_) {
    Coarse& coarse = coarse_[static_cast<std::size_t>(scales_ - 1)];
    coarse.mean.take();
    coarse.scan.restart(shape_.scanned_lags(hold << scales_));
  }
  frames_ = 0;
  steps_ = 0.0;
  strength_.setZero();
  found_.setZero();
  expected_delay_.setConstant(kUselessDelay);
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
      note_arrivals(coarse.scan, scale);
    }
  }
}

void HoldChoice::note_arrivals(const EchoScan& scan, Index scale) noexcept {
  double share = 0.0;
  bool found = false;
  for (const Arrival& arrival : scan.arrivals()) {
    if (arrival.evidence < kFaintEvidence) continue;
    // A longer hold must be better by more than chance.
    const double doubt = scale > 0 ? 1.0 / std::sqrt(scan.frames()) : 0.0;
    share += square(std::sqrt(arrival.share) - doubt);
    found |= arrival.evidence >= kHoldEvidence;
  }
  share = std::min(share, kLargestScanShare);
  // Keep the last strength of a known echo while a restarted scan has not yet found it again.
  if (share > 0.0 || found_[scan.sensor()] == 0.0) {
    strength_(scale, scan.sensor()) = share / (1.0 - share);
  }
  if (found) found_[scan.sensor()] = 1.0;
}

double HoldChoice::delay(Index scale, double response_share, bool held) const {
  const auto length = static_cast<double>(Index{1} << scale);
  const double power = length / (1.0 + response_share * (length - 1.0));
  double total = 0.0;
  for (Index i = 0; i < shape_.outputs; ++i) {
    if (found_[i] == 0.0) continue;
    // What shows in longer means is in the shorter ones too, spread over their lags.
    double strength = 0.0;
    for (Index other = scales_ - 1; other >= scale; --other) {
      strength = std::max(0.5 * strength, strength_(other, i));
    }
    const double frames =
        held ? length * frame_delay(power * strength) : frame_delay(power * strength / length);
    total += std::min(static_cast<double>(hold_) * frames,
                      scale == 0 ? std::min(expected_delay_[i], kUselessDelay) : kUselessDelay);
  }
  return total;
}

std::optional<Index> HoldChoice::next_blind(bool budgeted) const {
  const double patience =
      hold_ > 1 ? 0.5 * static_cast<double>(hold_)
                : static_cast<double>(std::max(blind_hold_, budgeted ? kProbingWait : 1));
  if (steps_ < patience * kBlindFrames) return std::nullopt;
  if (hold_ > 1) return 1;
  return blind_hold_ == kLongest ? kBlindGrowth : std::min(kBlindGrowth * blind_hold_, kLongest);
}

std::optional<Index> HoldChoice::better(std::optional<double> response_share,
                                        bool model_has_echo) const {
  if (!any_found()) return model_has_echo ? std::nullopt : next_blind(response_share.has_value());
  const double share = response_share.value_or(0.0);
  double present = delay(0, share, true);
  // Under a budget, a colour does what a short hold would.
  for (Index scale = 1; response_share && scale < std::min(kColourScales, scales_); ++scale) {
    present = std::min(present, delay(scale, share, false));
  }
  std::optional<Index> best;
  double least = present / (hold_ == 1 ? kClearlyBetter : kWorthRelearning);
  for (Index scale = 1; scale < scales_; ++scale) {
    const double total = delay(scale, share, true);
    if (!(total < least)) continue;
    least = total / kWorthADoubling;
    best = hold_ << scale;
  }
  if (best || hold_ == 1 || !may_shorten_) return best;
  // Halving the hold of a smooth plant may take seven eighths of its echo.
  double halved = 0.0;
  for (Index i = 0; i < shape_.outputs; ++i) {
    if (found_[i] == 0.0) continue;
    halved += 0.5 * static_cast<double>(hold_) * frame_delay(strength_(0, i) / 8.0);
  }
  if (kClearlyBetter * halved < present) best = hold_ / 2;
  return best;
}

}  // namespace physmark::detail
