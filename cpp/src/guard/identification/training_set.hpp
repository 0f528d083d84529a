#pragma once

#include <cstdint>
#include <optional>
#include <span>

#include "guard/identification/gram.hpp"
#include "guard/staged.hpp"
#include "guard/verdict.hpp"

namespace physmark::detail {

/// What the joint model in use made of the latest frame.
struct Prediction {
  const History& history;  // the readings, with the missing ones filled in
  bool settled;            // whether the last gap is far enough behind
  double error;            // the mean square over the sensors, in variances of the innovation
  bool trusted;            // whether that model has proved its echo
};

/// The regression rows that the models are fitted to. It weighs each new row, holds it back until
/// the monitors vouch for it, and sets the verified rows aside while a monitor relearns.
/// Rows may wait for as long as it takes, since all are held as Gram matrices.
class TrainingSet {
 public:
  /// What a verdict did to the rows.
  enum class Change : std::uint8_t {
    none,
    discarded,  // those that were not yet vouched for are gone
    set_aside,  // that too, and learning has started afresh on provisional rows
  };

  explicit TrainingSet(const Shape& shape);

  /// Call it on each frame, before `add`.
  Change follow(const Verdict& verdict) noexcept;
  void add(const Frame& frame, const Prediction& prediction, std::span<const Tap> taps) noexcept;

  /// Makes the gathered rows wait, if there are enough for a refit. True if it did. Models that
  /// have `settled` wait for more, and may do without most.
  bool cut(bool settled = false) noexcept;
  [[nodiscard]] bool waiting() const { return phase_ == Phase::waiting; }
  /// Begins to learn the waiting rows. Returns the factor that the older ones fade by. `needed` is
  /// as for `memory`.
  double admit(std::optional<double> needed, const Frame& frame) noexcept;
  /// Does about `allowance` multiply-adds. True when that completes an admission.
  bool advance(Index allowance) noexcept;
  /// Lends the memory of the waiting rows until the next cut, and drops any that wait.
  Vector& workspace() noexcept;
  /// About how many rows count, if the trusted models ask for `needed`; none if there is no such
  /// model.
  [[nodiscard]] double memory(std::optional<double> needed) const;

  /// Drops every row that has not been verified, as in an alarm.
  void return_to_verified() noexcept;
  /// Gives a tap a new meaning, which the rows so far have nothing of. `taps` are in use.
  void renew_tap(Index tap, Index taps) noexcept;
  /// Drops every row, but for the verified ones that are set aside.
  void clear() noexcept;
  /// Drops every row, and the taps.
  void forget() noexcept;
  /// Stands for `rows` rows with this covariance, or for none.
  void assume(const Matrix& covariance, double rows) noexcept;

  [[nodiscard]] const Gram& learned() const { return rows_.verified; }
  [[nodiscard]] const Gram& verified() const { return provisional_ ? kept_ : rows_.verified; }
  [[nodiscard]] bool provisional() const { return provisional_; }
  /// The verdict that the rows now follow.
  [[nodiscard]] const Verdict& verdict() const { return verdict_; }
  /// Changes whenever a fit that is under way must be given up.
  [[nodiscard]] std::uint64_t revision() const { return revision_; }

  /// Format 1 leaves it to the caller to know whether the rows are provisional.
  template <class Self, class Archive>
  static void serialize(Self& self, Index taps, Archive& archive, bool provisional = false) {
    if constexpr (Archive::kReading) {
      self.row_length_ = self.shape_.row_length(taps);
      self.provisional_ = provisional;
    }
    if (archive.version() > 1) archive.flag(self.provisional_);
    Gram::serialize(self.rows_.verified, self.row_length_, archive);
    if (self.provisional_) Gram::serialize(self.kept_, self.row_length_, archive);
    if (archive.version() > 2)
      archive.integer(self.verdict_.relearning, 0, self.shape_.outputs + 1);
  }

 private:
  enum class Phase : std::uint8_t { gathering, waiting, admitting };

  /// Under 1 while a row, or one of its lags, has an error far above the usual. An upset or a burst
  /// of noise then moves the model no more than ordinary rows do.
  double weight_for(double error, bool trusted) noexcept;
  void discard_unverified() noexcept;
  /// Whether a start-up transient or a loud spell would dominate the learned rows for ever.
  [[nodiscard]] bool waiting_rows_far_quieter(const Sensors& sensors) const;
  [[nodiscard]] double columns() const { return static_cast<double>(shape_.row_length()); }

  Shape shape_;
  Index row_length_;
  double tolerance_;           // in usual errors
  double usual_error_ = 1.0;   // as in a Prediction
  double recent_error_ = 1.0;  // its fading peak
  RowBatcher batcher_;
  Staged<Gram> rows_;
  Gram kept_;  // the verified rows, while those that are learned from are provisional
  bool provisional_ = false;
  Phase phase_ = Phase::gathering;
  Index admitted_ = 0;         // entries, of the admission that is under way
  double keep_ = 1.0;          // of the older rows, in it
  double plenty_ = kInfinity;  // the learned rows from which most new ones can be spared
  double rows_since_load_ = 0.0;
  Verdict verdict_;
  std::uint64_t revision_ = 0;
};

}  // namespace physmark::detail
