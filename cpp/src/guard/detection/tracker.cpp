#include "guard/detection/tracker.hpp"

#include <algorithm>
#include <utility>

#include "guard/averages.hpp"

namespace physmark::detail {
namespace {

/// With some inputs off, the share of the remaining echo that must be beyond estimation error.
/// Derived: a test whose echo is half of what it expects drifts to an alarm.
constexpr double kLeastSureShare = 0.75;

Match match_of(const FilterOutput& filtered, double gain) {
  const double echo = filtered.expected / gain;
  return {echo * filtered.output / filtered.variance, square(echo) / filtered.variance};
}

}  // namespace

Tracker::Tracker(const Shape& shape)
    : lags_(shape.lags),
      predictor_(shape),
      filter_(shape.outputs),
      equalizer_(shape),
      stake_(Vector::Zero(shape.inputs)),
      reader_(shape),
      next_model_(shape),
      next_equalizer_(shape) {}

void Tracker::update(const SensorView& sensors, const WatermarkHistory& watermarks,
                     const Sizes& sizes, double gain, std::int64_t step) noexcept {
  just_adopted_ = model_due_in_ == 1;
  if (model_due_in_ > 0) --model_due_in_;
  if (just_adopted_) use_offer_now(watermarks.predictable() ? &watermarks.filtered() : nullptr);
  predictor_.update(sensors, watermarks.filtered());
  if (sizes.varied) follow(sizes);

  const bool usable = predictor_.usable();
  const bool telling = check_watermark(watermarks) && usable && !silent_;
  echo_ = telling ? filter_.measure(predictor_, sensors, gain, strength_, sizes.quieting.active())
                  : Echo{};

  if (lateness_due_in_ > 0) --lateness_due_in_;
  if (const auto frames = static_cast<Index>(lateness());
      frames != bet_lateness_ && lateness_due_in_ == 0) {
    bet_lateness_ = frames;
    restart_bets();
  }
  watermarks.stakes().gather(lags_ - 1 + bet_lateness_, 1, model().dead_times, stake_.data());
  const double bet_gain = bettor_.gain();
  const Match match =
      reader_.read(usable ? &predictor_.residual() : nullptr, stake_.data(), equalizer_, bet_gain);
  // The slow means of an excitation at rest settle in a way that anybody can foretell.
  const double factor = !watermarks.predictable() ? bettor_.bet(match)
                        : resting_ ? 1.0
                                   : bettor_.bet_approximately(match_of(echo_.robust, gain));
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
  const bool weakened = fitted && sizes.some_off != Reason::none && now < kLeastSureShare * usual;
  silent_ = sizes.all_off || (weakened && !(sure > kLeastSureShare * now));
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
  for (const Index dead_time :
       model().dead_times.head(model().longest_dead_time > 0 ? stake_.size() : 1)) {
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

void Tracker::offer(ArxModel& model, Equalizer& equalizer) noexcept {
  std::swap(next_model_, model);
  std::swap(next_equalizer_, equalizer);
  const bool late = bet_lateness_ > 0 || lateness() > 0.0;
  model_due_in_ = lags_ + next_model_.longest_dead_time + (late ? 1 : 0);
}

void Tracker::set_lateness(double frames) noexcept {
  filter_.set_lateness(frames);
  lateness_due_in_ = std::max(lags_ + model().longest_dead_time,
                              model_due_in_ > 0 ? lags_ + next_model_.longest_dead_time : 0) +
                     1;
}

/// Some signs will come up a second time, and nothing of their first bets may stay.
void Tracker::restart_bets() noexcept {
  ledger_.break_stretch();
  reader_.clear();
  bettor_ = {};
}

void Tracker::use_offer_now(const LagWindow* held_watermarks) noexcept {
  if (next_model_.dead_times != model().dead_times) restart_bets();
  predictor_.adopt(next_model_, held_watermarks);
  std::swap(equalizer_, next_equalizer_);
  model_due_in_ = 0;
}

void Tracker::restart_from(const Tracker& other, std::int64_t step) noexcept {
  predictor_.restart_from(other.predictor_);
  filter_.reset();
  bettor_ = {};
  echo_ = {};
  equalizer_.rows = model_due_in_ = 0;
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
}

}  // namespace physmark::detail
