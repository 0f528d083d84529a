#include "guard/identification/gram.hpp"

#include <cmath>
#include <utility>

#include "guard/averages.hpp"
#include "guard/identification/short_product.hpp"

namespace physmark::detail {
namespace {

/// The share of the rows that a channel or a tap must have been in. Fitted on a channel that comes
/// alive.
constexpr double kLeastPresence = 0.5;

/// Adds a batch's products to `Lines` lines from `line`, which must have the same padded length.
template <Index Lines>
void add_lines(const Matrix& batch, Index line, Gram& gram) noexcept {
  constexpr Index kBatch = RowBatcher::kBatch;
  ShortWeights<kBatch, Lines> weights;
  for (Index row = 0; row < kBatch; ++row)
    std::copy_n(&batch(line, row), Lines, weights[row].data());
  const Index length = padded(line + 1);
  add_short_product<kBatch, Lines>({batch.data(), length, kBatch, batch.rows()}, weights,
                                   {gram.line(line), length, Lines, length});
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

Gram::Gram(const Shape& shape)
    : shape_(shape),
      values_(Vector::Zero(start_of(shape.row_length(shape.most_taps())))),
      tally_(shape.outputs) {}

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
  const Index first = shape_.tap_column(1, tap);
  const Index end = first + shape_.lags;
  values_.segment(start_of(first), start_of(end) - start_of(first)).setZero();
  for (Index i = end; i < row_length; ++i) std::fill_n(line(i) + first, shape_.lags, 0.0);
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
      filling_(Matrix::Zero(padded(shape.row_length(shape.most_taps())), kBatch)),
      applying_(filling_),
      filling_tally_(shape.outputs),
      applying_tally_(shape.outputs),
      length_(shape.row_length()) {
  cut_stripes();
}

void RowBatcher::cut_stripes() noexcept {
  for (std::size_t stripe = 0; stripe < stripes_.size(); ++stripe) {
    const double share = std::sqrt(static_cast<double>(stripe) / kBatch);
    const auto line = static_cast<Index>(share * static_cast<double>(length_));
    stripes_[stripe] = stripe == kBatch ? length_ : line / Lane::kWidth * Lane::kWidth;
  }
}

void RowBatcher::add(const Row& newest, double weight) noexcept {
  length_ = shape_.row_length(std::ssize(newest.taps));
  auto row = filling_.col(slot_).head(length_);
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
    Index column = shape_.row_length();
    for (const Tap& tap : newest.taps) {
      for (Index lag = 0; lag < shape_.lags; ++lag) {
        row[column++] = scale * newest.watermarks->at(tap.delay + lag, tap.input);
      }
    }
    filling_tally_.rows += 1.0;
    filling_tally_.squared_weights += square(weight);
    for (Index i = 0; i < shape_.outputs; ++i) {
      if (newest.sensors->present(i)) filling_tally_.present[i] += weight;
    }
  } else {
    row.setZero();
  }
}

void RowBatcher::sum(Index part, Index parts, Gram& gram) noexcept {
  const Index first = stripes_[static_cast<std::size_t>(slot_)];
  const Index end = stripes_[static_cast<std::size_t>(slot_ + 1)];
  const auto line_of = [&](Index boundary) {
    if (boundary == 0) return first;
    if (boundary == parts) return end;
    return first +
           (end - first) * (2 * boundary - 1) / (2 * parts - 1) / Lane::kWidth * Lane::kWidth;
  };
  apply(line_of(part), line_of(part + 1), gram);
  if (part + 1 < parts || ++slot_ < kBatch) return;
  slot_ = 0;
  gram.tally().absorb(applying_tally_, 1.0);
  if (length_ != stripes_.back()) cut_stripes();
  filling_.swap(applying_);
  std::swap(filling_tally_, applying_tally_);
}

void RowBatcher::apply(Index first_line, Index end_line, Gram& gram) const noexcept {
  Index line = first_line;
  for (; line + Lane::kWidth <= end_line; line += Lane::kWidth) {
    add_lines<Lane::kWidth>(applying_, line, gram);
  }
  for (; line < end_line; ++line) add_lines<1>(applying_, line, gram);
}

void RowBatcher::clear_tap(Index tap) noexcept {
  for (Matrix* rows : {&filling_, &applying_}) {
    rows->middleRows(shape_.tap_column(1, tap), shape_.lags).setZero();
  }
}

void RowBatcher::clear() noexcept {
  filling_.setZero();
  applying_.setZero();
  filling_tally_.clear();
  applying_tally_.clear();
  slot_ = 0;
}

}  // namespace physmark::detail
