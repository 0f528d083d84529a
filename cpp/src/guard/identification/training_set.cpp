#include "guard/identification/training_set.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "guard/safeguards.hpp"

namespace physmark::detail {
namespace {

/// The fewest new rows for a refit. Fitted on the time to watch on random plants.
constexpr double kLeastNewRows = 24.0;
/// The same as a share of the learned rows, if that is more.
constexpr double kNewRowShare = 0.125;
/// The rows for each column with which settled models learn from one row in four, if they need no
/// more. Derived: estimation error is then at most 5% of the innovation, and falling.
constexpr double kPlentyPerRegressor = 20.0;
/// The rows before which no model counts as settled. Fitted on the heat exchanger's record.
constexpr double kRowsToSettle = 2500.0;
/// The least memory, in rows for each regressor. Derived: estimation error is then 1% of the
/// innovation.
constexpr double kMemoryPerRegressor = 100.0;
/// The longest memory, in rows. Fitted on random plants with weak echoes.
constexpr double kMostMemory = 2e6;
/// The new rows' part in the fading factor old/(old + part·new). Derived: each row then weighs as
/// the square root of its index, so that a start-up fades quickly.
constexpr double kIndexWeighting = 0.5;
/// New rows whose changes have this share of the learned ones' variance replace them. Fitted on
/// loud spells.
constexpr double kQuieterVarianceRatio = 0.04;
/// The changes of a sensor that show that. Derived: chance then does so once in 10⁸ batches.
constexpr double kChangesCompared = 16.0;
/// The excess error that leaves a row its full weight, in usual errors of one channel. Fitted
/// on noise bursts and the Tennessee Eastman upsets.
constexpr double kRowErrorTolerance = 8.0;
/// What the peak of the error keeps on each frame (ratio). Fitted on the same.
constexpr double kRowErrorDecay = 0.8;

}  // namespace

TrainingSet::TrainingSet(const Shape& shape)
    : shape_(shape),
      row_length_(shape.row_length()),
      // The mean square error over m channels has a standard deviation of √(2/m) of its mean.
      tolerance_(1.0 + kRowErrorTolerance / std::sqrt(static_cast<double>(shape.outputs))),
      batcher_(shape),
      rows_{Gram(shape), Gram(shape), Gram(shape)},
      kept_(shape) {}

TrainingSet::Change TrainingSet::follow(const Verdict& verdict) noexcept {
  const Verdict before = std::exchange(verdict_, verdict);
  // A model that has replaced a trusted one vouches for the rows that it came from.
  if (verdict.model_replaced) provisional_ = false;
  // A fit that was begun for a candidate must not go to a model that is trusted again.
  if (verdict.model_cleared) ++revision_;

  if (verdict.relearning > before.relearning && !provisional()) {
    std::swap(rows_.verified, kept_);
    provisional_ = true;
    clear();
    return Change::set_aside;
  }
  if (verdict.relearning == 0 && provisional()) {
    return_to_verified();
    return Change::discarded;
  }
  if (verdict.late > before.late || verdict.gone > before.gone) {
    discard_unverified();
    return Change::discarded;
  }
  return Change::none;
}

void TrainingSet::add(const Frame& frame, const Prediction& prediction,
                      std::span<const Tap> taps) noexcept {
  const WatermarkHistory& watermarks = frame.watermarks;
  const auto known = [&](const Tap& tap) { return watermarks.known(shape_.lags, tap.delay); };
  const bool sound = verdict_.overdue == 0 && !frame.sizes.all_off &&
                     frame.sensors.mostly_present() && prediction.settled &&
                     std::all_of(taps.begin(), taps.end(), known);
  // A held excitation shows in a few rows, whose large errors the model has most to learn from.
  const double error = watermarks.predictable() ? 1.0 : prediction.error;
  double weight = in_force("rows weighed by error") ? weight_for(error, prediction.trusted) : 1.0;
  // The large, smooth moves of a transient would teach a model to filter out the echo's slow part.
  if (prediction.trusted && !watermarks.predictable() && in_force("rows weighed by movement")) {
    weight = std::min(weight, 1.0 / frame.sensors.excess_movement());
  }
  rows_since_load_ += sound ? 1.0 : 0.0;
  batcher_.add(prediction.history, frame, taps, sound ? weight : 0.0, rows_.fresh);
}

double TrainingSet::weight_for(double error, bool trusted) noexcept {
  const double limit = tolerance_ * usual_error_;
  recent_error_ = std::max({error, kRowErrorDecay * recent_error_, 1.0});
  // An unproven model's errors may be its own fault, so the usual size follows them quickly.
  exponential_average(usual_error_, std::min(error, limit), trusted ? kScaleRate : kMeanRate);
  usual_error_ = std::max(usual_error_, 1.0);
  return std::min(1.0, limit / recent_error_);
}

bool TrainingSet::cut(bool settled) noexcept {
  settled &= plenty_ < kInfinity;
  using enum RowBatcher::Pace;
  const bool young = learned().tally().rows < kRowsPerRegressor * columns();
  batcher_.set_pace(young                                             ? prompt
                    : settled && learned().effective_rows() > plenty_ ? thinned
                                                                      : steady);
  if (phase_ != Phase::gathering || !batcher_.between_batches()) return false;
  // Settled models are refitted no sooner than they will be once the memory is full.
  const double old_rows =
      std::max(learned().tally().rows, settled ? kMemoryPerRegressor * columns() : 0.0);
  // Unverified rows are not saved, so a guard that is often restarted must not wait for many.
  const double new_rows = rows_.fresh.tally().rows;
  const double wanted = std::min(kNewRowShare * old_rows, rows_since_load_ - new_rows);
  if (!(new_rows >= std::max(kLeastNewRows, wanted))) return false;
  rows_.cut();
  phase_ = Phase::waiting;
  return true;
}

double TrainingSet::admit(std::optional<double> needed, const Frame& frame) noexcept {
  // A held excitation has quiet stretches of its own, which say nothing against the earlier rows.
  if ((!needed || provisional_) && !frame.watermarks.predictable() &&
      waiting_rows_far_quieter(frame.sensors)) {
    rows_.verified.clear();
  }
  plenty_ = std::max(needed.value_or(kInfinity), kPlentyPerRegressor * columns());
  // A young model of a real plant has yet to see its operating points, and so has any under a held
  // excitation.
  if (learned().tally().rows < kRowsToSettle || frame.watermarks.predictable()) plenty_ = kInfinity;
  const double old_rows = learned().tally().rows;
  const double new_rows = rows_.waiting.tally().rows;
  keep_ = std::min(old_rows / (old_rows + kIndexWeighting * new_rows),
                   std::exp(-new_rows / memory(needed)));
  phase_ = Phase::admitting;
  admitted_ = 0;
  return keep_;
}

bool TrainingSet::waiting_rows_far_quieter(const Sensors& sensors) const {
  if (!in_force("loud rows dropped")) return false;
  // A search for a new model may have begun on false readings, under a far larger watermark.
  for (Index j = 0; j < shape_.inputs && provisional_; ++j) {
    const Index column = shape_.watermark_column(1, j);
    const auto power = [&](const Gram& gram) { return gram(column, column) / gram.weight(); };
    const double now = power(rows_.waiting);
    if (now > 0.0 && now < kQuieterVarianceRatio * power(learned())) return true;
  }
  for (Index i = 0; i < shape_.outputs; ++i) {
    const auto change_variance = [&](const Gram& gram) {
      const Index now = shape_.reading_column(0, i);
      const Index last = shape_.reading_column(1, i);
      return (gram(now, now) - 2.0 * gram(now, last) + gram(last, last)) / gram.tally().present[i];
    };
    const double changes =
        rows_.waiting.tally().rows * sensors.filter(i).repeats().changing_share();
    // Fewer changes must be smaller still, to be as unlikely.
    const double least = std::pow(kQuieterVarianceRatio, std::max(1.0, kChangesCompared / changes));
    const double now = change_variance(rows_.waiting);
    if (now > 0.0 && now < least * change_variance(learned())) return true;
  }
  return false;
}

bool TrainingSet::advance(Index allowance) noexcept {
  if (phase_ != Phase::admitting) return false;
  const Index size = keep_ > 0.0 ? learned().entries(row_length_) : admitted_;
  const Index count = std::min(size - admitted_, allowance / kWorkPerEntry);
  // The sum is built apart, so that the learned rows are whole whenever they are saved.
  rows_.waiting.values().segment(admitted_, count) +=
      keep_ * rows_.verified.values().segment(admitted_, count);
  admitted_ += count;
  if (admitted_ < size) return false;
  rows_.admit(keep_);
  phase_ = Phase::gathering;
  return true;
}

Vector& TrainingSet::workspace() noexcept {
  if (std::exchange(phase_, Phase::gathering) != Phase::gathering) rows_.waiting.clear();
  return rows_.waiting.values();
}

double TrainingSet::memory(std::optional<double> needed) const {
  if (!needed) return kCandidateMemory;
  const double rows = std::max(kMemoryPerRegressor * columns(), *needed);
  return rows < kMostMemory ? std::max(rows, kLeastMemory) : kMostMemory;
}

void TrainingSet::discard_unverified() noexcept {
  batcher_.clear();
  rows_.discard_unverified();
  phase_ = Phase::gathering;
}

void TrainingSet::return_to_verified() noexcept {
  ++revision_;
  if (std::exchange(provisional_, false)) std::swap(rows_.verified, kept_);
  discard_unverified();
  verdict_.relearning = 0;
}

void TrainingSet::renew_tap(Index tap, Index taps) noexcept {
  ++revision_;
  row_length_ = shape_.row_length(taps);
  batcher_.clear_tap(tap);
  for (Gram* gram : {&rows_.fresh, &rows_.waiting, &rows_.verified, &kept_}) {
    gram->clear_tap(tap, row_length_);
  }
}

void TrainingSet::clear() noexcept {
  ++revision_;
  rows_.verified.clear();
  discard_unverified();
}

void TrainingSet::forget() noexcept {
  row_length_ = shape_.row_length();
  provisional_ = false;
  clear();
}

void TrainingSet::assume(const Matrix& covariance, double rows) noexcept {
  ++revision_;
  rows_since_load_ = rows;
  rows_.verified.assume(covariance, rows);
}

}  // namespace physmark::detail
