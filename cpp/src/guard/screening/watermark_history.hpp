#pragma once

#include <span>
#include <vector>

#include "common/dense.hpp"
#include "guard/screening/channel_filter.hpp"
#include "guard/screening/history.hpp"

namespace physmark::detail {

/// The recent watermarks. They pass the same filter as the readings, which leaves the relation
/// between the two as it was.
class WatermarkHistory {
 public:
  explicit WatermarkHistory(const Shape& shape);

  /// `own` is whether the guard drew this watermark itself.
  void record(std::span<const double> watermark, bool own) noexcept;

  [[nodiscard]] const LagWindow& filtered() const { return filtered_; }
  /// The watermark of `shape.lags` steps ago, as it was applied but for an offset; zero if that is
  /// unknown.
  [[nodiscard]] const double* oldest() const { return applied_.oldest(); }
  /// Whether the last `lags` watermarks are all known.
  [[nodiscard]] bool known(Index lags) const { return known_for_ > lags; }
  /// Whether the watermark has changed within the history. A constant one is no secret.
  [[nodiscard]] bool excited() const { return still_for_ <= lags_; }
  /// Whether each watermark tells much about the next, as a held level does. That of
  /// the guard never does.
  [[nodiscard]] bool predictable() const { return predictable_; }

  /// The history is not saved: the plant moves on while the guard is down.
  template <class Self, class Archive>
  static void serialize(Self& self, Archive& archive) {
    for (auto& filter : self.filters_) ChannelFilter::serialize(filter, archive);
  }

 private:
  void remove_offset() noexcept;
  bool follows_the_last() noexcept;

  Index lags_;
  std::vector<ChannelFilter> filters_;
  LagWindow filtered_;
  LagWindow applied_;
  Vector newest_filtered_;
  Vector newest_applied_;
  Index known_for_ = 0;
  Index still_for_ = 0;
  // For each input, means of φ_k, φ_k² and φ_k·φ_(k−1). Not kept for the guard's own watermark.
  Vector offset_;
  Vector power_;
  Vector lagged_product_;
  double mean_age_ = 0.0;
  bool predictable_ = false;
};

}  // namespace physmark::detail
