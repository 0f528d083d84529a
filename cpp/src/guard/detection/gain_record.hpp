#pragma once

#include <algorithm>

#include "guard/detection/gain_estimate.hpp"

namespace physmark::detail {

/// The inverse variance of the gain that its memory aims at. Derived: that gives it to 2%.
inline constexpr double kGainInformation = 2500.0;
/// The shortest memory of the gain, in frames.
inline constexpr double kGainSteps = 2000.0;

/// A monitor's long-run gain, which learns only from frames that have been shown to be live.
///
/// New frames are fresh. A trusted model's wait with the training rows from a cut until those are
/// admitted. A candidate's stay fresh until it proves its echo, and then replace all the others.
class GainRecord {
 public:
  GainEstimate& fresh() { return fresh_; }
  [[nodiscard]] const GainEstimate& fresh() const { return fresh_; }
  [[nodiscard]] const GainEstimate& verified() const { return verified_; }

  void cut() noexcept { waiting_.absorb(fresh_, 0.0); }
  /// `keep` is the factor that the older rows fade by. False if no frame was waiting.
  bool admit(double keep) noexcept {
    if (waiting_.steps() == 0.0) return false;
    const double enough =
        std::max(kGainInformation / verified_.information(), kGainSteps / verified_.steps());
    verified_.absorb(waiting_, std::min(keep, enough));
    return true;
  }
  void discard_unverified() noexcept {
    fresh_.clear();
    waiting_.clear();
  }
  void replace_with_fresh() noexcept {
    verified_ = fresh_;
    discard_unverified();
  }

  template <class Self, class Archive>
  static void serialize_verified(Self& self, Archive& archive) {
    GainEstimate::serialize(self.verified_, archive);
  }
  template <class Self, class Archive>
  static void serialize_fresh(Self& self, Archive& archive) {
    GainEstimate::serialize(self.fresh_, archive);
  }

 private:
  GainEstimate verified_;
  GainEstimate waiting_;
  GainEstimate fresh_;
};

}  // namespace physmark::detail
