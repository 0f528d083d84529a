#include "guard/detection/tracker.hpp"

#include <algorithm>
#include <utility>

#include "guard/averages.hpp"

namespace physmark::detail {
namespace {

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

void Tracker::update(const SensorView& sensors, const WatermarkHistory& watermarks, double gain,
                     std::int64_t step) noexcept {
  just_adopted_ = model_due_in_ == 1;
  if (model_due_in_ > 0) --model_due_in_;
  if (just_adopted_) use_offer_now(watermarks.predictable() ? &watermarks.filtered() : nullptr);
  predictor_.update(sensors, watermarks.filtered());

  const bool usable = predictor_.usable();
  const bool telling = check_watermark(watermarks) && usable;
  echo_ = telling ? filter_.measure(predictor_, sensors, gain) : Echo{};

  watermarks.stakes().gather(lags_ - 1, 1, model().dead_times, stake_.data());
  const double bet_gain = bettor_.gain();
  const Match match =
      reader_.read(usable ? &predictor_.residual() : nullptr, stake_.data(), equalizer_, bet_gain);
  const double factor = watermarks.predictable()
                            ? bettor_.bet_approximately(match_of(echo_.robust, gain))
                            : bettor_.bet(match);
  just_proved_ = ledger_.add(factor, bet_gain, step + 1 - lags_);
}

bool Tracker::check_watermark(const WatermarkHistory& watermarks) noexcept {
  knows_watermark_ = true;
  watermark_strayed_ = false;
  bool excited = false;
  for (const Index dead_time :
       model().dead_times.head(model().longest_dead_time > 0 ? stake_.size() : 1)) {
    knows_watermark_ &= watermarks.known(model().lags, dead_time);
    watermark_strayed_ |= watermarks.strayed(model().lags, dead_time);
    excited |= watermarks.excited(dead_time);
  }
  return knows_watermark_ && excited;
}

EchoProfile Tracker::profile(double gain, double overlap) const {
  const double energy = square(gain) * model().echo_energy * filter_.excitation();
  return {.signal_to_noise = energy / filter_.noise().usual(),
          .overlap = overlap,
          .efficiency = equalizer_.efficiency,
          .channels = static_cast<double>(std::max<Index>(model().channels(), 1)),
          .lags = static_cast<double>(model().lags)};
}

void Tracker::offer(ArxModel& model, Equalizer& equalizer) noexcept {
  std::swap(next_model_, model);
  std::swap(next_equalizer_, equalizer);
  model_due_in_ = lags_ + next_model_.longest_dead_time;
}

void Tracker::use_offer_now(const LagWindow* held_watermarks) noexcept {
  if (next_model_.dead_times != model().dead_times) {
    // Some signs will come up a second time, and nothing of their first bets may stay.
    ledger_.break_stretch();
    reader_.clear();
    bettor_ = {};
  }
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
