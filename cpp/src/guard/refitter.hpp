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
/// A refit is given up if the rows' revision changes meanwhile.
class Refitter {
 public:
  /// The parts that a refit uses.
  struct Inputs {
    TrainingSet& rows;  // which also lend the workspace
    const Frame& frame;
    const DeadTimes& dead_times;
    const MonitorBank& monitors;
  };

  explicit Refitter(const Shape& shape);

  /// Begins a refit on the learned rows: of the channels alone, unless `joint`.
  void start(const Inputs& inputs, bool joint = true) noexcept;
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
  /// One call of `advance`.
  struct Turn {
    const Inputs& inputs;
    WatermarkPolicy& policy;
    Index allowance;
    std::optional<Offer> offer;
  };
  /// For a guard with several sensors.
  struct Channels {
    ChannelFit fit;
    EqualizerDesign equalizer;
  };

  [[nodiscard]] bool running(const TrainingSet& rows) const { return revision_ == rows.revision(); }
  void refit_joint(Turn& turn) noexcept;
  void refit_channels(Turn& turn) noexcept;
  /// Makes the offer if the tracker takes one soon, and ends the step's work.
  void offer(Turn& turn, const Monitor& monitor, const Offer& offer) noexcept;

  Shape shape_;
  Slices slices_;
  std::optional<std::uint64_t> revision_;  // of the rows that are being fitted
  bool fits_joint_ = false;
  bool redesigned_ = false;
  bool sensor_lost_ = false;    // and the joint model has not yet been fitted without it
  WatermarkSpectrum spectrum_;  // in those rows
  ArxFit fit_;
  EqualizerDesign equalizer_;
  std::optional<Channels> channels_;
};

}  // namespace physmark::detail
