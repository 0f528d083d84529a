#include "guard/detection/matched_filter.hpp"

#include <algorithm>
#include <cstddef>
#include <utility>

namespace physmark::detail {
namespace {

/// How fast the cap on a repeated value's evidence lifts as repeats grow rare, per squared nat.
/// Fitted on coarse sensors.
constexpr double kRepeatLimitFade = 8.0;
/// The age, in frames, of an echo that is unrelated to the present one. Derived: more than the
/// usual lags.
constexpr Index kUnrelatedLag = 16;

/// The z and the w that belong together. An early reading's echo is known only a frame later.
std::pair<double, double> aligned(const TwoFrames& channel, double lateness) {
  const double residual = lateness < 0.0 ? channel.last_residual : channel.residual;
  const double old_share = lateness < 0.0 ? 1.0 + lateness : lateness;
  const double echo = channel.echo + old_share * (channel.last_echo - channel.echo);
  return {residual, residual == 0.0 ? 0.0 : echo};
}

}  // namespace

MatchedFilter::MatchedFilter(Index n_outputs)
    : arrived_(static_cast<std::size_t>(n_outputs)),
      aligned_(arrived_),
      old_directions_(Matrix::Zero(n_outputs, kUnrelatedLag)) {}

void MatchedFilter::reset() noexcept {
  std::fill(aligned_.begin(), aligned_.end(), TwoFrames{});
  old_directions_.setZero();
  excitation_ = 1.0;
  lateness_ = 0.0;
  noise_ = {};
  robust_ = {};
}

/// Takes each channel's z and w, and what the screen says of those that have a value. Returns
/// |w|.
double MatchedFilter::gather(const Predictor& predictor, const SensorView& sensors,
                             Echo& echo) noexcept {
  double energy = 0.0;
  double surprise = 0.0;
  bool all_repeat = true;
  echo.channels = echo.steady_share = echo.upset_share = 0.0;
  for (std::size_t place = 0; place < arrived_.size(); ++place) {
    const auto i = static_cast<Index>(place);
    const ChannelFilter& filter = sensors.filter(i);
    TwoFrames& arrived = arrived_[place];
    arrived = {predictor.residual()[i], predictor.echo()[i], arrived.residual, arrived.echo};
    // A slow sensor's model spreads the echo and the noise of an update over all the frames.
    if (filter.repeats().fresh_share() != 1.0 && in_force("slow sensors")) {
      const double scale = std::sqrt(filter.repeats().fresh_share());
      arrived.residual *= filter.repeats().stale() ? 0.0 : scale;
      arrived.echo /= scale;
    }
    const auto [z, w] = aligned(arrived, lateness_);
    aligned_[place] = {z, w, aligned_[place].residual, aligned_[place].echo};
    energy += square(w);

    if (!predictor.model().uses(i) || !sensors.present(i)) continue;
    echo.channels += 1.0;
    echo.steady_share += filter.transient().steady() ? 1.0 : 0.0;
    echo.upset_share += filter.transient().upset() ? 1.0 : 0.0;
    all_repeat &= filter.repeats().run() >= 2.0;
    if (all_repeat) surprise = std::max(surprise, filter.repeats().surprise());
  }
  echo.steady_share /= echo.channels;
  echo.upset_share /= echo.channels;
  // Only a truly coarse sensor needs the cap: it fades as repeats grow rarer than one in two.
  const bool capped = all_repeat && in_force("cap on repeats");
  echo.most_evidence = capped ? surprise * (1.0 + kRepeatLimitFade * square(surprise)) : kInfinity;
  return std::sqrt(energy);
}

FilterOutput MatchedFilter::at(double lateness, double echo_scale) const {
  double energy = 0.0;
  double match = 0.0;
  for (const TwoFrames& channel : arrived_) {
    const auto [z, w] = aligned(channel, lateness);
    energy += square(w);
    match += w * z;
  }
  const double length = std::sqrt(energy);
  return {echo_scale * length, length > 0.0 ? match / length : 0.0, noise_.usual()};
}

void MatchedFilter::measure(const Predictor& predictor, const SensorView& sensors, double gain,
                            double strength, bool lowered, Echo& echo) noexcept {
  const ArxModel& model = predictor.model();
  const double length = gather(predictor, sensors, echo);
  const double echo_scale = gain * model.shrinkage;
  double* old_direction = &old_directions_(0, oldest_);
  oldest_ = oldest_ + 1 < kUnrelatedLag ? oldest_ + 1 : 0;
  echo.robust = robust_.filter(aligned_, echo_scale, old_direction, noise_.usual(),
                               noise_.usual_error() * std::sqrt(echo.channels));
  const double to_unit = length > 0.0 ? 1.0 / length : 0.0;
  double output = 0.0;
  double error = 0.0;
  double old_noise = 0.0;
  double cosine = 0.0;
  double sum = 0.0;
  for (const TwoFrames& channel : aligned_) {
    const double direction = to_unit * channel.echo;
    const double innovation = channel.residual - echo_scale * channel.echo;
    output += direction * channel.residual;
    error += square(innovation);
    old_noise += *old_direction * innovation;
    cosine += *old_direction * direction;
    *old_direction++ = direction;
    sum += direction;
  }

  echo.measured = true;
  echo.expected = model.shrinkage * length;
  echo.output = output;
  echo.sign = sum < 0.0 ? -1.0 : 1.0;
  echo.variance = noise_.recent();
  echo.nominal_variance = noise_.nominal();
  echo.error = error / echo.channels;
  echo.overlap = square(cosine);
  const NoiseSample sample{
      .along = square(cosine != 0.0 ? old_noise : output - echo_scale * length),
      .error = echo.error,
      .output = square(output),
      .expected = square(echo_scale * length),
      .echo_energy = strength * model.echo_energy};
  if (length > 0.0) noise_.add(sample);
  if (sample.echo_energy > 0.0) {
    const double excitation = lowered ? 1.0 : square(echo.expected) / sample.echo_energy;
    exponential_average(excitation_, std::min(excitation, square(kJumpTolerance)), kUsualRate);
  }
}

}  // namespace physmark::detail
