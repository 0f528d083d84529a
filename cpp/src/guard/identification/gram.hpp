#pragma once

#include <algorithm>
#include <cstdint>
#include <span>
#include <utility>

#include "common/dense.hpp"
#include "guard/screening/screen.hpp"
#include "guard/shape.hpp"

namespace physmark::detail {

/// The share of a channel's variance that is added to its innovation's, so that rounding error in a
/// noiseless or duplicated channel does not seem information. Derived from double precision.
inline constexpr double kLeastResidualShare = 1e-9;
/// The fewest rows that a fit needs for each regressor. Derived: estimation error then doubles the
/// innovation's variance.
inline constexpr double kRowsPerRegressor = 2.0;
/// The rows for each regressor that make a good fit. Derived: estimation error then adds a third.
inline constexpr double kWellFittedRowsPerRegressor = 4.0;
/// The shortest memory, in rows. Fitted on random plants with strong echoes.
inline constexpr double kLeastMemory = 2e4;
/// The memory before any model is trusted, in rows. Fitted on the same.
inline constexpr double kCandidateMemory = 2e5;

/// The counts that go with a weighted sum of rows.
struct Tally {
  explicit Tally(Index n_outputs) : present(Vector::Zero(n_outputs)) {}

  /// this = keep·this + other, and other = 0.
  void absorb(Tally& other, double keep) noexcept;
  void clear() noexcept;

  double rows = 0.0;             // faded as the weights are, but not weighted
  double squared_weights = 0.0;  // Σ weight²
  Vector present;                // Σ weight, for each channel, over the rows that had it
};

/// Rows on their way to a Gram matrix, each times the root of its weight.
struct Batch {
  Matrix rows;  // one in each column
  Tally tally;
  Index count = kBatch;
  Index length = 0;  // of a row
};

/// Σ weight·row·rowᵀ over regression rows: the lower triangle, in panels of lines of one length.
class Gram {
 public:
  explicit Gram(const Shape& shape);

  [[nodiscard]] double operator()(Index i, Index j) const {
    return values_[start_of(std::max(i, j)) + std::min(i, j)];
  }
  /// Adds the products of a batch's rows to the lines from `first` up to `end`. `first` begins a
  /// panel. While the tally is empty, they replace the values.
  void add(const Batch& batch, Index first, Index end) noexcept;
  Vector& values() { return values_; }
  /// The lines in a panel: a power of two.
  [[nodiscard]] Index panel() const { return width_; }
  /// How many of the values rows of this length fill.
  [[nodiscard]] Index entries(Index row_length) const { return start_of(row_length); }
  /// Zeroes a tap's entries, in rows of this length.
  void clear_tap(Index tap, Index row_length) noexcept;

  // See Staged. These three take no time in proportion to the values, which are stale while the
  // tally is empty.
  void clear() noexcept { tally_.clear(); }
  /// Only if this is empty.
  void take(Gram& other) noexcept { std::swap(*this, other); }
  /// The values of `other` must already be the sum.
  void absorb(Gram& other, double keep) noexcept {
    tally_.absorb(other.tally_, keep);
    values_.swap(other.values_);
  }

  /// Stands for `rows` rows with this covariance, which leaves out their leading 1.
  void assume(const Matrix& covariance, double rows) noexcept;

  [[nodiscard]] double weight() const { return values_[0]; }
  /// The number of equally weighted rows that would tell as much.
  [[nodiscard]] double effective_rows() const;
  /// Whether enough of the rows have this channel for it to be fitted. One that has only just come
  /// alive would be fitted exactly, and then trusted too much.
  [[nodiscard]] bool covers(Index output) const;
  /// The same for a tap of this input.
  [[nodiscard]] bool covers_tap(Index tap, Index input) const;
  /// Of one output with another's reading `lag` steps before.
  [[nodiscard]] double autocovariance(Index output, Index lag, Index earlier) const;
  /// The mean of φφᵀ; zero without rows.
  void watermark_covariance(Matrix& covariance) const noexcept;
  Tally& tally() { return tally_; }
  [[nodiscard]] const Tally& tally() const { return tally_; }

  template <class Self, class Archive>
  static void serialize(Self& self, Index row_length, Archive& archive) {
    archive.number(self.tally_.rows);
    archive.number(self.tally_.squared_weights);
    archive.numbers(self.tally_.present);
    for (Index i = 0; i < row_length; ++i) {
      archive.numbers(self.values_.data() + self.start_of(i), static_cast<std::size_t>(i + 1));
    }
  }

 private:
  [[nodiscard]] Index start_of(Index line) const {
    const Index first = line & -width_;
    return (first + width_) * (2 * line - first) / 2;
  }
  double* line(Index i) { return values_.data() + start_of(i); }

  Shape shape_;
  Index width_;
  Vector values_;
  Tally tally_;
};

/// Adds rows to a Gram matrix in batches. Each row applies the last batch to one stripe of the
/// matrix: the same arithmetic as a rank-one update, with a fraction of the memory traffic.
class RowBatcher {
 public:
  enum class Pace : std::uint8_t {
    prompt,   // short batches, whose rows reach the matrix soon
    steady,   // those that take least time
    thinned,  // the same, but each takes nearly four times as many frames, and stands for them all
  };

  explicit RowBatcher(const Shape& shape);

  /// A weight of zero leaves the row out. The rows reach `gram` within two batches.
  void add(const History& history, const Frame& frame, std::span<const Tap> taps, double weight,
           Gram& gram) noexcept;
  /// From the next batch on.
  void set_pace(Pace pace) noexcept { pace_ = pace; }
  /// Whether the matrix holds whole batches only, so that it may be swapped for another.
  [[nodiscard]] bool between_batches() const { return slot_ == 0; }

  /// Drops the rows that have not reached the matrix.
  void clear() noexcept;
  void clear_tap(Index tap) noexcept;

 private:
  void store(const History& history, const Frame& frame, std::span<const Tap> taps,
             double weight) noexcept;

  Shape shape_;
  Batch filling_;
  Batch applying_;
  Pace pace_ = Pace::prompt;
  Index frames_ = kBatch;  // that this batch takes
  Index slot_ = 0;
  Index next_line_ = 0;  // of the matrix
};

}  // namespace physmark::detail
