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
/// The expected delays within which an echo must be learned. Derived: the process loops take up
/// to 30.
constexpr double kDelaysToLearn = 60.0;
/// The ratio between the holds that are tried so.
constexpr Index kBlindGrowth = 4;
/// At a fixed cost the first wait is this many times longer, since the watermark starts small.
/// Fitted on the published models.
constexpr Index kProbingWait = 8;
/// The number of scales that a colour can stand in for. Fitted on the same.
constexpr Index kColourScales = 3;
/// The tests of the last hold go on under a new one, and need a few changes of the watermark to
/// catch a replay. So their delay must span this many new holds. Fitted on strong echoes.
constexpr double kHoldsInDelay = 8.0;
/// A hold may grow by this factor all the same. Fitted on the same.
constexpr Index kSafeGrowth = 4;

constexpr auto kLongest = static_cast<Index>(kMaxAutoHold);

double frame_delay(double signal_to_noise) {
  return std::hypot(kLeastFrames, kFramesAtUnitEcho / signal_to_noise);
}

/// The power in the means of `length` frames if the watermark is held that long, over a white
/// one's.
double power_of(double length, double response_share) {
  return length / (1.0 + response_share * (length - 1.0));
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
  if (hold <= hold_) goal_ = 1;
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
  bool beyond_chance = false;
  for (const Arrival& arrival : scan.arrivals()) {
    if (arrival.evidence < kFaintEvidence) continue;
    // A longer hold must be better by more than chance.
    const double doubt = scale > 0 ? 1.0 / std::sqrt(scan.frames()) : 0.0;
    share += square(std::sqrt(arrival.share) - doubt);
    beyond_chance |= arrival.evidence >= kHoldEvidence;
  }
  share = std::min(share, kLargestScanShare);
  // Keep the last strength of a known echo while a restarted scan has not yet found it again.
  if (share > 0.0 || !found(scan.sensor())) {
    strength_(scale, scan.sensor()) = share / (1.0 - share);
  }
  if (beyond_chance) found_[scan.sensor()] = 1.0;
}

double HoldChoice::delay(Index sensor, Index scale, double response_share, bool held) const {
  const auto length = static_cast<double>(Index{1} << scale);
  const double power = power_of(length, response_share);
  // What shows in longer means is in the shorter ones too, spread over their lags.
  double strength = 0.0;
  for (Index other = scales_ - 1; other >= scale; --other) {
    strength = std::max(0.5 * strength, strength_(other, sensor));
  }
  const double frames =
      held ? length * frame_delay(power * strength) : frame_delay(power * strength / length);
  const double steps = static_cast<double>(hold_) * frames;
  return scale == 0 ? std::min(steps, expected_delay_[sensor]) : steps;
}

double HoldChoice::total_delay(Index scale, double response_share, bool held) const {
  double total = 0.0;
  for (Index i = 0; i < shape_.outputs; ++i) {
    if (found(i)) total += std::min(delay(i, scale, response_share, held), kUselessDelay);
  }
  return total;
}

/// Of the sensors that are watched. One that answers only to changes of its input has less echo in
/// each frame of a longer hold.
bool HoldChoice::weakens_an_echo(Index scale, double response_share) const {
  const auto length = static_cast<double>(Index{1} << scale);
  for (Index i = 0; i < shape_.outputs; ++i) {
    if (!(expected_delay_[i] < kUselessDelay)) continue;
    const double strength = power_of(length, response_share) * strength_(scale, i);
    if (frame_delay(strength) > kClearlyBetter * frame_delay(strength_(0, i))) return true;
  }
  return false;
}

bool HoldChoice::has_had_a_look() const {
  return steps_ >= kBlindFrames * std::sqrt(static_cast<double>(hold_));
}

double HoldChoice::cost_at(Index scale, const Costs& costs) const {
  double most = 0.0;
  for (Index i = 0; i < shape_.outputs; ++i) {
    const auto hold = static_cast<double>(hold_ << scale);
    most = std::max(most, costs.of_delay(i, hold, delay(i, scale, 0.0, true)));
  }
  return most > 0.0 ? most : kInfinity;
}

