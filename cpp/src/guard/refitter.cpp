#include "guard/refitter.hpp"

namespace physmark::detail {

Refitter::Refitter(const Shape& shape)
    : shape_(shape),
      spectrum_(shape),
      fit_(shape),
      joint_equalizer_(shape),
      channel_fit_(shape),
      channel_equalizer_(shape.one_channel()) {}

void Refitter::start(const Inputs& inputs, const WatermarkPolicy& policy) noexcept {
  if (inputs.rows.provisional() && inputs.monitors.joint().trust().settled()) {
    return start_channels(inputs, policy);
  }
  start_joint_fit(inputs, shape_.lags);
}

void Refitter::start_channels(const Inputs& inputs, const WatermarkPolicy& policy) noexcept {
  stage_ = Stage::idle;
  if (!inputs.monitors.has_channels() || !inputs.monitors.joint().has_model()) return;
  policy.describe(inputs.rows.learned(), inputs.frame.own_watermark, spectrum_);
  channel_fit_.start(inputs.rows.learned());
  revision_ = inputs.rows.revision();
  stage_ = Stage::channel_fit;
}

void Refitter::note_lost_sensor() noexcept {
  stage_ = Stage::idle;
  sensor_lost_ = true;
}

void Refitter::forget() noexcept {
  stage_ = Stage::idle;
  sensor_lost_ = false;
}

std::optional<Offer> Refitter::advance(const Inputs& inputs, WatermarkPolicy& policy,
                                       Index allowance) noexcept {
  const Monitor& joint = inputs.monitors.joint();
  switch (running(inputs.rows) ? stage_ : Stage::idle) {
    case Stage::idle:
      if (sensor_lost_) start_joint_fit(inputs, joint.in_use().model().lags);
      break;
    case Stage::joint_fit: {
      const bool fitted = fit_.advance(joint_rows(inputs.rows), allowance);
      if (!fit_.running()) end_joint_fit(fitted, inputs, policy);
      break;
    }
    case Stage::redesign:
      if (policy.redesign(fit_, inputs.rows.learned(), joint.trust().settled(), allowance)) {
        start_joint_equalizer(inputs, policy);
      }
      break;
    case Stage::joint_equalizer:
      if (!joint_equalizer_.advance(fit_.result(), spectrum_, allowance)) break;
      return offer_joint_model(inputs, policy);
    case Stage::channel_fit:
      fit_channels(inputs, allowance);
      break;
    case Stage::channel_equalizer:
      if (!channel_equalizer_.advance(channel_fit_.result(), spectrum_, allowance)) break;
      return offer_channel_model(inputs.monitors);
  }
  return std::nullopt;
}

void Refitter::start_joint_fit(const Inputs& inputs, Index most_lags) noexcept {
  fit_.start(joint_rows(inputs.rows), inputs.frame.sensors, inputs.dead_times, most_lags);
  revision_ = inputs.rows.revision();
  stage_ = Stage::joint_fit;
}

void Refitter::end_joint_fit(bool fitted, const Inputs& inputs, WatermarkPolicy& policy) noexcept {
  if (fitted && sensor_lost_) return start_joint_equalizer(inputs, policy);
  sensor_lost_ = false;
  if (!fitted || !inputs.monitors.joint().accepts(fit_.result())) {
    return start_channels(inputs, policy);
  }
  if (!policy.redesigns()) return start_joint_equalizer(inputs, policy);
  policy.start_redesign(fit_.result(), inputs.rows.learned(), inputs.dead_times.most_paths(),
                        inputs.monitors, inputs.rows.verdict(), inputs.frame.sensors);
  stage_ = Stage::redesign;
}

void Refitter::start_joint_equalizer(const Inputs& inputs, const WatermarkPolicy& policy) noexcept {
  policy.describe(joint_rows(inputs.rows), inputs.frame.own_watermark, spectrum_);
  joint_equalizer_.start(fit_.result(), spectrum_);
  stage_ = Stage::joint_equalizer;
}

std::optional<Offer> Refitter::offer_joint_model(const Inputs& inputs,
                                                 const WatermarkPolicy& policy) noexcept {
  const Monitor& joint = inputs.monitors.joint();
  const bool for_trusted = sensor_lost_ && joint.has_model();
  const Tracker& tracker = for_trusted ? joint.trusted() : joint.learner();
  if (!tracker.takes_model() && (for_trusted || tracker.takes_model_soon())) return std::nullopt;
  sensor_lost_ = false;
  start_channels(inputs, policy);
  if (!tracker.takes_model()) return std::nullopt;
  return Offer{std::nullopt, fit_.result(), joint_equalizer_.result(), for_trusted};
}

void Refitter::fit_channels(const Inputs& inputs, Index allowance) noexcept {
  const bool fitted = channel_fit_.advance(inputs.rows.learned(), inputs.frame.sensors,
                                           inputs.dead_times, allowance);
  if (fitted && inputs.monitors.of(channel_fit_.channel()).accepts(channel_fit_.result())) {
    channel_equalizer_.start(channel_fit_.result(), spectrum_);
    stage_ = Stage::channel_equalizer;
  } else if (!channel_fit_.running()) {
    stage_ = Stage::idle;
  }
}

std::optional<Offer> Refitter::offer_channel_model(const MonitorBank& monitors) noexcept {
  const Tracker& tracker = monitors.of(channel_fit_.channel()).learner();
  if (!tracker.takes_model() && tracker.takes_model_soon()) return std::nullopt;
  stage_ = Stage::channel_fit;
  if (!tracker.takes_model()) return std::nullopt;
  return Offer{channel_fit_.channel(), channel_fit_.result(), channel_equalizer_.result()};
}

}  // namespace physmark::detail
