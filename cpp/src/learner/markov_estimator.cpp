#include "learner/markov_estimator.hpp"

#include <algorithm>
#include <array>

#include "common/strips.hpp"

namespace physmark::detail {
namespace {

constexpr int kSweptColumns = kTileSums / kTallestStrip;

// With fewer readings, a BlockCorrelator's transforms cost more than they save.
constexpr Index kLeastBlock = 32;

// Fading takes a pass over the sums, so it waits until it would change them by this share.
constexpr double kLeastFading = 1.0 / 32;

/// The operands of a sweep. Each reading's history starts `n_inputs` before that of the last.
struct Sweep {
  Columns sums;
  ConstColumns readings;
  Columns responses;  // with the stride of the readings
  const double* watermarks;
  const double* weighted;
  Index n_inputs;
};

/// Holds a tile of the sums S in registers while, for each reading in turn, its response takes
/// S·φ, and then S takes y·(U⁻¹φ)ᵀ.
template <int kLanes, int kCols>
void sweep_tile(const Sweep& sweep, Index row, Index col) {
  constexpr Index kWidth = Lane::kWidth;
  const Index stride = sweep.sums.stride;
  const Index n_inputs = sweep.n_inputs;
  double* corner = sweep.sums.data + col * stride + row;
  const double* reading = sweep.readings.data + row;
  double* response = sweep.responses.data + row;
  const double* watermarks = sweep.watermarks + col;
  const double* weighted = sweep.weighted + col;

  std::array<std::array<Lane, kLanes>, kCols> tile;
#pragma GCC unroll 8
  for (int j = 0; j < kCols; ++j) {
#pragma GCC unroll 8
    for (int i = 0; i < kLanes; ++i) tile[j][i] = Lane::load(corner + j * stride + i * kWidth);
  }
  for (Index k = 0, count = sweep.readings.count; k < count; ++k) {
    std::array<Lane, kLanes> column;
#pragma GCC unroll 8
    for (int i = 0; i < kLanes; ++i) column[i] = Lane::load(response + k * stride + i * kWidth);
#pragma GCC unroll 8
    for (int j = 0; j < kCols; ++j) {
      const Lane weight = Lane::all(watermarks[j - k * n_inputs]);
#pragma GCC unroll 8
      for (int i = 0; i < kLanes; ++i) column[i] = multiply_add(tile[j][i], weight, column[i]);
    }
#pragma GCC unroll 8
    for (int i = 0; i < kLanes; ++i) {
      column[i].store(response + k * stride + i * kWidth);
      column[i] = Lane::load(reading + k * stride + i * kWidth);
    }
#pragma GCC unroll 8
    for (int j = 0; j < kCols; ++j) {
      const Lane weight = Lane::all(weighted[j - k * n_inputs]);
#pragma GCC unroll 8
      for (int i = 0; i < kLanes; ++i) tile[j][i] = multiply_add(column[i], weight, tile[j][i]);
    }
  }
#pragma GCC unroll 8
  for (int j = 0; j < kCols; ++j) {
#pragma GCC unroll 8
    for (int i = 0; i < kLanes; ++i) tile[j][i].store(corner + j * stride + i * kWidth);
  }
}

/// The sweep for one reading of `kLanes` lanes, which stays in registers with its response.
template <int kLanes>
void sweep_short_columns(const Sweep& sweep) {
  constexpr Index kWidth = Lane::kWidth;
  std::array<Lane, kLanes> reading;
#pragma GCC unroll 8
  for (int i = 0; i < kLanes; ++i) reading[i] = Lane::load(sweep.readings.data + i * kWidth);
  const auto visit = [&reading, sums = sweep.sums.data, watermarks = sweep.watermarks,
                      weighted = sweep.weighted](Index col, std::array<Lane, kLanes>& response) {
    const Lane watermark = Lane::all(watermarks[col]);
    const Lane weight = Lane::all(weighted[col]);
#pragma GCC unroll 8
    for (int i = 0; i < kLanes; ++i) {
      double* place = sums + (col * kLanes + i) * kWidth;
      const Lane sum = Lane::load(place);
      response[i] = multiply_add(sum, watermark, response[i]);
      multiply_add(reading[i], weight, sum).store(place);
    }
  };
  std::array<Lane, kLanes> even;  // two sums, so that neither waits for its last term
  std::array<Lane, kLanes> odd;
  const Index count = sweep.sums.count;
  for (Index col = 0; col + 1 < count; col += 2) {
    visit(col, even);
    visit(col + 1, odd);
  }
  if (count % 2 != 0) visit(count - 1, even);
#pragma GCC unroll 8
  for (int i = 0; i < kLanes; ++i) (even[i] + odd[i]).store(sweep.responses.data + i * kWidth);
}

template <int kCols>
void sweep_columns(const Sweep& sweep, Index col) {
  for_each_strip(sweep.sums.length, [&](auto lanes, Index row) {
    sweep_tile<decltype(lanes)::value, kCols>(sweep, row, col);
  });
}

}  // namespace

MarkovEstimator::MarkovEstimator(Index n_outputs, Index n_inputs, Index lags, Index most_delay)
    : n_inputs_(n_inputs),
      lags_(lags),
      sums_(n_outputs, lags * n_inputs),
      watermarks_(n_inputs, lags + most_delay),
      weighted_(watermarks_) {
  if (most_delay >= kLeastBlock) blocks_.emplace(n_outputs, n_inputs, lags, most_delay);
}

void MarkovEstimator::add_readings(const ConstColumns& readings, Index delay,
                                   const Columns& residuals) noexcept {
  // A lag that has no data yet must stay exactly zero, which only the sweep ensures.
  if (blocks_ && readings.count >= kLeastBlock &&
      count_ + readings.count > static_cast<std::uint64_t>(lags_)) {
    const Index newest = delay - (readings.count - 1);
    blocks_->add_readings(readings, watermarks_.from_age(newest), weighted_.from_age(newest), sums_,
                          residuals);
  } else {
    sweep(readings, delay, residuals);
  }
  for (Index k = 0; k < readings.count; ++k, ++count_) {
    const Lane minus_weight = Lane::all(-weight());
    const double* reading = readings.column(k);
    double* residual = residuals.column(k);
    for (Index i = 0; i < readings.length; i += Lane::kWidth) {
      multiply_add(Lane::load(residual + i), minus_weight, Lane::load(reading + i))
          .store(residual + i);
    }
  }
}

void MarkovEstimator::fade(double rate) noexcept {
  const double fading = rate * static_cast<double>(count_ - faded_at_);
  if (fading < kLeastFading) return;
  const double kept = std::exp(-fading);
  sums_.assign(sums_, kept);
  lost_weight_ += (1.0 - kept) / weight();
  faded_at_ = count_;
}

void MarkovEstimator::sweep(const ConstColumns& readings, Index delay,
                            const Columns& responses) noexcept {
  const Sweep operands{
      sums_.out(), readings, responses, watermarks_.from_age(delay), weighted_.from_age(delay),
      n_inputs_};
  if (readings.count == 1) {
    if (readings.length == Lane::kWidth) return sweep_short_columns<1>(operands);
    if (readings.length == 2 * Lane::kWidth) return sweep_short_columns<2>(operands);
    if (readings.length == 3 * Lane::kWidth) return sweep_short_columns<3>(operands);
  }
  std::fill_n(responses.data, readings.count * responses.stride, 0.0);
  Index col = 0;
  for (; col + kSweptColumns <= sums_.cols(); col += kSweptColumns) {
    sweep_columns<kSweptColumns>(operands, col);
  }
  for (; col < sums_.cols(); ++col) sweep_columns<1>(operands, col);
}

}  // namespace physmark::detail
