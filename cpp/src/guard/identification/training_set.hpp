#pragma once

#include <cstdint>
#include <optional>
#include <span>

#include "guard/identification/quarantine.hpp"
#include "guard/identification/row_weight.hpp"
#include "guard/screening/screen.hpp"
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
  /// Does one of the `parts` of the arithmetic that each row calls for. They go in order.
  void sum(Index part, Index parts) noexcept { rows_.sum(part, parts); }

  /// Makes the gathered rows wait, if there are enough for a refit. True if it did.
  bool cut() noexcept;
  [[nodiscard]] bool waiting() const { return rows_.waiting(); }
  /// Begins to learn the waiting rows. Returns the factor that the older ones fade by. `needed` is
  /// as for `memory`.
  double admit(std::optional<double> needed, const Frame& frame) noexcept;
  /// Does about `allowance` multiply-adds. True when that completes an admission.
  bool advance(Index allowance) noexcept { return rows_.advance(allowance); }
  /// See Quarantine::workspace.
  Vector& workspace() noexcept { return rows_.workspace(); }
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

  [[nodiscard]] const Gram& learned() const { return rows_.learned(); }
  [[nodiscard]] const Gram& verified() const { return rows_.verified(); }
  [[nodiscard]] bool provisional() const { return rows_.provisional(); }
  /// The verdict that the rows now follow.
  [[nodiscard]] const Verdict& verdict() const { return verdict_; }
  /// Changes whenever a fit that is under way must be given up.
  [[nodiscard]] std::uint64_t revision() const { return revision_; }

  template <class Self, class Archive>
  static void serialize(Self& self, Index taps, Archive& archive) {
    Quarantine::serialize(self.rows_, taps, false, archive);
    archive.integer(self.verdict_.relearning, 0, self.shape_.outputs + 1);
  }

 private:
  friend class ReleasedFormats;

  Shape shape_;
  RowWeight weight_;
  Quarantine rows_;
  Verdict verdict_;
  std::uint64_t revision_ = 0;
  double rows_since_load_ = 0.0;
};

}  // namespace physmark::detail
