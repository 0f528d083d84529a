#include "guard/identification/gram.hpp"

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

/// The same for every vector width above one, so that a refit ends on the same step in both cores.
Index gram_panel(const Shape& shape) {
  const Index width = panel_width(shape.row_length());
  return Lane::kWidth > 1 || width == kWidePanel ? width : 1;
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

void Gram::add(const Batch& batch, Index first, Index end) noexcept {
  if (!(tally_.rows > 0.0)) std::fill(line(first), line(end), 0.0);
  const ConstColumns rows{batch.rows.data(), batch.length, batch.count, batch.rows.rows()};
  // For a small matrix, `add_product` would spend half its time between tiles.
  for (; first < end && width_ < kWidePanel; ++first) {
    add_to_column(rows.rows(0, padded(first + 1)), {rows.data + first, rows.stride, 0},
                  line(first));
  }
  for (; first < end; first += width_) {
    const Index length = first + width_;
    add_product(rows.rows(0, length), {rows.data + first, rows.stride, 1},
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
      filling_{
          Matrix::Zero(((shape.row_length(shape.most_taps()) - 1) | (gram_panel(shape) - 1)) + 1,
                       gram_panel(shape) < kWidePanel ? kBatch : 2 * kWidePanel),
          Tally(shape.outputs)},
      applying_(filling_) {}

void RowBatcher::store(const History& history, const Frame& frame, std::span<const Tap> taps,
                       double weight) noexcept {
  const double frames = static_cast<double>(frames_) / static_cast<double>(filling_.count);
  weight *= frames;
  auto row = filling_.rows.col(slot_).head(filling_.length);
  if (!(weight > 0.0)) return static_cast<void>(row.setZero());
  const double scale = std::sqrt(weight);
  const LagWindow& watermarks = frame.watermarks.filtered();
  const Index readings = (shape_.lags + 1) * shape_.outputs;
  row[0] = scale;
  row.segment(1, readings) = scale * history.readings.last(shape_.lags + 1);
  if (history.filled_for > 0)
    row.segment(1, readings) += scale * history.filled_echo.last(shape_.lags + 1);
  row.segment(1 + readings, shape_.lags * shape_.inputs) = scale * watermarks.last(shape_.lags);
  for (Index number = 0; const Tap& tap : taps) {
    for (Index lag = 0; lag < shape_.lags && (number >= shape_.inputs || tap.delay > 0); ++lag) {
      row[shape_.tap_column(lag + 1, number)] = scale * watermarks.at(tap.delay + lag, tap.input);
    }
    ++number;
  }
  filling_.tally.rows += frames;
  filling_.tally.squared_weights += square(weight);
  for (Index i = 0; i < shape_.outputs; ++i) {
    if (frame.sensors.present(i)) filling_.tally.present[i] += weight;
  }
}

void RowBatcher::add(const History& history, const Frame& frame, std::span<const Tap> taps,
                     double weight, Gram& gram) noexcept {
  filling_.length = shape_.row_length(std::ssize(taps));
  if (slot_ < filling_.count) store(history, frame, taps, weight);
  // The stripes have equal areas, to the nearest panel.
  const double done = static_cast<double>(++slot_) / static_cast<double>(frames_);
  const auto line = static_cast<Index>(std::sqrt(done) * static_cast<double>(applying_.length));
  const Index nearest = (line + gram.panel() / 2) & -gram.panel();
  const Index end = done < 1.0 ? std::min(nearest, applying_.length) : applying_.length;
  if (applying_.tally.rows > 0.0 && end > next_line_) gram.add(applying_, next_line_, end);
  next_line_ = end;
  if (slot_ < frames_) return;
  slot_ = next_line_ = 0;
  gram.tally().absorb(applying_.tally, 1.0);
  std::swap(filling_, applying_);
  filling_.count = pace_ == Pace::prompt ? kBatch : filling_.rows.cols();
  // A prime number, so that the rows meet every phase of a sensor that updates at intervals.
  frames_ = pace_ == Pace::thinned ? 4 * filling_.count - 1 : filling_.count;
}

void RowBatcher::clear_tap(Index tap) noexcept {
  for (Index lag = 1; lag <= shape_.lags; ++lag) {
    for (Batch* batch : {&filling_, &applying_})
      batch->rows.row(shape_.tap_column(lag, tap)).setZero();
  }
}

void RowBatcher::clear() noexcept {
  for (Batch* batch : {&filling_, &applying_}) batch->tally.clear();
  slot_ = next_line_ = 0;
  filling_.count = frames_ = kBatch;
  pace_ = Pace::prompt;
}

}  // namespace physmark::detail
