#pragma once

#include <cstdint>

#include "guard/identification/gram.hpp"

namespace physmark::detail {

/// The rows that the guard learns from, and those that still wait to be vouched for.
///
/// Rows gather until a cut. The cut rows wait, for as long as it takes, until the guard admits or
/// discards them. Memory is fixed, since all of them are held as Gram matrices.
class Quarantine {
 public:
  explicit Quarantine(const Shape& shape);

  /// Takes the newest row of `history`. A weight of zero leaves it out.
  void add(const History& history, const Sensors& sensors, double weight) noexcept;

  /// Cuts off the gathered rows, if there are at least `least_rows` and none wait. True if it did.
  bool cut(double least_rows) noexcept;
  [[nodiscard]] bool waiting() const { return phase_ == Phase::waiting; }
  /// Begins to add the waiting rows to the learned ones, which fade: recent rows count more, and
  /// at most about `memory` count at all. Returns the factor that they fade by.
  double admit(double memory) noexcept;
  /// Does one step's work. True when that completes an admission.
  bool advance() noexcept;

  /// Drops every row that has not been admitted.
  void discard_unverified() noexcept;

  /// Starts afresh, but keeps the learned rows for `return_to_kept`.
  void set_learned_aside() noexcept;
  void return_to_kept() noexcept;
  /// Starts afresh if the waiting rows are far quieter than the learned ones, which a start-up
  /// transient or a spell of garbage would otherwise rule for ever.
  void drop_learned_if_louder() noexcept;

  [[nodiscard]] const Gram& learned() const { return learned_; }
  Gram& learned() { return learned_; }

  template <class Self, class Archive>
  static void serialize(Self& self, bool with_kept, Archive& archive) {
    Gram::serialize(self.learned_, archive);
    if (with_kept) Gram::serialize(self.kept_, archive);
  }

 private:
  enum class Phase : std::uint8_t { gathering, waiting, admitting, emptying, discarding };

  void enter(Phase phase) noexcept;

  Shape shape_;
  RowBatcher batcher_;
  Gram gathered_;
  Gram waiting_;
  Gram learned_;  // with no rows in its tally, its values are stale
  Gram kept_;
  Phase phase_ = Phase::gathering;
  Index position_ = 0;
  double keep_ = 1.0;
};

}  // namespace physmark::detail
