#include "guard/identification/hold_choice.hpp"

#include <algorithm>
#include <bit>
#include <cmath>

#include "guard/safeguards.hpp"

namespace physmark::detail {
namespace {

/// A delay that protects nothing, in steps. Longer ones count as this.
constexpr double kUselessDelay = 20000.0;
/// The delay under a strong echo, in frames. This and the next four are fitted on the process
/// loops and random plants.
constexpr double kLeastFrames = 20.0;
/// The factor by which a later lengthening must shorten the delay.
constexpr double kWorthRelearning = 2.5;
/// The factor that each further doubling of the hold must add.
constexpr double kWorthADoubling = 1.1;
/// The evidence that shows an echo at one scale, as a share of what an arrival needs.
constexpr double kHoldEvidence = 0.8;
/// The lower share that the other scales then need.
constexpr double kFaintEvidence = 0.3;
/// The frames after which another hold is tried, if no echo shows. Derived: an echo that has not
/// shown by then would take over half as many to miss.
constexpr double kBlindFrames = 4096.0;
/// The steps at one hold after which the search ends. Derived: at a hold of 1, they show an echo
/// that the longest hold would catch in 3,000. Checkpoints depend on it.
constexpr double kHoldSearchSteps = 131072.0;
/// The expected delays within which an echo must be learned. Derived: the process loops take up
/// to 30.
constexpr double kDelaysToLearn = 60.0;
/// The largest step that a hold takes without knowing that it is safe, and the longest that a
/// colour can stand in for (ratio). Fitted on strong echoes and the published models.
constexpr Index kHoldGrowth = 4;
/// At a fixed cost the first wait is this many times longer, since the watermark starts small.
/// Fitted on the published models.
constexpr Index kProbingWait = 8;
/// The tests of the last hold go on under a new one, and need a few changes of the watermark to
/// catch a replay. So their delay must span this many new holds. Fitted on strong echoes.
constexpr double kHoldsInDelay = 8.0;

double frame_delay(double signal_to_noise) {
  return kLeastFrames * std::sqrt(1.0 + 1.0 / square(signal_to_noise));
}

/// The power in the means of 2^scale frames if the watermark is held that long, over a white one's.
double power_at(Index scale, const HoldChoice::Costs& costs) {
  const auto length = static_cast<double>(Index{1} << scale);
  return length / (1.0 + costs.response_share.value_or(0.0) * (length - 1.0));
}

}  // namespace

Index best_hold(std::span<const Index> holds, const Matrix& delays, const CostOfDelay& cost,
                double margin) {
  Index best = holds.front();
  double least = kInfinity;
  for (Index k = 0; const Index hold : holds) {
    double total = 0.0;
    for (Index i = 0; i < delays.rows(); ++i) {
      if (cost) {
        total = std::max(total, cost(i, static_cast<double>(hold), delays(i, k)));
      } else if (delays.row(i).head(std::ssize(holds)).minCoeff() < kInfinity) {
        total += std::min(delays(i, k), kUselessDelay);
      }
    }
    if (total < least) {
      least = total / (k > 0 ? kWorthADoubling : cost ? kClearlyBetter : margin);
      best = hold;
    }
    ++k;
  }
  return least < kInfinity ? best : best_hold(holds, delays, nullptr, margin);
}

HoldChoice::HoldChoice(const Shape& shape, bool automatic)
    : shape_(shape), expected_delay_(shape.outputs), seen_at_(Vector::Zero(shape.outputs)) {
  for (Index hold = 2; automatic && hold <= Index{kMaxAutoHold}; hold *= 2) {
    scans_.emplace_back(shape.outputs, shape.inputs, shape.scanned_lags(hold));
  }
  sample_.resize(2 * (shape.outputs + shape.inputs));
  sums_.resize(sample_.size(), std::ssize(scans_));
  holds_.resize(scans_.size() + 1);
  strength_.resize(std::ssize(holds_), shape.outputs);
  delays_.resize(shape.outputs, std::ssize(holds_));
  restart(1);
}

void HoldChoice::restart(Index hold) noexcept {
  may_shorten_ &= !(shortened_ && hold > hold_);
  shortened_ = any_found() && hold < hold_;
  goal_ = hold > hold_ ? wish_ : 1;
  hold_ = wanted_ = hold;
  for (scales_ = 0; automatic() && (hold << scales_) <= Index{kMaxAutoHold}; ++scales_) {
    const auto scale = static_cast<std::size_t>(scales_);
    holds_[scale] = hold << scale;
    if (scale > 0) scans_[scale - 1].restart(shape_.scanned_lags(holds_[scale]));
  }
  scanned_ = scales_;
  sums_.setZero();
  frames_ = 0;
  steps_ = 0.0;
  strength_.setZero();
  seen_at_.setZero();
  expected_delay_.setConstant(kInfinity);
}

void HoldChoice::follow(double slowest_delay) noexcept {
  const double useful = slowest_delay / (kClearlyBetter * kLeastFrames);
  scanned_ = 1;
  while (scanned_ < scales_ && static_cast<double>(hold_ << scanned_) < useful) ++scanned_;
  if (!searching()) steps_ += 1.0;
}

void HoldChoice::add(std::span<const double> signals) noexcept {
  if (!searching()) return;
  steps_ += static_cast<double>(hold_);
  const Index n = std::ssize(signals);
  const auto values = Vector::Map(signals.data(), n).array();
  sample_.head(n) = values.isNaN().select(0.0, values);
  sample_.tail(n) = 1.0 - values.isNaN().cast<double>();
  sums_.leftCols(scanned_ - 1).colwise() += sample_;
  // The scales end their means on different frames, so that none has more than one.
  const Index due = std::countr_zero(++frames_);
  if (due + 1 >= scanned_) return;
  sample_.head(n) = sums_.col(due).head(n).cwiseQuotient(sums_.col(due).tail(n));
  sums_.col(due).setZero();
  EchoScan& scan = scans_[static_cast<std::size_t>(due)];
  if (scan.add({sample_.data(), signals.size()})) note_arrivals(scan, due + 1);
}

/// A true echo shows again and again, even after a scan has started afresh. One by chance lapses.
bool HoldChoice::found(Index sensor) const { return steps_ < kHoldGrowth * seen_at_[sensor]; }
bool HoldChoice::any_found() const { return steps_ < kHoldGrowth * seen_at_.maxCoeff(); }
bool HoldChoice::searched() const { return seen_at_.maxCoeff() > 0 && steps_ >= kHoldSearchSteps; }

bool HoldChoice::needs_full_power() const {
  return !settled() && steps_ < kBlindFrames * std::sqrt(static_cast<double>(hold_));
}

void HoldChoice::note_arrivals(const EchoScan& scan, Index scale) noexcept {
  const Index sensor = scan.sensor();
  // A longer hold must be better by more than chance.
  const double doubt = scale > 0 ? 1.0 / std::sqrt(scan.frames()) : 0.0;
  double share = 0.0;
  for (const Arrival& arrival : scan.arrivals()) {
    if (arrival.evidence >= kFaintEvidence) share += square(std::sqrt(arrival.share) - doubt);
    if (arrival.evidence >= kHoldEvidence) seen_at_[sensor] = steps_;
  }
  // Keep the last strength of a known echo while a restarted scan has not yet found it again.
  if (share == 0.0 && found(sensor)) return;
  strength_(scale, sensor) = share / std::max(1.0 - share, 1.0 / scan.frames());
}

double HoldChoice::delay(Index sensor, Index scale, const Costs& costs, bool held) const {
  if (!found(sensor)) return kInfinity;
  // What shows in longer means is in the shorter ones too, spread over their lags.
  double strength = 0.0;
  for (Index other = scales_ - 1; other >= scale; --other) {
    strength = std::max(0.5 * strength, strength_(other, sensor));
  }
  strength *= power_at(scale, costs);
  const auto length = static_cast<double>(Index{1} << scale);
  const double frames = held ? length * frame_delay(strength) : frame_delay(strength / length);
  const double steps = static_cast<double>(hold_) * frames;
  return scale == 0 ? std::min(steps, expected_delay_[sensor]) : steps;
}

/// Of the sensors that are watched. One that answers only to changes of its input has less echo in
/// each frame of a longer hold.
bool HoldChoice::weakens_an_echo(Index scale, const Costs& costs) const {
  for (Index i = 0; i < shape_.outputs && in_force("no hold that weakens an echo"); ++i) {
    if (!(expected_delay_[i] < kUselessDelay)) continue;
    const double strength = power_at(scale, costs) * strength_(scale, i);
    if (frame_delay(strength) > kClearlyBetter * frame_delay(strength_(0, i))) return true;
  }
  return false;
}

Index HoldChoice::better_hold(const Costs& costs) noexcept {
  Index count = 1;
  // Still longer means would show a weakened echo no better than chance does.
  while (count < scanned_ && (hold_ << count) <= longest_hold_ && !weakens_an_echo(count, costs)) {
    ++count;
  }
  double present = 0.0;
  double halved = 0.0;
  for (Index i = 0; i < shape_.outputs; ++i) {
    for (Index scale = 0; scale < count; ++scale) delays_(i, scale) = delay(i, scale, costs);
    // At a fixed cost, a colour does what a short hold would.
    for (Index k = 1; costs.response_share && k < scales_ && (1 << k) <= kHoldGrowth; ++k) {
      delays_(i, 0) = std::min(delays_(i, 0), delay(i, k, costs, false));
    }
    if (!found(i)) continue;
    present += std::min(delays_(i, 0), kUselessDelay);
    // Halving the hold of a smooth plant may take seven eighths of its echo.
    halved += 0.5 * static_cast<double>(hold_) * frame_delay(strength_(0, i) / 8.0);
  }
  const Index best = best_hold(std::span(holds_).first(static_cast<std::size_t>(count)), delays_,
                               costs.of_delay, hold_ == 1 ? kClearlyBetter : kWorthRelearning);
  const bool too_long = hold_ > 1 && may_shorten_ && kClearlyBetter * halved < present;
  return best == hold_ && too_long ? hold_ / 2 : best;
}

bool HoldChoice::has_failed(Index sensor, const Progress& progress) const {
  const bool first_model_due = !progress.has_model && (found(sensor) || !any_found());
  if (working_hold_ == hold_ || !(progress.lost || first_model_due)) return false;
  double frames = kBlindFrames;
  if (working_hold_ == 0) {
    const Index least_wait = progress.costs.response_share ? kProbingWait : 1;
    frames *= hold_ > 1 ? 0.5 : static_cast<double>(std::max(blind_hold_, least_wait));
    // A fit may find an echo that the scan does not, but one in 40 finds it in noise.
    if (progress.fit_has_echo) frames *= kHoldGrowth;
  }
  const double expected = std::min(delay(sensor, 0, progress.costs), kUselessDelay);
  return steps_ > frames * static_cast<double>(hold_) &&
         (!found(sensor) || steps_ > kDelaysToLearn * expected);
}

void HoldChoice::give_up() noexcept {
  goal_ = wish_ = 1;
  if (working_hold_ > 0) {
    if (hold_ > working_hold_) longest_hold_ = hold_ / 2;
    wanted_ = working_hold_;
  } else if (hold_ > 1) {
    blind_hold_ = hold_;
    wanted_ = 1;
  } else {
    const Index next = std::min(kHoldGrowth * blind_hold_, Index{kMaxAutoHold});
    wanted_ = next > blind_hold_ ? next : kHoldGrowth;
  }
}

void HoldChoice::choose(const EchoScan& scan, const Progress& progress) noexcept {
  if (settled() || wanted_ != hold_) return;
  note_arrivals(scan, 0);
  expected_delay_[scan.sensor()] = progress.expected_delay;
  if (progress.all_echoes_found) working_hold_ = hold_;
  if (has_failed(scan.sensor(), progress)) return give_up();
  wanted_ = wish_ = goal_ > hold_ ? goal_ : better_hold(progress.costs);
  const double safe = std::max(static_cast<double>(kHoldGrowth * working_hold_),
                               progress.quickest_delay / kHoldsInDelay);
  while (wanted_ > hold_ && static_cast<double>(wanted_) > safe && in_force("hold in stages")) {
    wanted_ = std::max(wanted_ / kHoldGrowth, hold_);
  }
}

}  // namespace physmark::detail
