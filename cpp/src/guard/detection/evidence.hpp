#pragma once

#include <cstdint>
#include <optional>

#include "common/dense.hpp"
#include "guard/detection/cusum.hpp"
#include "guard/detection/deadline.hpp"
#include "guard/detection/forecast.hpp"
#include "guard/detection/gain_estimate.hpp"
#include "guard/detection/latency_test.hpp"
#include "guard/detection/lowered_echo.hpp"
#include "guard/detection/patience.hpp"
#include "guard/detection/tracker.hpp"
#include "guard/screening/screen.hpp"

namespace physmark::detail {

/// Frames in a row without a value, after which a sensor is absent. Fitted on a lossy link.
inline constexpr Index kFramesToAbsent = 16;
/// The most by which the gain in use may exceed that of the latest proof (ratio). Derived: three
/// standard errors of the bets' gain.
inline constexpr double kProvedGainMargin = 1.25;

/// One monitor's numbers: the CUSUM against its trusted model, the age of that model's proof of
/// life, and the delay to expect. It has no modes. Its steps are frames.
class Evidence {
 public:
  Evidence(const TestDesign& design, Index n_inputs) : cusum_(design), patience_(n_inputs) {}

  /// Begins frame `step`, on which a value was `delivered` or not.
  void start_frame(const Sizes& sizes, bool delivered, std::int64_t step) noexcept {
    step_ = step;
    proof_slack_ = sizes.proof_slack;
    lowered_.follow(sizes.quieting);
    absent_for_ = delivered ? 0 : absent_for_ + 1;
  }
  /// Takes what `trusted` has made of this frame, but for the CUSUM and a proof.
  void take(const Tracker& trusted, const Frame& frame, bool forecast_due) noexcept;
  /// Takes the proof that `trusted` has just given.
  void note_proof(const Tracker& trusted, const Frame& frame) noexcept;
  /// Adds a measured echo to the CUSUM. True if that shows it to be lost.
  /// `wary` asks for the other latencies to be tried even while the score is low.
  bool weigh(const Tracker& trusted, const Frame& frame, double gain, bool wary,
             bool excused) noexcept;
  /// Takes the readings to come at another latency, if they clearly do. True if so.
  bool follow_latency(Tracker& trusted) noexcept;
  /// Counts a frame on which a proof is overdue. True once that has lasted for long.
  bool count_overdue(const Tracker& trusted) noexcept;
  /// Takes new sizes between two frames.
  void follow(const Tracker& trusted, const Sizes& sizes) noexcept;

  /// Starts afresh, on a model that has just been trusted. `verified` is its gain.
  void adopt(const Tracker& trusted, const GainEstimate& verified) noexcept;
  /// Takes a new estimate of the gain.
  void recalibrate(const Tracker& trusted, const GainEstimate& verified) noexcept;
  /// Clears the counts that hold only within one mode.
  void restart_counts() noexcept;
  /// Forgets the score, at every latency.
  void restart_test() noexcept {
    cusum_.reset();
    latency_ = {};
  }
  /// Forgets the proof too.
  void withdraw() noexcept;
  void forget_model() noexcept;
  /// See quiet_forecast.
  void set_quiet_bounds(const QuietBounds& bounds) noexcept { quiet_bounds_ = bounds; }

  [[nodiscard]] std::int64_t step() const { return step_; }
  [[nodiscard]] const Cusum& cusum() const { return cusum_; }
  Cusum& cusum() { return cusum_; }
  /// The score as a share of the threshold.
  [[nodiscard]] double suspicion() const { return cusum_.score() / cusum_.threshold(); }
  [[nodiscard]] const LatencyTest& latency() const { return latency_; }
  /// Whether the CUSUM took this frame.
  [[nodiscard]] bool just_weighed() const { return weighed_at_ == step_; }

  /// Frames in a row without a value.
  [[nodiscard]] Index absent_for() const { return absent_for_; }
  /// Whether no value has come for a while.
  [[nodiscard]] bool absent() const { return absent_for_ >= kFramesToAbsent; }
  /// Whether readings come that the trusted model can check.
  [[nodiscard]] bool checking(const Tracker& trusted) const;
  [[nodiscard]] const Deadline& deadline() const { return deadline_; }
  [[nodiscard]] const Patience& patience() const { return patience_; }
  Patience& patience() { return patience_; }
  [[nodiscard]] double patience_used() const { return patience_.used(cusum_.design().hold); }
  [[nodiscard]] bool overdue() const { return deadline_.overdue(step_); }
  /// Whether a pause or a change of the watermark's size has come since the latest proof began.
  [[nodiscard]] bool interrupted() const { return interrupted_at_.has_value(); }
  /// Whether it is overdue, and no such interruption explains that.
  [[nodiscard]] bool late() const { return overdue() && (!interrupted() || overdue_for_ > 0.5); }
  /// Whether it has no proof that lies wholly after the last load. A checkpoint can be loaded again
  /// and again, so the wealth that it holds must not help false readings to be watched.
  [[nodiscard]] bool restarted(const Tracker& trusted) const;
  /// Whether proofs have long been slow for their limit: the echo comes only now and then.
  [[nodiscard]] bool proofs_are_slow() const;

