#include "guard/detection/matched_filter.hpp"

#include <algorithm>
#include <cmath>
#include <limits>
#include <tuple>

#include "guard/averages.hpp"

namespace physmark::detail {
namespace {

/// How fast the cap on a repeated value's evidence lifts as repeats grow rare, per squared nat.
/// Fitted on coarse sensors.
constexpr double kRepeatLimitFade = 8.0;
/// The age, in frames, of an echo that is unrelated to the present one. Derived: more than the
/// usual lags.
constexpr Index kUnrelatedLag = 16;

/// Sums over the channels that have a residual on this step.
struct ChannelSurvey {
  ChannelSurvey(const ArxModel& model, const SensorView& sensors) {
    double surprise = 0.0;
    bool all_repeat = true;
    for (Index i = 0; i < model.offset.size(); ++i) {
      if (!model.uses(i) || !sensors.present(i)) continue;
      const ChannelFilter& filter = sensors.filter(i);
      count += 1.0;
      steady += filter.transient().steady() ? 1.0 : 0.0;
      upset += filter.transient().upset() ? 1.0 : 0.0;
      all_repeat &= filter.repeats().run() >= 2.0;
      if (all_repeat) surprise = std::max(surprise, filter.repeats().surprise());
    }
    // Only a truly coarse sensor needs the limit: it fades as repeats grow rarer than one in two.
    if (all_repeat) most_evidence = surprise * (1.0 + kRepeatLimitFade * square(surprise));
  }

  double count = 0.0;
  double steady = 0.0;
  double upset = 0.0;
  double most_evidence = std::numeric_limits<double>::infinity();
};

}  // namespace

MatchedFilter::MatchedFilter(Index n_outputs)
    : pairs_(static_cast<std::size_t>(n_outputs)),
      residual_(Vector::Zero(n_outputs)),
      echo_(residual_),
      old_directions_(Matrix::Zero(n_outputs, kUnrelatedLag)),
      robust_(n_outputs) {}

void MatchedFilter::reset() noexcept {
  old_directions_.setZero();
  excitation_ = 1.0;
  lateness_ = 0.0;
  noise_ = {};
  robust_.reset();
}

/// A slow sensor's model is fitted to all its frames, and so spreads the echo and the noise of an
/// update over them. This scales both to their size on an update, and to zero in between.
void MatchedFilter::gather(const Predictor& predictor, const SensorView& sensors) noexcept {
  for (Index i = 0; i < residual_.size(); ++i) {
    Pairs& pairs = pairs_[static_cast<std::size_t>(i)];
    pairs = {predictor.residual()[i], predictor.echo()[i], pairs.residual, pairs.echo};
    if (const Repeats& repeats = sensors.filter(i).repeats(); repeats.fresh_share() != 1.0) {
      const double scale = std::sqrt(repeats.fresh_share());
      pairs.residual *= repeats.stale() ? 0.0 : scale;
      pairs.echo /= scale;
    }
    std::tie(residual_[i], echo_[i]) = pairs.at(lateness_);
  }
}

FilterOutput MatchedFilter::at(double lateness) const {
  double energy = 0.0;
  double match = 0.0;
  for (const Pairs& pairs : pairs_) {
    const auto [residual, echo] = pairs.at(lateness);
    energy += square(echo);
    match += echo * residual;
  }
  const double length = std::sqrt(energy);
  return {length, length > 0.0 ? match / length : 0.0};
}

Echo MatchedFilter::measure(const Predictor& predictor, const SensorView& sensors, double gain,
                            double strength, bool lowered) noexcept {
  const ArxModel& model = predictor.model();
  gather(predictor, sensors);
  const Vector& residual = residual_;
  const Vector& expected_echo = echo_;
  const ChannelSurvey channels(model, sensors);
  const double echo_scale = gain * model.shrinkage;
  const FilterOutput robust =
      robust_.filter(residual, expected_echo, echo_scale, &old_directions_(0, oldest_),
                     noise_.usual(), noise_.usual_error() * std::sqrt(channels.count));
  const double length = expected_echo.norm();
  const double to_unit = length > 0.0 ? 1.0 / length : 0.0;
  double output = 0.0;
  double error = 0.0;
  double old_noise = 0.0;
  double cosine = 0.0;
  for (Index i = 0; i < residual.size(); ++i) {
    const double direction = to_unit * expected_echo[i];
    const double innovation = residual[i] - echo_scale * expected_echo[i];
    double& old_direction = old_directions_(i, oldest_);
    output += direction * residual[i];
    error += square(innovation);
    old_noise += old_direction * innovation;
    cosine += old_direction * direction;
    old_direction = direction;
  }
  oldest_ = (oldest_ + 1) % kUnrelatedLag;

  const NoiseSample sample{
      .along = square(cosine != 0.0 ? old_noise : output - echo_scale * length),
      .error = error / channels.count,
      .output = square(output),
      .expected = square(echo_scale * length),
      .echo_energy = strength * model.echo_energy};
  const Echo echo{.measured = true,
                  .expected = model.shrinkage * length,
                  .output = output,
                  .sign = expected_echo.sum() < 0.0 ? -1.0 : 1.0,
                  .variance = noise_.recent(),
                  .nominal_variance = noise_.nominal(),
                  .robust = robust,
                  .steady_share = channels.steady / channels.count,
                  .upset_share = channels.upset / channels.count,
                  .channels = channels.count,
                  .error = sample.error,
                  .overlap = square(cosine),
                  .most_evidence = channels.most_evidence};
  if (length > 0.0) noise_.add(sample);
  if (sample.echo_energy > 0.0) {
    const double excitation = lowered ? 1.0 : square(echo.expected) / sample.echo_energy;
    exponential_average(excitation_, std::min(excitation, square(kJumpTolerance)), kUsualRate);
  }
  return echo;
}

}  // namespace physmark::detail
