#include "guard/identification/training_set.hpp"

#include <algorithm>
#include <utility>

#include "guard/identification/gram.hpp"

namespace physmark::detail {
namespace {

/// The fewest new rows for a refit. Fitted on the time to watch on random plants.
constexpr double kLeastNewRows = 24.0;
/// The same as a share of the learned rows, if that is more.
constexpr double kNewRowShare = 0.125;
/// The least memory, in rows for each regressor. Derived: estimation error is then 1% of the
/// innovation.
constexpr double kMemoryPerRegressor = 100.0;
/// The longest memory, in rows. Fitted on random plants with weak echoes.
constexpr double kMostMemory = 2e6;

}  // namespace

TrainingSet::TrainingSet(const Shape& shape)
    : shape_(shape), weight_(shape.outputs), rows_(shape) {}

TrainingSet::Change TrainingSet::follow(const Verdict& verdict) noexcept {
  const Verdict before = std::exchange(verdict_, verdict);
  // A model that has replaced a trusted one vouches for the rows that it came from.
  if (verdict.model_replaced) rows_.accept_provisional();
  // A fit that was begun for a candidate must not go to a model that is trusted again.
  if (verdict.model_cleared) ++revision_;

  if (verdict.relearning > before.relearning && !provisional()) {
    ++revision_;
    rows_.set_learned_aside();
    return Change::set_aside;
  }
  if (verdict.relearning == 0 && provisional()) {
    return_to_verified();
    return Change::discarded;
  }
  if (verdict.late > before.late || verdict.gone > before.gone) {
    rows_.discard_unverified();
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
  double weight = weight_.update(error, prediction.trusted);
  // The large, smooth moves of a transient would teach a model to filter out the echo's slow part.
  if (prediction.trusted && !watermarks.predictable()) {
    weight = std::min(weight, 1.0 / frame.sensors.excess_movement());
  }
  rows_since_load_ += sound ? 1.0 : 0.0;
  rows_.add({&prediction.history, &watermarks.filtered(), &frame.sensors, taps},
            sound ? weight : 0.0);
}

bool TrainingSet::cut() noexcept {
  // Unverified rows are not saved, so a guard that is often restarted must not wait for many.
  const double rows = std::min(learned().tally().rows, rows_since_load_);
  return rows_.cut(std::max(kLeastNewRows, kNewRowShare * rows));
}

double TrainingSet::admit(std::optional<double> needed, const Frame& frame) noexcept {
  // A held excitation has quiet stretches of its own, which say nothing against the earlier rows.
  if ((!needed || provisional()) && !frame.watermarks.predictable()) {
    rows_.drop_learned_if_louder(frame.sensors);
  }
  return rows_.admit(memory(needed));
}

double TrainingSet::memory(std::optional<double> needed) const {
  if (!needed) return kCandidateMemory;
  const double rows =
      std::max(kMemoryPerRegressor * static_cast<double>(shape_.row_length()), *needed);
  return rows < kMostMemory ? std::max(rows, kLeastMemory) : kMostMemory;
}

void TrainingSet::return_to_verified() noexcept {
  ++revision_;
  rows_.return_to_kept();
  verdict_.relearning = 0;
}

void TrainingSet::renew_tap(Index tap, Index taps) noexcept {
  ++revision_;
  rows_.renew_tap(tap, taps);
}

void TrainingSet::clear() noexcept {
  ++revision_;
  rows_.learned().tally().clear();
  rows_.discard_unverified();
}

void TrainingSet::forget() noexcept {
  ++revision_;
  rows_.forget();
}

void TrainingSet::assume(const Matrix& covariance, double rows) noexcept {
  ++revision_;
  rows_since_load_ = rows;
  rows_.learned().assume(covariance, rows);
}

}  // namespace physmark::detail
