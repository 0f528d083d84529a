#pragma once

#include <cstdint>
#include <optional>

#include "physmark/status.hpp"

namespace physmark::detail {

/// Checkpoints hold these numbers.
enum class Mode : std::uint8_t {
  learning,         // only a candidate model
  testing,          // only the trusted model
  relearning,       // the proof is long overdue: the test goes on, with a candidate beside it
  probation,        // no test, until either model shows an echo
  alarm,            // the test has found the echo missing
  starting_over,    // it had an echo, but has dropped its models: only a candidate
  doubted,          // testing, on a sensor that an acknowledged attack may include
  unproved,         // the alarm for want of a proof. A search for a new model goes on after it
  unproved_afresh,  // the same while starting over
  changed,          // the alarm for a gain that has left its range
};

enum class Event : std::uint8_t {
  candidate_proved,
  trusted_proved,
  long_overdue,
  echo_faded,  // the long-run gain is no longer clearly above zero, the sensor saturates, or one of
               // several is retimed
  echo_lost,   // the score has reached the threshold
  gain_changed,
  patience_ended,
  acknowledged,
  doubt_raised,
  doubt_ended,
  models_dropped,
  hold_given_up,  // the only one at which it has had an echo
};

/// What a monitor's numbers and the latest frame show. They explain a status other than watching.
struct Symptoms {
  bool absent;                // no value has come for a while
  Reason unreached;           // why no watermark reaches its sensors; `none` if one does
  bool frozen;                // every sensor that gave a value
  bool saturated;             // likewise
  std::optional<Reason> fit;  // why the candidate is of no use so far; empty if there is none
  bool faint;                 // its proof is late, and the echo is weak or comes only now and then
  bool restarted;             // it has no proof that lies wholly after a load
  bool overdue;               // its proof is too old, or a pause has only just ended
  bool stalled;               // its latest readings are repeats that chance does not explain
};

/// How far a monitor is believed. It holds the mode, and says the status and the reason. trust.cpp
/// has all the rules.
class Trust {
 public:
  explicit Trust(Mode mode = Mode::learning) : mode_(mode), row_(row_of(mode)) {}

  /// False if the event means nothing in the present mode.
  bool take(Event event) noexcept;

  [[nodiscard]] Mode mode() const { return mode_; }
  [[nodiscard]] bool has_model() const { return row_.has_model; }
  [[nodiscard]] bool has_candidate() const { return row_.has_candidate; }
  [[nodiscard]] bool runs_test() const { return row_.runs_test; }
  /// Whether it tests with its trusted model, and looks for no other.
  [[nodiscard]] bool settled() const { return runs_test() && !has_candidate(); }
  [[nodiscard]] bool alarmed() const { return row_.status == Status::alarm; }

  /// Whether that is for want of a proof, and not from the test.
  [[nodiscard]] bool out_of_patience() const { return alarmed() && has_candidate(); }

  /// `proved`: readings are being checked, and the latest proof of life is fresh.
  [[nodiscard]] Status status(bool proved) const {
    return row_.status == Status::watching && !proved ? Status::unverified : row_.status;
  }
  /// Why it is not watching; empty if it has fitted no model, and so cannot tell.
  [[nodiscard]] std::optional<Reason> reason(const Symptoms& symptoms) const;

  template <class Self, class Archive>
  static void serialize(Self& self, Archive& archive) {
    archive.integer(self.mode_, Mode::learning,
                    archive.version() > 3 ? Mode::changed : Mode::alarm);
    if constexpr (Archive::kReading) self.row_ = row_of(self.mode_);
  }

 private:
  /// What a mode means.
  struct Row {
    bool has_model;
    bool has_candidate;
    bool runs_test;
    Status status;  // the best that it can say
  };
  static Row row_of(Mode mode) noexcept;

  Mode mode_;
  Row row_;
};

}  // namespace physmark::detail
