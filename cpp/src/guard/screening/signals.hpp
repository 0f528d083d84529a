#pragma once

#include <span>
#include <vector>

#include "common/dense.hpp"
#include "guard/detection/matched_filter.hpp"
#include "guard/screening/channel_filter.hpp"
#include "guard/screening/history.hpp"
#include "guard/screening/sensors.hpp"

namespace physmark::detail {

/// The loop's two signals, readings and watermark, on their way into the history. Both pass the
/// same filter, which leaves the relation between them as it was.
class Signals {
 public:
  explicit Signals(const Shape& shape);

  /// Screens the reading. The history still ends at the step before.
  void read(std::span<const double> reading) noexcept;
  /// Adds that reading to the history, with `filter`'s predictions for what is missing.
  void record_reading(const MatchedFilter& filter) noexcept;
  void record_watermark(std::span<const double> watermark) noexcept;

  [[nodiscard]] const Sensors& sensors() const { return sensors_; }
  [[nodiscard]] const History& history() const { return history_; }
  /// Whether a gap is far enough behind for a prediction from `lags` lags to be sound.
  [[nodiscard]] bool settled(Index lags) const {
    return unsettled_ == 0 || steps_since_gap_ > lags;
  }
  /// Whether the watermark has changed within the history. A constant one is no secret.
  [[nodiscard]] bool excited() const { return watermark_still_for_ <= shape_.lags; }

  /// The history is not saved: the plant moves on while the guard is down.
  template <class Self, class Archive>
  static void serialize(Self& self, Archive& archive) {
    Sensors::serialize(self.sensors_, archive);
    for (auto& filter : self.watermark_filters_) ChannelFilter::serialize(filter, archive);
  }

 private:
  Shape shape_;
  Sensors sensors_;
  std::vector<ChannelFilter> watermark_filters_;
  History history_;
  Vector readings_;
  Vector filled_echo_;
  Vector watermarks_;
  Index unsettled_;  // a gap of n steps spoils the n − 1 after it, up to the history's depth
  Index steps_since_gap_ = 0;
  Index watermark_still_for_ = 0;
};

}  // namespace physmark::detail
