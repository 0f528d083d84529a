#pragma once

#include <cstdint>
#include <optional>

#include "guard/detection/monitor_bank.hpp"
#include "guard/identification/arx_fit.hpp"
#include "guard/identification/channel_fit.hpp"
#include "guard/identification/equalizer.hpp"
#include "guard/identification/training_set.hpp"
#include "guard/watermark/watermark_policy.hpp"

namespace physmark::detail {

/// Fits the models to the training rows, a slice on each step, and offers them to the monitors.
///
/// A refit goes through the stages in order: the joint fit, the watermark's redesign, the joint
/// equalizer, and then each channel's fit and equalizer. It is given up if the rows' revision
/// changes meanwhile.
class Refitter {
 public:
  /// The parts that a refit reads.
  struct Inputs {
    const TrainingSet& rows;
    const Frame& frame;
    const DeadTimes& dead_times;
    const MonitorBank& monitors;
  };

  explicit Refitter(const Shape& shape);

  /// Begins a refit on the learned rows.
  void start(const Inputs& inputs, const WatermarkPolicy& policy) noexcept;
  /// Begins one of the channels alone.
  void start_channels(const Inputs& inputs, const WatermarkPolicy& policy) noexcept;
  /// Gives up the present refit, and next fits the joint model without the sensors that are dead.
  void note_lost_sensor() noexcept;
  /// Gives up all work.
  void forget() noexcept;

  [[nodiscard]] bool busy(const TrainingSet& rows) const { return sensor_lost_ || running(rows); }
  /// Does about `allowance` multiply-adds. The monitor that an offer is for can take it at once.
  std::optional<Offer> advance(const Inputs& inputs, WatermarkPolicy& policy,
                               Index allowance) noexcept;

  /// A refit that is under way is not saved.
  template <class Self, class Archive>
  static void serialize(Self& self, Archive& archive) {
    archive.flag(self.sensor_lost_);
  }

 private:
  enum class Stage : std::uint8_t {
    idle,
    joint_fit,
    redesign,
    joint_equalizer,
    channel_fit,
    channel_equalizer,
  };

  [[nodiscard]] bool running(const TrainingSet& rows) const {
    return stage_ != Stage::idle && revision_ == rows.revision();
  }
  /// Provisional rows may hold a false sensor, which a trusted joint model must not learn from.
  [[nodiscard]] const Gram& joint_rows(const TrainingSet& rows) const {
    return sensor_lost_ ? rows.verified() : rows.learned();
  }

  void start_joint_fit(const Inputs& inputs, Index most_lags) noexcept;
  void end_joint_fit(bool fitted, const Inputs& inputs, WatermarkPolicy& policy) noexcept;
  void start_joint_equalizer(const Inputs& inputs, const WatermarkPolicy& policy) noexcept;
  std::optional<Offer> offer_joint_model(const Inputs& inputs,
                                         const WatermarkPolicy& policy) noexcept;
  void fit_channels(const Inputs& inputs, Index allowance) noexcept;
  std::optional<Offer> offer_channel_model(const MonitorBank& monitors) noexcept;

  Shape shape_;
  Stage stage_ = Stage::idle;
  std::uint64_t revision_ = 0;  // of the rows that are being fitted
  bool sensor_lost_ = false;    // and the joint model has not yet been fitted without it
  WatermarkSpectrum spectrum_;  // in those rows
  ArxFit fit_;
  EqualizerDesign joint_equalizer_;
  ChannelFit channel_fit_;
  EqualizerDesign channel_equalizer_;
};

}  // namespace physmark::detail
