#include "guard/identification/quarantine.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "guard/shape.hpp"

namespace physmark::detail {
namespace {

/// The new rows' part in the fading factor old/(old + part·new). Derived: each row then weighs as
/// the square root of its index.
constexpr double kIndexWeighting = 0.5;
/// New rows whose changes have this share of the learned ones' variance replace them. Fitted on
/// loud spells.
constexpr double kQuieterVarianceRatio = 0.04;
/// The changes of a sensor that show that. Derived: chance then does so once in 10⁸ batches.
constexpr double kChangesCompared = 16.0;

/// The mean square of a sensor's change from one frame to the next.
double change_variance(const Gram& gram, const Shape& shape, Index output) {
  const Index now = shape.reading_column(0, output);
  const Index last = shape.reading_column(1, output);
  return (gram(now, now) - 2.0 * gram(now, last) + gram(last, last)) / gram.tally().present[output];
}

}  // namespace

Quarantine::Quarantine(const Shape& shape)
    : shape_(shape),
      row_length_(shape.row_length()),
      batcher_(shape),
      rows_{Gram(shape), Gram(shape), Gram(shape)},
      kept_(shape) {}

bool Quarantine::cut(double least_rows) noexcept {
  if (phase_ != Phase::gathering || !batcher_.between_batches()) return false;
  if (!(rows_.fresh.tally().rows >= least_rows)) return false;
  rows_.cut();
  phase_ = Phase::waiting;
  return true;
}

double Quarantine::admit(double memory) noexcept {
  // The first factor weighs each row by its index, so that a start-up fades quickly.
  const double old_rows = rows_.verified.tally().rows;
  const double new_rows = rows_.waiting.tally().rows;
  keep_ =
      std::min(old_rows / (old_rows + kIndexWeighting * new_rows), std::exp(-new_rows / memory));
  phase_ = Phase::admitting;
  position_ = 0;
  return keep_;
}

bool Quarantine::advance(Index allowance) noexcept {
  if (phase_ != Phase::admitting) return false;
  const Index size = keep_ > 0.0 ? Gram::entries(row_length_) : 0;
  const Index count = std::min(size - position_, allowance / kWorkPerEntry);
  // The sum is built apart, so that the learned rows are whole whenever they are saved.
  rows_.waiting.values().segment(position_, count) +=
      keep_ * rows_.verified.values().segment(position_, count);
  position_ += count;
  if (position_ < size) return false;
  rows_.admit(keep_);
  phase_ = Phase::gathering;
  return true;
}

Vector& Quarantine::workspace() noexcept {
  rows_.waiting.clear();
  phase_ = Phase::gathering;
  return rows_.waiting.values();
}

void Quarantine::renew_tap(Index tap, Index taps) noexcept {
  row_length_ = shape_.row_length(taps);
  batcher_.clear_tap(tap);
  for (Gram* gram : {&rows_.fresh, &rows_.waiting, &rows_.verified, &kept_})
    gram->clear_tap(tap, row_length_);
}

void Quarantine::forget() noexcept {
  row_length_ = shape_.row_length();
  provisional_ = false;
  rows_.verified.clear();
  discard_unverified();
}

void Quarantine::discard_unverified() noexcept {
  batcher_.clear();
  rows_.discard_unverified();
  phase_ = Phase::gathering;
}

void Quarantine::set_learned_aside() noexcept {
  if (!std::exchange(provisional_, true)) std::swap(rows_.verified, kept_);
  rows_.verified.clear();
  discard_unverified();
}

void Quarantine::return_to_kept() noexcept {
  if (std::exchange(provisional_, false)) std::swap(rows_.verified, kept_);
  discard_unverified();
}

void Quarantine::drop_learned_if_louder(const Sensors& sensors) noexcept {
  for (Index i = 0; i < shape_.outputs; ++i) {
    const double changes =
        rows_.waiting.tally().rows * sensors.filter(i).repeats().changing_share();
    // Fewer changes must be smaller still, to be as unlikely.
    const double least = std::pow(kQuieterVarianceRatio, std::max(1.0, kChangesCompared / changes));
    const double now = change_variance(rows_.waiting, shape_, i);
    if (now > 0.0 && now < least * change_variance(rows_.verified, shape_, i))
      rows_.verified.clear();
  }
  // A search for a new model may have begun on false readings, under a far larger watermark.
  const auto power = [this](const Gram& gram, Index input) {
    const Index column = shape_.watermark_column(1, input);
    return gram(column, column) / gram.weight();
  };
  for (Index j = 0; j < shape_.inputs && provisional_; ++j) {
    const double now = power(rows_.waiting, j);
    if (now > 0.0 && now < kQuieterVarianceRatio * power(rows_.verified, j)) rows_.verified.clear();
  }
}

}  // namespace physmark::detail