  /// ρ: the share of the trusted model's echo that has come, in the rows that were vouched for.
  [[nodiscard]] double gain() const { return gain_; }
  /// The same, or less if the latest proof began with much less.
  [[nodiscard]] double gain(const Tracker& trusted) const {
    const double proved = kProvedGainMargin * trusted.proved_gain();
    return proved < gain_ && in_force("gain of the latest proof") ? proved : gain_;
  }
  /// The trusted model's gain while it is in doubt: on probation, or since the score left zero
  /// under a held excitation.
  [[nodiscard]] const GainEstimate& recent_gain() const { return recent_gain_; }
  GainEstimate& recent_gain() { return recent_gain_; }
  [[nodiscard]] const LoweredEcho& lowered() const { return lowered_; }

  [[nodiscard]] EchoProfile profile(const Tracker& trusted) const {
    return trusted.profile(gain(trusted), overlap_);
  }
  [[nodiscard]] Hindrance hindrance(const Tracker& trusted) const;
  /// The median frames to catch a replay: in steady running at the full amplitude, and now.
  [[nodiscard]] double steady_delay() const { return delay_; }
  [[nodiscard]] double expected_delay(const Tracker& trusted) const;
  /// Changes with each new forecast of those.
  [[nodiscard]] std::uint64_t forecasts() const { return forecasts_; }

  // A monitor's own fields stand between these two in the file.
  template <class Self, class Archive>
  static void serialize_test(Self& self, Archive& archive) {
    Cusum::serialize(self.cusum_, archive);
    if constexpr (Archive::kReading)
      archive.skip(archive.version() == 1 ? 2 : archive.version() < 4 ? 1 : 0);
    archive.number(self.gain_);
    if (archive.version() > 1) archive.number(self.usual_proof_);
  }
  template <class Self, class Archive>
  static void serialize_strength(Self& self, Archive& archive) {
    archive.number(self.noted_strength_);
    LoweredEcho::serialize(self.lowered_, archive);
    if (archive.version() > 3) Patience::serialize(self.patience_, archive);
  }
  /// Completes a load, before frame `step`, with no proof. `trusted` is null if there is no such
  /// model.
  void resume(const Tracker* trusted, const GainEstimate& verified, std::int64_t step) noexcept;

 private:
  /// True if the echo's strength has changed much since the last time that it did.
  bool follow_strength(const Tracker& trusted) noexcept;
  void calibrate(const Tracker& trusted) noexcept;
  void forecast(const Tracker& trusted) noexcept;

  std::int64_t step_ = 0;
  std::int64_t loaded_at_ = 0;
  Index absent_for_ = 0;
  Index unchecked_for_ = 0;

  Cusum cusum_;
  LatencyTest latency_;
  std::int64_t weighed_at_ = -1;
  double gain_ = 0.0;
  double overlap_ = 1.0;  // see EchoProfile
  GainEstimate recent_gain_;
  double upset_share_ = 0.0;  // of the channels, at most, since the latest proof began
  std::int64_t upset_at_ = 0;
  double enough_ = 1.0;  // the share of the echo that counts as one still

  Deadline deadline_;
  double proof_slack_ = 1.0;  // see Sizes
  Patience patience_;
  double usual_proof_ = 0.0;  // the mean length of recent proofs
  /// Steady frames with a reading since the proof fell overdue, over the most allowed.
  double overdue_for_ = 0.0;
  double noted_strength_ = 1.0;  // of the echo
  /// The last frame of a pause or a change of strength, until a proof begins after it.
  std::optional<std::int64_t> interrupted_at_;

  LoweredEcho lowered_;
  QuietBounds quiet_bounds_;
  double delay_ = kInfinity;
  double quiet_delay_ = 0.0;  // the same while the watermark is lowered; otherwise 0
  std::uint64_t forecasts_ = 0;
};

}  // namespace physmark::detail
