#pragma once

#include <cstdint>

#include "guard/identification/gram.hpp"
#include "guard/staged.hpp"

namespace physmark::detail {

/// The rows that the guard learns from, and those that still wait to be vouched for.
///
/// Rows gather until a cut. The cut rows wait, for as long as it takes, until the guard admits or
/// discards them. Memory is fixed, since all of them are held as Gram matrices.
class Quarantine {
 public:
  explicit Quarantine(const Shape& shape);

  /// A weight of zero leaves the row out.
  void add(const Row& newest, double weight) noexcept { batcher_.add(newest, weight); }
  /// Does one of the `parts` of the arithmetic that each row calls for. They go in order.
  void sum(Index part, Index parts) noexcept { batcher_.sum(part, parts, rows_.fresh); }

  /// Cuts off the gathered rows, if there are at least `least_rows` and none wait. True if it did.
  bool cut(double least_rows) noexcept;
  [[nodiscard]] bool waiting() const { return phase_ == Phase::waiting; }
  /// Begins to add the waiting rows to the learned ones, which fade: recent rows count more, and
  /// at most about `memory` count at all. Returns the factor that they fade by.
  double admit(double memory) noexcept;
  /// Does about `allowance` multiply-adds. True when that completes an admission.
  bool advance(Index allowance) noexcept;
  /// Lends the memory of the waiting rows until the next cut, and drops any that wait.
  Vector& workspace() noexcept;

  /// Gives a tap a new meaning, which the rows so far have nothing of. `taps` are in use.
  void renew_tap(Index tap, Index taps) noexcept;
  /// Drops every row, and the taps.
  void forget() noexcept;

  /// Drops every row that has not been admitted.
  void discard_unverified() noexcept;

  /// Starts afresh with provisional rows. The verified ones are kept, until `return_to_kept` or
  /// `accept_provisional`.
  void set_learned_aside() noexcept;
  void return_to_kept() noexcept;
  void accept_provisional() noexcept { provisional_ = false; }
  [[nodiscard]] bool provisional() const { return provisional_; }
  /// Starts afresh if the waiting rows are far quieter than the learned ones, which a start-up
  /// transient or a loud spell would otherwise dominate for ever.
  void drop_learned_if_louder(const Sensors& sensors) noexcept;

  [[nodiscard]] const Gram& learned() const { return rows_.verified; }
  Gram& learned() { return rows_.verified; }
  [[nodiscard]] const Gram& verified() const { return provisional_ ? kept_ : rows_.verified; }

  /// Format 1 leaves it to the caller to know whether the rows are provisional.
  template <class Self, class Archive>
  static void serialize(Self& self, Index taps, bool provisional_in_format_1, Archive& archive) {
    if constexpr (Archive::kReading) self.row_length_ = self.shape_.row_length(taps);
    if (archive.version() > 1) {
      archive.flag(self.provisional_);
    } else if constexpr (Archive::kReading) {
      self.provisional_ = provisional_in_format_1;
    }
    Gram::serialize(self.rows_.verified, self.row_length_, archive);
    if (self.provisional_) Gram::serialize(self.kept_, self.row_length_, archive);
  }

 private:
  enum class Phase : std::uint8_t { gathering, waiting, admitting };

  Shape shape_;
  Index row_length_;
  RowBatcher batcher_;
  Staged<Gram> rows_;
  Gram kept_;  // the verified rows, while those that are learned from are provisional
  Phase phase_ = Phase::gathering;
  Index position_ = 0;
  double keep_ = 1.0;
  bool provisional_ = false;
};

}  // namespace physmark::detail
