#pragma once

#include <array>
#include <cstddef>
#include <cstdint>

#include "guard/averages.hpp"
#include "guard/detection/cusum.hpp"
#include "guard/detection/forecast.hpp"
#include "guard/watermark/power_control.hpp"

namespace physmark::detail {

/// The watermark's power that one test needs, so that it meets a target delay at the least cost.
///
/// A healthy score is near zero most of the time. So the power is low while recent frames have
/// given evidence for the echo. It doubles as that evidence grows old, and as the score rises.
/// Powers are in doublings: 0 is the full amplitude's, and −2 is that of half the amplitude.
class SizePlan {
 public:
  /// The steps within which 95% of replays are to be caught; infinite for no target.
  explicit SizePlan(double target) : target_(target) {}

  /// `modelled` is the echo that the model expects of the full amplitude, `lag` frames after
  /// its watermark. `share_at_full` of that energy came when the amplitude was last kept full.
  void update(const Cusum& test, const EchoProfile& modelled, Hindrance hindrance, double lag,
              double share_at_full) noexcept;
  /// Asks for the full amplitude, until the next update.
  void withdraw() noexcept { quiet_ = loud_ = 0.0; }
  /// Takes the `echo` that `test` has just weighed, which may be that of a `quiet` watermark.
  void add(const Cusum& test, const Echo& echo, bool quiet, std::int64_t frame) noexcept;

  [[nodiscard]] double target() const { return target_; }
  [[nodiscard]] bool has_target() const { return target_ < kInfinity; }
  /// Whether even the full amplitude would miss the target.
  [[nodiscard]] bool out_of_reach() const { return out_of_reach_; }
  /// `suspicion` is the score over the threshold, and `proof_age` is a share of its limit.
  void ask(double suspicion, double proof_age, std::int64_t frame, PowerRequest& request) const;

 private:
  static constexpr std::size_t kMarks = 8;

  double target_;
  bool out_of_reach_ = false;
  double quiet_ = 0.0;
  double loud_ = 0.0;
  double hindered_ = -kInfinity;  // what a transient or a burst of noise calls for, while it lasts
  double per_spare_frame_ = 0.0;  // zero if there is no time to grow loud

  /// The share of a strong echo's evidence that the cap on repeated values would leave.
  double uncapped_share_ = 1.0;
  bool alert_ = false;  // whether the score calls for the full amplitude
  double last_score_ = 0.0;
  /// The frames on which the evidence for the echo last grew by a mark's worth. It counts only
  /// while the score is zero, so a replay adds little to it.
  std::array<std::int64_t, kMarks + 1> marks_{};
  std::size_t oldest_ = 0;
  double unmarked_ = 0.0;     // marks
  double quiet_score_ = 0.0;  // a CUSUM of the quiet frames alone
  bool quiet_echo_lost_ = false;
};

}  // namespace physmark::detail
