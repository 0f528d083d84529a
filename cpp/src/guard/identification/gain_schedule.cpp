#include "guard/identification/gain_schedule.hpp"

#include <algorithm>
#include <utility>

#include "guard/averages.hpp"
#include "guard/safeguards.hpp"

namespace physmark::detail {
namespace {

/// A gain that is this many times above or below one may be the cause of a stall. Derived: within
/// that, the bets still give proofs and a budget's watermark still shows.
constexpr double kFarFromOne = 4.0;
/// The unwatched frames at such a gain that are a stall. Derived: about three times what a
/// strong echo takes to be learned as a gain.
constexpr std::int64_t kStallFrames = 1536;
/// Rate at which a low gain is forgotten, per frame. This and the next are fitted on the batch
/// reactor.
constexpr double kLowGainRate = 1.0 / 4096;
/// The most by which it lengthens the blind limit (ratio).
constexpr double kMostProofSlack = 2.0;
/// Rate of the recent gain, per frame. This and the next are fitted on the neutraliser's ramps.
constexpr double kRecentGainRate = 1.0 / 32;
/// The most by which the gain in use may exceed it (ratio).
constexpr double kLargestRise = 1.25;

/// A command reaches a new operating point before the plant does. Too low a gain only slows the
/// test, while too high a one raises the alarm.
double limit_rise(double gain, double& recent) {
  exponential_average(recent, std::abs(gain), recent > 0.0 ? kRecentGainRate : 1.0);
  if (!in_force("slow rise of a gain")) return gain;
  return std::clamp(gain, -kLargestRise * recent, kLargestRise * recent);
}

}  // namespace

GainSchedule::GainSchedule(const Shape& shape, bool signs_in_common)
    : signs_in_common_(signs_in_common),
      curves_(static_cast<std::size_t>(shape.inputs),
              {GainCurve(GainCurve::kMostCells / (shape.lean() ? 2 : 1))}),
      points_(Vector::Constant(shape.inputs, kUnknown)),
      gains_(Vector::Ones(shape.inputs)),
      watermarks_(shape.inputs, shape.reach + shape.lags, 1),
      past_points_(watermarks_),
      hold_points_(points_),
      error_(Vector::Zero(shape.outputs)),
      echo_(error_),
      trial_echo_(error_),
      left_(error_) {}

void GainSchedule::take(std::span<const double> points) noexcept {
  if (points.empty()) return;
  active_ = true;
  const bool fits = points.size() == 1 || points.size() == curves_.size();
  for (std::size_t j = 0; j < curves_.size(); ++j) {
    const double point = fits ? points[points.size() == 1 ? 0 : j] : kUnknown;
    points_[static_cast<Index>(j)] = std::abs(point) < kLargestValue ? point : kUnknown;
  }
}

void GainSchedule::start_hold(bool trusted) noexcept {
  moved_ |= hold_points_ != points_;
  hold_points_ = points_;
  bool any_learned = false;
  for (Index j = 0; j < gains_.size(); ++j) {
    Curves& curves = curves_[static_cast<std::size_t>(j)];
    curves.fine.follow(points_[j]);
    curves.coarse.follow(points_[j]);
    const auto estimate = curves.estimate(points_[j]);
    const bool learned = estimate || !curves.fine.empty() || !curves.coarse.empty();
    any_learned |= learned;
    // An input needs some gain for the model to learn it at all.
    gains_[j] = learned ? 0.0 : curves.first_gain;
    if (estimate) gains_[j] = limit_rise(estimate->gain, curves.recent_gain);
  }
  // A model from several points has an average gain, which may be wrong at any one.
  if (trusted && !any_learned && moved_) gains_.setZero();
  // A gain that has just been learned gets its chance.
  const bool unknown = (gains_.array() == 0.0).any();
  if (std::exchange(at_unknown_point_, unknown) && !unknown) stalled_for_ = 0;
  const auto sizes = gains_.array().abs();
  const auto odd = sizes > kFarFromOne || sizes < 1.0 / kFarFromOne;
  may_stall_ = odd.any() && !points_.hasNaN();
  // A high gain may be true, and keeps a budget's watermark small.
  if (may_stall_ && guessing()) gains_ = odd.select(sizes.max(1.0).min(kFarFromOne), gains_);
  if (!trusted || gains_.isZero(0.0)) return;
  least_power_ = std::min(gains_.squaredNorm(), (1.0 + kLowGainRate) * least_power_);
}

double GainSchedule::proof_slack() const {
  if (!in_force("time for a proof at a low gain")) return 1.0;
  return std::clamp(gains_.squaredNorm() / least_power_, 1.0, kMostProofSlack);
}

void GainSchedule::end_hold(const Vector& watermark) noexcept {
  watermarks_.push(watermark.data());
  past_points_.push(hold_points_.data());
}

void GainSchedule::learn(const JointResidual& joint, const LagWindow& acting,
                         bool proved) noexcept {
  // This frame counts too, so that a wild one has little weight.
  const double energy = joint.residual.squaredNorm() / static_cast<double>(error_.size());
  exponential_average(loudness_, std::max(energy, 1.0), kRecentRate);
  error_ = joint.residual - joint.model.shrinkage * joint.echo;
  const Index group = signs_in_common_ && in_force("one gain for shared signs") ? gains_.size() : 1;
  for (Index j = 0; j < gains_.size(); j += group)
    learn_factor(joint, acting, proved, j, j + group);
}

void GainSchedule::learn_factor(const JointResidual& joint, const LagWindow& acting, bool proved,
                                Index first, Index end) noexcept {
  // Unknown gains are tried at one. Known ones wait for those, or they would take up their echo.
  const bool unknown = (gains_.segment(first, end - first).array() == 0.0).any();
  const auto trial = [&](Index j) { return !unknown ? gains_[j] : gains_[j] == 0.0 ? 1.0 : 0.0; };
  trial_echo_.setZero();
  left_ = error_;
  for (Index j = first; j < end; ++j) {
    if (trial(j) == 0.0) continue;
    add_echo(joint.model, j, watermarks_, trial(j), trial_echo_);
    add_echo(joint.model, j, acting, 1.0, left_);
  }
  for (Index j = first; j < end; ++j) {
    const double size = trial_echo_.squaredNorm() / (square(trial(j)) * loudness_);
    const double matched = trial_echo_.dot(left_) / (trial(j) * loudness_);
    if (!(size > 0.0 && size + std::abs(matched) < kLargestValue)) continue;
    const auto input = static_cast<std::size_t>(j);
    const double point = past_points_.at(joint.equalizer.inputs[input].arrival, j);
    Curves& curves = curves_[input];
    const auto fine = curves.fine.estimate(point);
    const auto known = fine ? fine : curves.coarse.estimate(point);
    if (!proved && (known || (gains_[j] != 0.0 && !guessing()))) continue;
    if (!fine || !fine->settled) curves.fine.add(point, size, matched);
    if (fine || (known && known->settled) || !in_force("coarse gain curve")) continue;
    curves.coarse.add(point, size, matched);
  }
}

void GainSchedule::add_echo(const ArxModel& model, Index input, const LagWindow& watermarks,
                            double gain, Vector& sum) noexcept {
  for (Index i = 0; i < echo_.size(); ++i) {
    double echo = 0.0;
    for (Index lag = 0; lag < model.lags; ++lag) {
      echo += model.watermark_weights(lag * gains_.size() + input, i) *
              watermarks.at(model.dead_times[input] + lag, input);
    }
    echo_[i] = gain * model.shrinkage * echo;
    sum[i] += model.whitener.col(i).head(i + 1).dot(echo_.head(i + 1));
  }
}

bool GainSchedule::count_stall(bool unwatched) noexcept {
  const bool stalled = unwatched && may_stall_ && in_force("guess after a stall");
  stalled_for_ = stalled ? std::min(stalled_for_, kStallFrames) + 1 : 0;
  return stalled_for_ == kStallFrames;
}

bool GainSchedule::guessing() const { return stalled_for_ >= kStallFrames; }

void GainSchedule::discard_unverified(bool alarm) noexcept {
  if (!active_) return;
  for (Curves& curves : curves_) {
    curves.fine.discard_unverified(alarm);
    curves.coarse.discard_unverified(alarm);
  }
}

void GainSchedule::forget_gains() noexcept {
  least_power_ = kInfinity;
  for (Index j = 0; Curves& curves : curves_) {
    if (const double gain = gains_[j++]; gain != 0.0) curves.first_gain = gain;
    curves.fine.forget_gains();
    curves.coarse.forget_gains();
    curves.recent_gain = 0.0;
  }
}

}  // namespace physmark::detail
