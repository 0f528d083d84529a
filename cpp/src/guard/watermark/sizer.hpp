#pragma once

#include <cstddef>
#include <optional>
#include <span>

#include "common/dense.hpp"
#include "guard/watermark/mix.hpp"

namespace physmark::detail {

inline std::span<const double> span_of(const Vector& values) {
  return {values.data(), static_cast<std::size_t>(values.size())};
}

/// The one place where each step's watermark gets its size: φ = c + a·ξ, for a draw ξ.
///
/// A pause makes a and c zero. Near an actuator's limit, c and a are the middle and half the width
/// of the range that is left. The WatermarkPolicy may lower a further, and c with it.
/// Neither depends on ξ, so its sign stays a fair coin.
class Sizer {
 public:
  /// A limit may be infinite.
  Sizer(Vector low, Vector high);

  /// Returns φ for a `draw` within the `amplitude`, which came from a `mix` unless that is null. A
  /// `command` that is not a number, or has the wrong size, is taken to be far from the limits.
  std::span<const double> size(const Vector& draw, const Vector& amplitude, const Mix* mix,
                               std::span<const double> command) noexcept;
  /// Takes the watermark that was applied on this step, by the guard or not.
  void meter(std::span<const double> applied) noexcept;
  /// The share of that range to use from now on.
  void lower_to(double share) noexcept { lowered_ = share; }
  /// Divides each input's range by its gain, where that is above one.
  void offset_gains(const Vector& gains) noexcept {
    for_gain_ = gains.cwiseAbs().cwiseMax(1.0).cwiseInverse();
  }
  /// For one input, or all. One that does not exist is ignored.
  void set_paused(std::optional<Index> input, bool paused) noexcept;

  [[nodiscard]] const Vector& applied() const { return applied_; }
  /// a·ξ: the part of φ that can prove anything.
  [[nodiscard]] const Vector& acting() const { return acting_; }
  /// a, from 0 to 1, before it is lowered.
  [[nodiscard]] double share(Index input) const {
    return active_[input] * room_[input] * for_gain_[input];
  }
  [[nodiscard]] bool paused(Index input) const { return active_[input] == 0.0; }
  /// Whether the last command was held to the limits, on every input that has one.
  [[nodiscard]] bool limited() const { return limited_; }
  [[nodiscard]] const Vector& low() const { return low_; }
  [[nodiscard]] const Vector& high() const { return high_; }

  // Of each input's watermark, over about the last thousand steps.
  [[nodiscard]] double rms(Index input) const;
  /// The mean size of its change from one step to the next.
  [[nodiscard]] double travel(Index input) const { return travel_[input]; }

  template <class Self, class Archive>
  static void serialize(Self& self, Archive& archive) {
    for (auto* values : {&self.active_, &self.last_, &self.mean_square_, &self.travel_}) {
      archive.numbers(*values);
    }
    archive.number(self.age_);
    archive.require((self.active_.array() == 0.0 || self.active_.array() == 1.0).all() &&
                        self.mean_square_.minCoeff() >= 0.0 && self.age_ >= 0.0,
                    "the watermark is out of range");
  }

 private:
  void fit_to_limits(Index input, double command, double draw, double reach) noexcept;

  Vector low_;
  Vector high_;
  bool has_limits_;
  Vector active_;    // 0 for an input that is paused, otherwise 1
  Vector room_;      // the share of the watermark's range that the limits leave
  Vector for_gain_;  // the share of it that the plant's gain leaves
  Vector applied_;
  Vector acting_;
  double lowered_ = 1.0;
  bool limited_ = false;

  Vector last_;
  Vector mean_square_;
  Vector travel_;
  double age_ = 0.0;
};

}  // namespace physmark::detail