std::optional<Index> HoldChoice::cheapest_hold(const Costs& costs) const {
  if (!costs.of_delay) return std::nullopt;
  double least = cost_at(0, costs) / kClearlyBetter;
  Index best = hold_;
  for (Index scale = 1; scale < scales_ && (hold_ << scale) <= longest_hold_; ++scale) {
    if (weakens_an_echo(scale, 0.0)) break;
    const double cost = cost_at(scale, costs);
    if (!(cost < least)) continue;
    least = cost / kWorthADoubling;
    best = hold_ << scale;
  }
  return least < kInfinity ? std::optional(best) : std::nullopt;
}

Index HoldChoice::best_hold(const Costs& costs) const {
  if (const auto cheapest = cheapest_hold(costs)) return *cheapest;
  const double share = costs.response_share.value_or(0.0);
  double present = total_delay(0, share, true);
  // At a fixed cost, a colour does what a short hold would.
  for (Index scale = 1; costs.response_share && scale < std::min(kColourScales, scales_); ++scale) {
    present = std::min(present, total_delay(scale, share, false));
  }
  Index best = hold_;
  double least = present / (hold_ == 1 ? kClearlyBetter : kWorthRelearning);
  for (Index scale = 1; scale < scales_ && (hold_ << scale) <= longest_hold_; ++scale) {
    // The longer means would show a weakened echo no better than chance does.
    if (weakens_an_echo(scale, share)) break;
    const double total = total_delay(scale, share, true);
    if (!(total < least)) continue;
    least = total / kWorthADoubling;
    best = hold_ << scale;
  }
  if (best != hold_ || hold_ == 1 || !may_shorten_) return best;
  // Halving the hold of a smooth plant may take seven eighths of its echo.
  double halved = 0.0;
  for (Index i = 0; i < shape_.outputs; ++i) {
    if (found(i)) halved += 0.5 * static_cast<double>(hold_) * frame_delay(strength_(0, i) / 8.0);
  }
  return kClearlyBetter * halved < present ? hold_ / 2 : hold_;
}

/// Whether the echoes that the scan shows should long have been learned.
bool HoldChoice::has_failed(double response_share) const {
  double slowest = 0.0;
  for (Index i = 0; i < shape_.outputs; ++i) {
    if (!found(i)) continue;
    slowest = std::max(slowest, std::min(delay(i, 0, response_share, true), kUselessDelay));
  }
  return steps_ > std::max(kBlindFrames * static_cast<double>(hold_), kDelaysToLearn * slowest);
}

Index HoldChoice::next_blind(const Progress& progress) const {
  const Index least_wait = progress.costs.response_share ? kProbingWait : 1;
  const double frames = hold_ > 1 ? 0.5 : static_cast<double>(std::max(blind_hold_, least_wait));
  const double patience = frames * static_cast<double>(hold_) * kBlindFrames;
  // A fit may find an echo that the scan does not, but one in 40 finds it in noise.
  if (steps_ < (progress.model_has_echo ? kBlindGrowth * patience : patience)) return hold_;
  if (hold_ > 1) return 1;
  return blind_hold_ == kLongest ? kBlindGrowth : std::min(kBlindGrowth * blind_hold_, kLongest);
}

Index HoldChoice::next_stage() const {
  Index stage = goal_;
  while (stage > std::max(safe_hold_, hold_)) stage /= kSafeGrowth;
  return std::max(stage, hold_);
}

Index HoldChoice::choose(const Progress& progress) noexcept {
  if (progress.all_echoes_found) {
    working_hold_ = hold_;
    const double safe =
        std::max(static_cast<double>(kSafeGrowth * hold_), progress.quickest_delay / kHoldsInDelay);
    safe_hold_ = safe < static_cast<double>(kLongest) ? static_cast<Index>(safe) : kLongest;
  }
  if (working_hold_ != hold_ && has_failed(progress.costs.response_share.value_or(0.0))) {
    goal_ = 1;
    if (working_hold_ > 0) {
      if (hold_ > working_hold_) longest_hold_ = hold_ / 2;
      return working_hold_;
    }
    // What the scan found leads to no model, so go on as if it had found nothing.
    found_.setZero();
    return next_blind(progress);
  }
  if (goal_ > hold_) return next_stage();
  if (any_found()) {
    goal_ = best_hold(progress.costs);
    return goal_ > hold_ ? next_stage() : goal_;
  }
  return working_hold_ > 0 ? hold_ : next_blind(progress);
}

}  // namespace physmark::detail
