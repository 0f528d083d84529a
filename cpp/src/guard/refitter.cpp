#include "guard/refitter.hpp"

#include <algorithm>

namespace physmark::detail {

Refitter::Refitter(const Shape& shape)
    : shape_(shape),
      slices_(static_cast<double>(shape.work_per_step()) / 2.0),
      spectrum_(shape),
      fit_(shape),
      equalizer_(shape) {
  if (shape.outputs > 1) channels_ = {ChannelFit(shape), EqualizerDesign(shape.one_channel())};
}

void Refitter::start(const Inputs& inputs, bool joint) noexcept {
  // Provisional rows may hold a false sensor, which a trusted joint model must not learn from.
  const bool barred = inputs.rows.provisional() && inputs.monitors.joint().trust().settled();
  fits_joint_ = sensor_lost_ || (joint && !barred);
  revision_ = inputs.rows.revision();
  slices_.cancel();
}

void Refitter::note_lost_sensor() noexcept {
  revision_.reset();
  sensor_lost_ = true;
}

void Refitter::forget() noexcept {
  revision_.reset();
  sensor_lost_ = false;
}

std::optional<Offer> Refitter::advance(const Inputs& inputs, WatermarkPolicy& policy,
                                       Index allowance) noexcept {
  if (!busy(inputs.rows)) return std::nullopt;
  if (!running(inputs.rows)) start(inputs);
  allowance = std::min(allowance, shape_.work_per_step());
  Turn turn{inputs, policy, allowance, std::nullopt};
  const bool ended = slices_.advance(static_cast<double>(allowance), [&](Slices&) {
    slices_.when(fits_joint_, [&] { refit_joint(turn); });
    slices_.when(channels_ && inputs.monitors.joint().has_model(), [&] { refit_channels(turn); });
  });
  if (ended) revision_.reset();
  return turn.offer;
}

void Refitter::refit_joint(Turn& turn) noexcept {
  const Inputs& in = turn.inputs;
  const Monitor& joint = in.monitors.joint();
  const Gram& rows = sensor_lost_ ? in.rows.verified() : in.rows.learned();
  ArxModel& model = fit_.result();
  fit_.run(slices_, {rows, in.frame.sensors, in.dead_times, in.rows.workspace()},
           sensor_lost_ ? joint.in_use().model().lags : shape_.lags);

  slices_.when(model.exists() && (sensor_lost_ || joint.accepts(model)), [&] {
    slices_.when(turn.policy.redesigns() && !sensor_lost_, [&] {
      slices_.piece(turn.allowance, [&] {
        turn.policy.start_redesign(model, rows, in.dead_times.most_paths(), in.monitors,
                                   in.rows.verdict(), in.frame.sensors);
        redesigned_ = false;
      });
      const auto redesign = [&] { redesigned_ = turn.policy.redesign(fit_, turn.allowance); };
      slices_.until(
          1, [&] { return redesigned_; }, [&] { slices_.piece(turn.allowance, redesign); });
    });
    slices_.piece(0, [&] { turn.policy.describe(rows, in.frame.own_watermark, spectrum_); });
    equalizer_.run(slices_, model, spectrum_);
    const bool for_trusted = sensor_lost_ && joint.has_model();
    offer(turn, joint, {std::nullopt, model, equalizer_.result(), for_trusted});
  });
  slices_.piece(0, [&] { sensor_lost_ = false; });
}

void Refitter::refit_channels(Turn& turn) noexcept {
  const Inputs& in = turn.inputs;
  const Gram& rows = in.rows.learned();
  ArxModel& model = channels_->fit.result();
  slices_.piece(0, [&] { turn.policy.describe(rows, in.frame.own_watermark, spectrum_); });
  slices_.each(shape_.outputs, [&](Index channel) {
    const Monitor& monitor = in.monitors.of(channel);
    channels_->fit.run(slices_, {rows, in.frame.sensors, in.dead_times, in.rows.workspace()},
                       channel);
    slices_.when(model.exists() && monitor.accepts(model), [&] {
      channels_->equalizer.run(slices_, model, spectrum_);
      offer(turn, monitor, {channel, model, channels_->equalizer.result()});
    });
  });
}

void Refitter::offer(Turn& turn, const Monitor& monitor, const Offer& offer) noexcept {
  const auto decided = [&] {
    return monitor.busy_for() == 0 || (monitor.busy_for() > shape_.lags && !offer.for_trusted);
  };
  slices_.until(0, decided, [&] { slices_.piece(turn.allowance, [] {}); });
  slices_.piece(turn.allowance, [&] {
    if (monitor.busy_for() == 0) turn.offer.emplace(offer);
  });
}

}  // namespace physmark::detail
