#include "guard/detection/relative_gain.hpp"

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <utility>

#include "guard/averages.hpp"

namespace physmark::detail {
namespace {

/// The echo that the recent mean remembers, in noise variances. Derived: that gives it to 3.5%, and
/// takes ten expected delays.
constexpr double kRecentEcho = 400.0;
/// The first mean is complete at this many times that. Derived: it is then known to 1.6%.
constexpr double kFirstOverRecent = 10.0;

}  // namespace

RelativeGain::RelativeGain(const Shape& shape)
    : memory_(kRecentEcho),
      filter_(Vector::Zero(shape.lags)),
      unit_energies_(Vector::Zero(shape.inputs)),
      response_(filter_) {}

void RelativeGain::set_range(std::optional<GainRange> range) noexcept {
  range_ = range;
  // The ends of a narrow range must lie as many standard errors away.
  const double room = range ? std::min(1.0 - range->low, range->high - 1.0) : 1.0;
  memory_ = std::max(kRecentEcho, square(kLargestError / room));
}

void RelativeGain::start_from(double gain) noexcept {
  first_ = recent_ = {};
  start_ = gain;
}

/// From each input's impulse response, less what the fixed filter predicts of it.
double RelativeGain::size_of(const Tracker& trusted) noexcept {
  const ArxModel& model = trusted.model();
  const Index lags = filter_.size();
  double energy = 0.0;
  double unit_energy = 0.0;
  for (Index j = 0; j < unit_energies_.size(); ++j) {
    const double power = trusted.equalizer().inputs[static_cast<std::size_t>(j)].power;
    unit_energy += power * unit_energies_[j];
    for (Index lag = 0; lag < lags && unit_energies_[j] > 0.0; ++lag) {
      const double* earlier = response_.data() + lags - lag;  // newest first
      double term = dot(model.reading_weights.data(), earlier, std::min(lag, model.lags));
      if (lag < model.lags) term += model.watermark_weights(lag * unit_energies_.size() + j, 0);
      energy += power * square(term - dot(filter_.data(), earlier, lag));
      response_[lags - 1 - lag] = term;
    }
  }
  return std::sqrt(model.shrinkage * energy / unit_energy);
}

void RelativeGain::take_model(const Tracker& trusted, bool failed) noexcept {
  const ArxModel& model = trusted.model();
  const double own_energy =
      trusted.sensitivity() / (model.shrinkage * square(model.whitener(0, 0)));
  const double growth = own_energy / std::exchange(own_energy_, own_energy);
  // A watermark that turns teaches each refit new parts of the response, which are no new gain. So
  // its refits count only while they follow a change that the frames have shown.
  const bool follows = failed || !redesigned_ || differs(kClearGainErrors);
  const double size = redesigned_ ? size_ * std::sqrt(growth) : size_of(trusted);
  if (follows && size > 1.0 / kLargestValue && size < kLargestValue) size_ = size;
  if (first_.weight + recent_.weight == 0.0) size_ = 1.0;
  // A young guard's models soon improve, so the later ones are better to judge by.
  if (!(first_.weight < kFirstOverRecent * memory_ && model.shrinkage > 0.0)) return;
  filter_.setZero();
  filter_.head(model.lags) = model.reading_weights.col(0).head(model.lags);
  for (Index j = 0; j < unit_energies_.size(); ++j) {
    double own = 0.0;  // through its own filter, the response is the b_i
    for (Index lag = 0; lag < model.lags; ++lag)
      own += square(model.watermark_weights(lag * unit_energies_.size() + j, 0));
    unit_energies_[j] = model.shrinkage * own / square(size_);
  }
}

void RelativeGain::add(const Echo& echo, const GainSample& sample, bool lowered, bool redesigned,
                       std::int64_t frame) noexcept {
  redesigned_ = redesigned;
  const double miss = size_ * sample.term - sample.weight * (known() ? recent_.value() : size_);
  if (!(std::abs(miss) < kLargestValue)) return;
  // A lowered watermark need only raise a doubt, which the full one then settles.
  const double memory = lowered && range_ ? 0.5 * memory_ : memory_;
  const double energy = square(echo.expected);
  const double lost = energy / ((1.0 + kGainWander * energy) * memory);
  // What fades from the recent mean goes to the first, unless the gain has moved since.
  if (first_.weight < kFirstOverRecent * memory_ && !differs()) {
    first_.weight += lost * recent_.weight;
    first_.sum += lost * recent_.sum;
    first_.scatter += 2.0 * lost * recent_.scatter;
  }
  const double keep = 1.0 - lost;
  recent_ = {keep * recent_.weight + sample.weight, keep * recent_.sum + size_ * sample.term,
             square(keep) * recent_.scatter + square(miss)};
  if (range_ && !differs()) usual_at_ = frame;
}

bool RelativeGain::known() const {
  return std::min(first_.weight, recent_.weight) > kRecentEcho / 8 && first_.sum > 0.0;
}

bool RelativeGain::differs(double errors) const {
  return known() && square(recent_.value() - first_.value()) >
                        square(errors) * (recent_.error() + first_.error());
}

double RelativeGain::value() const {
  return known() ? start_ * std::max(recent_.value() / first_.value(), 0.0) : start_;
}

bool RelativeGain::out_of_range(double threshold) const {
  if (!range_ || !known() || first_.weight < 0.5 * kRecentEcho) return false;
  const double gain = value();
  const double beyond = std::max(range_->low - gain, gain - range_->high);
  if (!(beyond > 0.0)) return false;
  const double scale = square(start_ / first_.value());
  const double error = scale * (recent_.error() + square(gain / start_) * first_.error());
  // A steady gain must get so far by chance no more often than the score reaches its threshold.
  return square(beyond) > square(kLeastEchoSignificance) * error &&
         square(gain - 1.0) > 2.0 * threshold * scale * recent_.error();
}

}  // namespace physmark::detail
