#include "guard/detection/tracker.hpp"

#include <algorithm>
#include <utility>

#include "guard/averages.hpp"

namespace physmark::detail {

Tracker::Tracker(const Shape& shape)
    : lags_(shape.lags),
      predictor_(shape),
      filter_(shape.outputs),
      equalizer_(shape),
      stake_(Vector::Zero(shape.inputs)),
      reader_(shape) {}

void Tracker::update(const SensorView& sensors, const WatermarkHistory& watermarks,
                     const Sizes& sizes, double gain, std::int64_t step) noexcept {
  just_adopted_ = std::exchange(has_new_model_, false);
  predictor_.update(sensors, watermarks.filtered());
  if (sizes.varied) follow(sizes);

  const bool usable = predictor_.usable();
  if (check_watermark(watermarks) && usable && !silent_) {
    filter_.measure(predictor_, sensors, gain, strength_, sizes.quieting.active(), echo_);
  } else {
    echo_ = {};
  }

  const auto late = static_cast<Index>(lateness());
  if (lateness_due_in_ == 1 && std::exchange(bet_lateness_, late) != late) restart_bets();
  if (lateness_due_in_ > 0) --lateness_due_in_;
  watermarks.stakes().gather(lags_ - 1 + bet_lateness_, 1, model().dead_times, stake_.data());
  const double bet_gain = bettor_.gain();
  const Match match =
      reader_.read(usable ? &predictor_.residual() : nullptr, stake_.data(), equalizer_, bet_gain);
  double factor = 1.0;
  if (!watermarks.predictable()) {
    factor = bettor_.bet(match);
  } else if (!resting_) {  // at rest, the slow means settle in a way that anybody can foretell
    const auto [expected, output, variance] = echo_.robust;
    factor = bettor_.bet_approximately(
        {expected * output / (gain * variance), square(expected / gain) / variance});
  }
  just_proved_ = ledger_.add(factor, bet_gain, step + 1 - lags_);
}

void Tracker::follow(const Sizes& sizes) noexcept {
  double usual = 0.0;
  double now = 0.0;
  double sure = 0.0;
  for (Index j = 0; j < sizes.power.size(); ++j) {
    const Equalizer::Input& input = equalizer_.inputs[static_cast<std::size_t>(j)];
    if (!(input.energy > 0.0)) continue;
    const double ratio = sizes.absolute ? sizes.power[j] / input.power : sizes.power[j];
    usual += input.energy;
    now += ratio * input.energy;
    sure += ratio * std::max(input.sure_energy, 0.0);
  }
  const bool fitted = model().exists() && usual > 0.0;
  // With some inputs off, most of the remaining echo must be beyond estimation error.
  const bool weakened = fitted && sizes.some_off != Reason::none && now < kMostOfEcho * usual;
  silent_ = sizes.all_off || (weakened && !(sure > kMostOfEcho * now));
  if (silent_ || !fitted || !(now < kLargestValue * usual)) return;
  strength_ = now / usual;
  const bool leapt =
      std::max(strength_ / mean_strength_, mean_strength_ / strength_) > kBurstVarianceRatio;
  exponential_average(mean_strength_, strength_, leapt || just_adopted_ ? 1.0 : kRecentRate);
}

double Tracker::sensitivity() const {
  double power = 0.0;
  for (const Equalizer::Input& input : equalizer_.inputs) power += input.power;
  return power > 0.0 ? model().echo_energy / power : 0.0;
}

double Tracker::echo_within(const Vector& bound) const {
  double energy = 0.0;
  for (Index j = 0; j < bound.size(); ++j) {
    const Equalizer::Input& input = equalizer_.inputs[static_cast<std::size_t>(j)];
    if (!(input.energy > 0.0)) continue;
    energy += input.energy * (bound[j] < kLargestValue ? square(bound[j]) / input.power : 1.0);
  }
  return std::min(energy, kLargestValue);
}

Index Tracker::arrival() const {
  const auto smaller = [](const auto& a, const auto& b) { return a.peak < b.peak; };
  return std::max_element(equalizer_.inputs.begin(), equalizer_.inputs.end(), smaller)->arrival;
}

bool Tracker::check_watermark(const WatermarkHistory& watermarks) noexcept {
  knows_watermark_ = true;
  resting_ = true;
  watermark_strayed_ = false;
  bool excited = false;
  for (Index j = 0; j < (model().longest_dead_time > 0 ? stake_.size() : 1); ++j) {
    const Index dead_time = model().dead_times[j];
    knows_watermark_ &= watermarks.known(model().lags, dead_time);
    watermark_strayed_ |= watermarks.strayed(model().lags, dead_time);
    resting_ &= watermarks.resting(dead_time);
    excited |= watermarks.excited(dead_time);
  }
  return knows_watermark_ && excited;
}

EchoProfile Tracker::profile(double gain, double overlap) const {
  const double energy = square(gain) * model().echo_energy * mean_strength_ * filter_.excitation();
  return {.signal_to_noise = energy / filter_.noise().usual(),
          .overlap = overlap,
          .efficiency = equalizer_.efficiency,
          .channels = static_cast<double>(std::max<Index>(model().channels(), 1)),
          .lags = static_cast<double>(model().lags)};
}

void Tracker::set_lateness(double frames) noexcept {
  filter_.set_lateness(frames);
  lateness_due_in_ = lags_ + model().longest_dead_time + 1;
}

/// Some signs will come up a second time, and nothing of their first bets may stay.
void Tracker::restart_bets() noexcept {
  ledger_.break_stretch();
  reader_.clear();
  bettor_ = {};
}

void Tracker::adopt(ArxModel& next, Equalizer& equalizer,
                    const LagWindow* held_watermarks) noexcept {
  if (next.dead_times != model().dead_times) restart_bets();
  if (lateness_due_in_ > 0)
    lateness_due_in_ += std::max<Index>(next.longest_dead_time - model().longest_dead_time, 0);
  predictor_.adopt(next, proof_start().has_value(), held_watermarks);
  std::swap(equalizer_, equalizer);
  has_new_model_ = true;
}

void Tracker::restart_from(const Tracker& other, std::int64_t step) noexcept {
  predictor_.restart_from(other.predictor_);
  filter_.reset();
  bettor_ = {};
  echo_ = {};
  equalizer_.rows = bet_lateness_ = lateness_due_in_ = 0;
  restart_proof(step);
}

void Tracker::forget(std::int64_t step) noexcept {
  restart_from(*this, step);
  predictor_.forget();
}

void Tracker::restore_equalizer(EqualizerDesign& design,
                                const WatermarkSpectrum& spectrum) noexcept {
  design.complete(model(), spectrum);
  std::swap(equalizer_, design.result());
  bet_lateness_ = static_cast<Index>(lateness());
}

}  // namespace physmark::detail
