#pragma once

#include <algorithm>
#include <limits>

namespace physmark::detail {

/// Changes that a sensor's update period is taken from. Derived: a coarse sensor that repeats four
/// values in five then passes for a slow one 3% of the time.
inline constexpr double kTimedUpdates = 16.0;

/// How often a sensor updates, if it repeats its value in between: the shortest time between its
/// last few changes.
class UpdatePeriod {
 public:
  /// Takes the steps from one change to the next.
  void add(double interval) noexcept {
    if (interval < period_) period_ = fresh_share_ = 1.0;
    shortest_ = std::min(shortest_, interval);
    total_ += interval;
    if (++count_ < kTimedUpdates) return;
    period_ = shortest_;
    fresh_share_ = 1.0 - (period_ - 1.0) * count_ / total_;
    shortest_ = kNone;
    total_ = count_ = 0.0;
  }

  [[nodiscard]] double period() const { return period_; }
  /// Of the steps, those on which an update is due.
  [[nodiscard]] double fresh_share() const { return fresh_share_; }

  template <class Self, class Archive>
  static void serialize(Self& self, Archive& archive) {
    archive.number(self.period_);
    archive.number(self.fresh_share_);
    archive.require(self.period_ >= 1.0 && self.fresh_share_ > 0.0 && self.fresh_share_ <= 1.0,
                    "a sensor's period is out of range");
  }

 private:
  static constexpr double kNone = std::numeric_limits<double>::infinity();

  double period_ = 1.0;
  double fresh_share_ = 1.0;
  double shortest_ = kNone;
  double total_ = 0.0;
  double count_ = 0.0;
};

}  // namespace physmark::detail
