#pragma once

#include <cstdint>
#include <optional>
#include <span>
#include <vector>

#include "common/dense.hpp"
#include "guard/screening/channel_filter.hpp"
#include "guard/screening/history.hpp"

namespace physmark::detail {

/// The frames at one level after which an excitation rests, and checks no reading. Derived: four of
/// the longest levels that an audit allows, of which each may chance to be near the last.
inline constexpr int kFramesToRest = 64;

/// The recent watermarks. They pass the same filter as the readings, which leaves the relation
/// between the two as it was.
class WatermarkHistory {
 public:
  explicit WatermarkHistory(const Shape& shape);

  /// `signs` is what entered the guard's own filter; empty if it did not draw this watermark.
  /// Both are kept times the plant's `gains`, if those are given.
  void record(std::span<const double> watermark, std::span<const double> signs,
              const Vector* gains = nullptr) noexcept;
  /// Starts afresh, for frames of another length.
  void forget() noexcept;

  [[nodiscard]] const LagWindow& filtered() const { return filtered_; }
  /// The latest of those, before its gain.
  [[nodiscard]] const Vector& newest() const { return newest_filtered_; }
  /// What is bet on: the guard's signs, or another watermark less its offset; zero if unknown.
  [[nodiscard]] const LagWindow& stakes() const { return stakes_; }
  /// Whether the `lags` watermarks before the last `delay` are all known.
  [[nodiscard]] bool known(Index lags, Index delay = 0) const {
    return delay < recorded_ && runs_.at(delay, known_for) > static_cast<double>(lags);
  }
  /// Whether one of those lies far outside the usual range. It is then not known, either.
  [[nodiscard]] bool strayed(Index lags, Index delay) const {
    return delay < recorded_ && runs_.at(delay, usual_for) < static_cast<double>(lags);
  }
  /// Whether it has changed within L steps before the last `delay`. A constant one is no secret.
  [[nodiscard]] bool excited(Index delay = 0) const {
    return runs_.at(delay, still_for) <= static_cast<double>(lags_);
  }
  /// Whether it had long kept to one level by then, but for the noise of a measured excitation.
  [[nodiscard]] bool resting(Index delay) const;
  /// Whether it had left its level within half the time of a stall by then.
  [[nodiscard]] bool moving(Index delay) const {
    return excited(delay) && runs_.at(delay, resting_for) < 0.5 * kLongestStall;
  }
  /// Whether each watermark tells much about the next, as a held level does. That of
  /// the guard never does.
  [[nodiscard]] bool predictable() const { return predictable_; }

  /// What the next reading may do, if its echo comes at once or through one of the `taps`.
  [[nodiscard]] Drive drive(std::span<const Tap> taps) const;

  /// The history is not saved: the plant moves on while the guard is down. The older formats have
  /// no levels, but that of the guard's `own` watermark is zero.
  template <class Self, class Archive>
  static void serialize(Self& self, bool own, Archive& archive) {
    for (auto& filter : self.filters_) {
      ChannelFilter::serialize(filter, archive);
      bool known = Archive::kReading ? own : filter.level().has_value();
      double level = filter.level().value_or(0.0);
      if (archive.version() > 2) {
        archive.flag(known);
        archive.number(level);
      }
      if constexpr (Archive::kReading) filter.resume(known ? std::optional(level) : std::nullopt);
    }
    if constexpr (Archive::kReading) {
      if (archive.version() == 2 || archive.version() == 3)
        archive.skip(2 * std::ssize(self.filters_));
    }
  }

 private:
  /// For how many frames a watermark had been known, in range, still and at rest; and its surge.
  enum Run : std::uint8_t { known_for, usual_for, still_for, resting_for, surge_then, count };

  void remove_offset() noexcept;
  /// Whether any input of an excitation has left the level that it rested at.
  bool leaves_its_level() noexcept;
  bool follows_the_last() noexcept;
  [[nodiscard]] double surge() const;

  Index lags_;
  Index reach_;
  std::vector<ChannelFilter> filters_;
  LagWindow filtered_;
  LagWindow stakes_;
  LagWindow runs_;
  Vector newest_filtered_;
  Vector newest_stake_;
  Vector last_stake_;
  Vector scaled_;
  Vector level_;  // of an excitation, where it last moved to
  Index recorded_ = 0;
  // For each input, means of φ_k, φ_k² and φ_k·φ_(k−1). Not kept for the guard's own watermark.
  Vector offset_;
  Vector power_;
  Vector lagged_product_;
  double mean_age_ = 0.0;
  double widening_ = 1.0;  // of the usual range's square
  bool predictable_ = false;
  bool moving_ = false;
};

}  // namespace physmark::detail
