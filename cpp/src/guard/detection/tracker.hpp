#pragma once

#include <cstdint>
#include <optional>

#include "guard/detection/matched_filter.hpp"
#include "guard/detection/proof_of_life.hpp"
#include "guard/identification/equalizer.hpp"
#include "guard/screening/watermark_history.hpp"
#include "guard/sizes.hpp"

namespace physmark::detail {

/// One model at work: its predictor, its matched filter and its proof of life.
class Tracker {
 public:
  explicit Tracker(const Shape& shape);

  /// Takes the reading of `step`. `gain` is the share of the echo that is believed to come.
  void update(const SensorView& sensors, const WatermarkHistory& watermarks, const Sizes& sizes,
              double gain, std::int64_t step) noexcept;

  [[nodiscard]] const Echo& echo() const { return echo_; }
  /// See MatchedFilter. The bets follow whole frames of it, after the wait of a new model.
  void set_lateness(double frames) noexcept;
  [[nodiscard]] double lateness() const { return filter_.lateness(); }
  /// The matched filter on this frame, if that came so late and with `gain` of its echo.
  [[nodiscard]] FilterOutput filter_at(double lateness, double gain) const {
    return filter_.at(lateness, gain * model().shrinkage);
  }
  [[nodiscard]] std::optional<std::int64_t> proof_start() const { return ledger_.start(); }
  [[nodiscard]] double proved_gain() const { return ledger_.proved_gain(); }
  [[nodiscard]] const NoiseVariance& noise() const { return filter_.noise(); }
  [[nodiscard]] bool just_proved() const { return just_proved_; }
  /// Asks for a sign of life from the watermarks drawn after `step`.
  void ask_for_life(std::int64_t step) noexcept { ledger_.ask(step + 2); }
  [[nodiscard]] bool showed_life() const { return ledger_.answered(); }
  /// Forgets every proof. The next may rest only on watermarks drawn after `step`.
  void restart_proof(std::int64_t step) noexcept { ledger_.restart(step + 2); }

  /// The frames for which a model must wait, since it was fitted to rows that hold recent
  /// watermarks and must have no say in the bets on those.
  [[nodiscard]] Index wait_for(const ArxModel& next) const {
    return lags_ + next.longest_dead_time + (bet_lateness_ > 0 || lateness() > 0.0 ? 1 : 0);
  }
  /// Swaps both with its own, after that wait. See Predictor::adopt.
  void adopt(ArxModel& next, Equalizer& equalizer,
             const LagWindow* held_watermarks = nullptr) noexcept;
  [[nodiscard]] bool just_adopted() const { return just_adopted_; }
  /// Drops the model, and goes on from the history of `other`.
  void restart_from(const Tracker& other, std::int64_t step) noexcept;
  /// Drops the history too.
  void forget(std::int64_t step) noexcept;
  /// Whether the watermarks that this step's echo comes from are known.
  [[nodiscard]] bool knows_watermark() const { return knows_watermark_; }
  /// Whether they are, and have moved lately.
  [[nodiscard]] bool excited() const { return knows_watermark_ && !resting_; }
  [[nodiscard]] bool watermark_strayed() const { return watermark_strayed_; }

  [[nodiscard]] const Predictor& predictor() const { return predictor_; }
  [[nodiscard]] const ArxModel& model() const { return predictor_.model(); }
  /// The frames by which the largest part of its echo is late.
  [[nodiscard]] Index arrival() const;
  [[nodiscard]] const Equalizer& equalizer() const { return equalizer_; }
  /// Takes new sizes between two frames.
  void follow(const Sizes& sizes) noexcept;
  /// Whether the inputs that it knows an echo of are all left without a watermark.
  [[nodiscard]] bool silent() const { return silent_; }
  /// The echo's energy over the last few frames that had one, over that in the model's rows.
  [[nodiscard]] double strength() const { return mean_strength_; }
  /// The echo's energy in the model's rows, over the watermark's power there.
  [[nodiscard]] double sensitivity() const;
  /// The echo's energy if each input's watermark has this `bound`, as in Sizes.
  [[nodiscard]] double echo_within(const Vector& bound) const;
  /// Its echo as the watermark and the noise are now, if `gain` of it comes.
  [[nodiscard]] EchoProfile profile(double gain, double overlap) const;

  /// The equalizer is not saved. It is designed again from the model.
  template <class Self, class Archive>
  static void serialize(Self& self, Archive& archive) {
    Predictor::serialize(self.predictor_, archive);
    MatchedFilter::serialize(self.filter_, archive);
    if (archive.version() > 3) ProofLedger::serialize(self.ledger_, archive);
  }
  void restore_equalizer(EqualizerDesign& design, const WatermarkSpectrum& spectrum) noexcept;

 private:
  /// Whether the watermark can tell anything on this step.
  bool check_watermark(const WatermarkHistory& watermarks) noexcept;
  void restart_bets() noexcept;

  Index lags_;
  Predictor predictor_;
  MatchedFilter filter_;
  Echo echo_;
  Equalizer equalizer_;
  Vector stake_;  // the signs that this step bets on
  SignReader reader_;
  Bettor bettor_;
  ProofLedger ledger_;
  double strength_ = 1.0;  // as `strength`, on this frame
  double mean_strength_ = 1.0;
  bool silent_ = false;
  bool just_proved_ = false;
  bool knows_watermark_ = false;
  bool watermark_strayed_ = false;
  bool resting_ = false;

  bool has_new_model_ = false;
  bool just_adopted_ = false;
  Index bet_lateness_ = 0;  // frames
  Index lateness_due_in_ = 0;
};

}  // namespace physmark::detail
