#pragma once

#include <optional>
#include <span>
#include <vector>

#include "common/dense.hpp"
#include "guard/identification/arx_model.hpp"
#include "guard/identification/echo_scan.hpp"
#include "guard/identification/gram.hpp"
#include "guard/shape.hpp"

namespace physmark::detail {

/// Each input's dead time to each sensor, as far as the models' own lags do not cover it.
///
/// A late echo gets a tap: L more columns in the regression row, which hold its input from a little
/// before the echo's onset. Sensors share a tap where they can. Each channel's model takes each
/// input from one tap, and the joint model from the one that shows most in all the sensors. A
/// lean shape has no more columns to give, and delays the input's own.
class DeadTimes {
 public:
  /// Inputs that have `signs_in_common` get equal dead times where they can, since a monitor bets
  /// only on those that have one.
  explicit DeadTimes(const Shape& shape, bool signs_in_common = false);

  /// Takes in a sensor's arrivals, up to a dead time of `longest`. Returns the tap that it has
  /// given a new meaning, if any.
  std::optional<Index> update(const EchoScan& scan, Index longest) noexcept;
  void forget() noexcept;

  [[nodiscard]] std::span<const Tap> taps() const {
    return {taps_.begin(), taps_.begin() + tap_count_};
  }
  /// Sets the tap of each input for one sensor's model, or for the joint one, and that model's dead
  /// times. A tap that is too new for `gram` is passed over. True if any tap has changed.
  bool align(std::optional<Index> sensor, const Gram& gram, Indices& taps,
             ArxModel& model) const noexcept;
  /// The number of different dead times with which an input shows, at most.
  [[nodiscard]] Index most_paths() const;

  template <class Self, class Archive>
  static void serialize(Self& self, Archive& archive) {
    // The file counts the taps from the first further one, and has −1 for an input's own.
    const Index p = self.shape_.inputs;
    Index further = self.tap_count_ - p;
    archive.integer(further, Index{0}, std::ssize(self.taps_) - p);
    if constexpr (Archive::kReading) self.tap_count_ = p + further;
    for (Index i = self.shape_.lean() ? 0 : p; i < self.tap_count_; ++i) {
      auto& tap = self.taps_[static_cast<std::size_t>(i)];
      if (i >= p) archive.integer(tap.input, Index{0}, p - 1);
      archive.integer(tap.delay, Index{0}, self.shape_.reach);
    }
    for (Index i = 0; i < self.tap_of_.size() && further > 0; ++i) {
      Index tap = std::max<Index>(self.tap_of_(i) - p, -1);
      archive.integer(tap, Index{-1}, further - 1);
      if constexpr (Archive::kReading) self.tap_of_(i) = tap < 0 ? i % p : p + tap;
    }
  }

 private:
  [[nodiscard]] const Tap& tap_at(Index tap) const { return taps_[static_cast<std::size_t>(tap)]; }
  /// Gives `sensor` a tap of `input` that explains about `gain` more, as one at `delay` would.
  /// Returns it if it has a new meaning.
  std::optional<Index> move_tap(const EchoScan& scan, Index input, Index delay,
                                double gain) noexcept;
  /// The sum of its shares in the sensors that use it.
  [[nodiscard]] double shown(Index tap) const;
  [[nodiscard]] std::optional<Index> free_tap() const;
  /// Whether `sensor` would gain more, by moving an input's own tap, than the others would lose.
  [[nodiscard]] bool worth_moving(Index input, Index sensor, double gain, double chance) const;

  Shape shape_;
  bool signs_in_common_;
  std::vector<Tap> taps_;
  Index tap_count_ = 0;
  // A row for each input; a column for each sensor, then the joint model's.
  Eigen::Matrix<Index, Eigen::Dynamic, Eigen::Dynamic> tap_of_;
  Matrix share_;      // of each sensor's innovation, that its tap of each input explains
  Index unread_ = 0;  // sensors whose shares are not yet known, since they are not saved
};

}  // namespace physmark::detail
