#include "guard/identification/gram.hpp"

#include <array>
#include <cmath>
#include <utility>

#include "common/products.hpp"
#include "guard/averages.hpp"
#include "guard/identification/sliced_cholesky.hpp"

namespace physmark::detail {
namespace {

/// The share of the rows that a channel or a tap must have been in. Fitted on a channel that comes
/// alive.
constexpr double kLeastPresence = 0.5;

/// Adds to one line of a small matrix, for which `add_product` would spend half its time between
/// tiles.
void add_to_line(const Matrix& batch, Index line, double* out) noexcept {
  std::array<Lane, kSmallBatch> weights;
#pragma GCC unroll 8
  for (Index k = 0; k < kSmallBatch; ++k) weights[k] = Lane::all(batch(line, k));
  const double* rows = batch.data();
  for (Index i = 0, stride = batch.rows(); i <= line; i += Lane::kWidth) {
    Lane sum = Lane::load(out + i);
#pragma GCC unroll 8
    for (Index k = 0; k < kSmallBatch; ++k) {
      sum = multiply_add(weights[k], Lane::load(rows + k * stride + i), sum);
    }
    sum.store(out + i);
  }
}

Index gram_panel(const Shape& shape) {
  // Alike for every vector width, so that a refit ends on the same step in both cores.
  return is_large(shape.row_length()) ? kWidePanel : Lane::kWidth > 1 ? padded(4) : 1;
}

}  // namespace

void Tally::absorb(Tally& other, double keep) noexcept {
  rows = keep * rows + other.rows;
  squared_weights = square(keep) * squared_weights + other.squared_weights;
  present = keep * present + other.present;
  other.clear();
}

void Tally::clear() noexcept {
  rows = squared_weights = 0.0;
  present.setZero();
}

Gram::Gram(const Shape& shape) : shape_(shape), width_(gram_panel(shape)), tally_(shape.outputs) {
  // Each takes its turn as the fits' workspace.
  const Index factor = SlicedCholesky::entries(shape.row_length() - shape.outputs, shape.outputs);
  values_.setZero(std::max(start_of(shape.row_length(shape.most_taps())), factor));
}

void Gram::add(const Matrix& batch, Index count, Index first, Index end) noexcept {
  if (!(tally_.rows > 0.0)) std::fill(line(first), line(end), 0.0);
  for (; first < end && batch.cols() == kSmallBatch; ++first) {
    add_to_line(batch, first, line(first));
  }
  for (; first < end; first += width_) {
    const Index length = first + width_;
    add_product({batch.data(), length, count, batch.rows()}, {&batch(first, 0), batch.rows(), 1},
                {line(first), length, std::min(width_, end - first), length});
  }
}

void Gram::assume(const Matrix& covariance, double rows) noexcept {
  values_.setZero();
  values_[0] = rows;
  for (Index i = 1; i < shape_.row_length(); ++i) {
    for (Index j = 1; j <= i; ++j) line(i)[j] = rows * covariance(i - 1, j - 1);
  }
  tally_.rows = tally_.squared_weights = rows;
  tally_.present.setConstant(rows);
}

void Gram::clear_tap(Index tap, Index row_length) noexcept {
  for (Index lag = 1; lag <= shape_.lags; ++lag) {
    const Index column = shape_.tap_column(lag, tap);
    std::fill_n(line(column), column, 0.0);
    for (Index i = column; i < row_length; ++i) line(i)[column] = 0.0;
  }
}

double Gram::effective_rows() const {
  return tally_.squared_weights > 0.0 ? square(weight()) / tally_.squared_weights : 0.0;
}

bool Gram::covers(Index output) const {
  const double least =
      std::min(kLeastPresence * weight(),
               kWellFittedRowsPerRegressor * static_cast<double>(shape_.row_length()));
  const Index line = shape_.reading_column(0, output);
  return tally_.present[output] >= least && (*this)(line, line) > 0.0;
}

bool Gram::covers_tap(Index tap, Index input) const {
  const Index late = shape_.tap_column(1, tap);
  const Index early = shape_.watermark_column(1, input);
  return (*this)(late, late) > kLeastPresence * (*this)(early, early);
}

double Gram::autocovariance(Index output, Index lag, Index earlier) const {
  const Index now = shape_.reading_column(0, output);
  const Index then = shape_.reading_column(lag, earlier);
  const double to_mean = 1.0 / weight();
  return to_mean * ((*this)(now, then) - to_mean * (*this)(now, 0) * (*this)(then, 0));
}

void Gram::watermark_covariance(Matrix& covariance) const noexcept {
  const Index first = shape_.watermark_column(1, 0);
  const double to_mean = weight() > 0.0 ? 1.0 / weight() : 0.0;
  for (Index j = 0; j < shape_.inputs; ++j) {
    for (Index i = 0; i < shape_.inputs; ++i)
      covariance(i, j) = to_mean * (*this)(first + i, first + j);
  }
}

RowBatcher::RowBatcher(const Shape& shape)
    : shape_(shape),
      filling_(
          Matrix::Zero(((shape.row_length(shape.most_taps()) - 1) | (gram_panel(shape) - 1)) + 1,
                       is_large(shape.row_length()) ? 2 * kWidePanel : kSmallBatch)),
      applying_(filling_),
      filling_tally_(shape.outputs),
      applying_tally_(shape.outputs) {}

void RowBatcher::store(const Row& newest, double weight) noexcept {
  const double frames = static_cast<double>(frames_) / static_cast<double>(rows_);
  weight *= frames;
  auto row = filling_.col(slot_).head(shape_.row_length(std::ssize(newest.taps)));
  if (weight > 0.0) {
    const double scale = std::sqrt(weight);
    const History& history = *newest.history;
    const auto readings = history.readings.last(shape_.lags + 1);
    const auto watermarks = newest.watermarks->last(shape_.lags);
    row[0] = scale;
    row.segment(1, readings.size()) = scale * readings;
    if (history.filled_for > 0) {
      row.segment(1, readings.size()) += scale * history.filled_echo.last(shape_.lags + 1);
    }
    row.segment(1 + readings.size(), watermarks.size()) = scale * watermarks;
    for (Index number = 0; number < std::ssize(newest.taps); ++number) {
      const Tap& tap = newest.taps[static_cast<std::size_t>(number)];
      if (number < shape_.inputs && tap.delay == 0) continue;
      for (Index lag = 0; lag < shape_.lags; ++lag) {
        row[shape_.tap_column(lag + 1, number)] =
            scale * newest.watermarks->at(tap.delay + lag, tap.input);
      }
    }
    filling_tally_.rows += frames;
    filling_tally_.squared_weights += square(weight);
    for (Index i = 0; i < shape_.outputs; ++i) {
      if (newest.sensors->present(i)) filling_tally_.present[i] += weight;
    }
  } else {
    row.setZero();
  }
}

void RowBatcher::add(const Row& newest, double weight, Gram& gram) noexcept {
  const Index length = shape_.row_length(std::ssize(newest.taps));
  if (slot_ < rows_) store(newest, weight);
  // The stripes have equal areas, to the nearest panel.
  const double done = static_cast<double>(++slot_) / static_cast<double>(frames_);
  const auto line = static_cast<Index>(std::sqrt(done) * static_cast<double>(applying_length_));
  const Index nearest = (line + gram.panel() / 2) & -gram.panel();
  const Index end = done < 1.0 ? std::min(nearest, applying_length_) : applying_length_;
  if (applying_tally_.rows > 0.0) gram.add(applying_, applying_rows_, next_line_, end);
  next_line_ = end;
  if (slot_ < frames_) return;
  slot_ = next_line_ = 0;
  gram.tally().absorb(applying_tally_, 1.0);
  filling_.swap(applying_);
  std::swap(filling_tally_, applying_tally_);
  applying_length_ = length;
  applying_rows_ = std::exchange(rows_, pace_ == Pace::prompt ? kSmallBatch : filling_.cols());
  // A prime number, so that the rows meet every phase of a sensor that updates at intervals.
  frames_ = pace_ == Pace::thinned ? 4 * rows_ - 1 : rows_;
}

void RowBatcher::clear_tap(Index tap) noexcept {
  for (Index lag = 1; lag <= shape_.lags; ++lag) {
    for (Matrix* rows : {&filling_, &applying_}) rows->row(shape_.tap_column(lag, tap)).setZero();
  }
}

void RowBatcher::clear() noexcept {
  filling_tally_.clear();
  applying_tally_.clear();
  slot_ = next_line_ = 0;
  rows_ = frames_ = kSmallBatch;
  pace_ = Pace::prompt;
}

}  // namespace physmark::detail
