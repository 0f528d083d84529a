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
      reader_(shape),
      next_model_(shape),
      next_equalizer_(shape) {}

void Tracker::update(const SensorView& sensors, const WatermarkHistory& watermarks, double gain,
                     std::int64_t step) noexcept {
  just_adopted_ = model_due_in_ == 1;
  if (model_due_in_ > 0) --model_due_in_;
  if (just_adopted_) use_offer_now();
  predictor_.update(sensors, watermarks.filtered());

  const bool usable = predictor_.usable();
  const bool telling = usable && watermarks.known(model().lags) && watermarks.excited();
  echo_ = telling ? filter_.measure(predictor_, sensors, gain) : Echo{};

  const double bet_gain = bettor_.gain();
  const Match match = reader_.read(usable ? &predictor_.residual() : nullptr, watermarks.oldest(),
                                   equalizer_, bet_gain);
  const double factor = watermarks.predictable()
                            ? bettor_.bet_approximately(match_of(echo_.robust, gain))
                            : bettor_.bet(match);
  just_proved_ = ledger_.add(factor, bet_gain, step + 1 - lags_);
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
  model_due_in_ = lags_;
}

void Tracker::use_offer_now() noexcept {
  predictor_.adopt(next_model_);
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

void Tracker::restore_equalizer(EqualizerDesign& design,
                                const Matrix& watermark_covariance) noexcept {
  design.complete(model(), watermark_covariance);
  std::swap(equalizer_, design.result());
}

}  // namespace physmark::detail
