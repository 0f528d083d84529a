#include "learner/automatic/lag_sums.hpp"

#include <limits>

namespace physmark::detail {

LagSums::LagSums(Index n_outputs, Index n_inputs, Index lags)
    : outputs(n_outputs),
      inputs(n_inputs),
      n_outputs_(n_outputs),
      n_inputs_(n_inputs),
      lags_(lags),
      values_(Eigen::MatrixXf::Zero(kWidth, lanes() * n_inputs * lags)) {}

void LagSums::Units::widen(const Vector& largest, double kept) noexcept {
  for (Index i = 0; i < largest.size(); ++i) {
    const double size = std::max({largest[i], kept * sizes[i], std::numeric_limits<double>::min()});
    shrinks[i] = kept > 0.0 ? sizes[i] / size : 0.0;
    sizes[i] = size;
    inverses[i] = 1.0 / size;
  }
}

void LagSums::renew(Index lane, Index input, double kept, double weight, const float* signal,
                    Index first_lag, Index count) noexcept {
  std::array<float, kWidth> factors{};
  for (Index i = 0; i < kWidth; ++i) {
    factors[i] =
        static_cast<float>(kept * inputs.shrinks[input] * outputs.shrinks[lane * kWidth + i]);
  }
  const FloatLane old_share = FloatLane::load(factors.data());
  // The lanes past the last output hold other signals' leavings.
  for (Index i = 0; i < kWidth; ++i) {
    factors[i] = lane * kWidth + i < n_outputs_ ? static_cast<float>(weight) : 0.0F;
  }
  const FloatLane new_share = FloatLane::load(factors.data());
  float* sum = &values_(0, place(lane, input) + first_lag);
  signal += first_lag * FourierPoint::kNumbers;
  for (Index k = 0; k < count; ++k, sum += kWidth, signal += FourierPoint::kNumbers) {
    multiply_add(FloatLane::load(sum), old_share, FloatLane::load(signal) * new_share).store(sum);
  }
}

void LagSums::prefetch(Index lane, Index input, Index first_lag, Index count) const noexcept {
  constexpr Index kCacheLine = 16;  // floats
  const float* sums = values_.data() + (place(lane, input) + first_lag) * kWidth;
  for (Index i = 0; i < count * kWidth; i += kCacheLine) Eigen::internal::prefetch(sums + i);
}

template <class Self, class Scalar, class Work>
void LagSums::for_each_lane(Self& self, Index input, Index first_lag,
                            const ColumnsOf<Scalar>& columns, const Vector& units, double factor,
                            const Work& work) noexcept {
  // Compilers turn each loop over i into single instructions.
  for (Index row = 0; row < columns.length; row += Lane::kWidth) {
    std::array<double, Lane::kWidth> scales{};
    for (Index i = 0; i < Lane::kWidth; ++i) scales[i] = factor * units[row + i];
    auto* sums = &self.values_.coeffRef(row % kWidth, self.place(row / kWidth, input) + first_lag);
    Scalar* column = columns.data + row;
    for (Index k = columns.count, stride = columns.stride; k > 0; --k) {
      for (Index i = 0; i < Lane::kWidth; ++i) work(sums[i], column[i], scales[i]);
      sums += kWidth;
      column += stride;
    }
  }
}

void LagSums::read(Index input, Index first_lag, const Columns& out) const noexcept {
  for_each_lane(*this, input, first_lag, out, outputs.sizes, inputs.sizes[input],
                [](float sum, double& value, double scale) { value = scale * sum; });
}

void LagSums::add_to(Index input, Index first_lag, double weight,
                     const Columns& out) const noexcept {
  for_each_lane(*this, input, first_lag, out, outputs.sizes, weight * inputs.sizes[input],
                [](float sum, double& value, double scale) { value += scale * sum; });
}

// A signal that never moved has the least size, and the product of two inverses could overflow.
void LagSums::add(Index input, Index first_lag, const ConstColumns& values) noexcept {
  for_each_lane(*this, input, first_lag, values, outputs.inverses, 1.0,
                [factor = inputs.inverses[input]](float& sum, double value, double scale) {
                  sum += static_cast<float>(value * scale * factor);
                });
}

// A lane holds several mixtures, and each sum is spread over a lane to meet it.
void LagSums::mix(Slices& slices, const PaddedMatrix& weights, double scale, SlicedFourier& fourier,
                  PaddedMatrix& out) const noexcept {
  constexpr double kRunCost = 30.0 * kWidth * kWidth;
  slices.each((out.rows() - 1) / kWidth + 1, [&](Index turn) {
    const Index first_mixture = turn * kWidth;
    const Index mixtures = std::min(kWidth, out.rows() - first_mixture);
    float* run_weights = fourier.point(0);
    float* totals = run_weights + kWidth * kWidth;
    slices.pieces(lags_, 2.0 * kWidth, [&](Index first, Index count) {
      std::fill_n(totals + first * kWidth, count * kWidth, 0.0F);
    });
    slices.each(lanes() * n_inputs_, [&](Index done) {
      const Index run = lanes() * n_inputs_ - 1 - done;  // the last to be renewed are in the cache
      slices.items(1, kRunCost, [&](Index) {
        const Index row = run / n_inputs_ * kWidth;
        const Index input = run % n_inputs_;
        std::fill_n(run_weights, kWidth * kWidth, 0.0F);
        for (Index i = 0; i < std::min(kWidth, n_outputs_ - row); ++i) {
          for (Index k = 0; k < mixtures; ++k) {
            const double weight = weights(row + i, (first_mixture + k) * n_inputs_ + input);
            run_weights[i * kWidth + k] =
                static_cast<float>(weight * outputs.sizes[row + i] * inputs.sizes[input]);
          }
        }
      });
      slices.pieces(lags_, 6.0 * kWidth, [&](Index first, Index count) {
        std::array<FloatLane, kWidth> lanes;
        for (Index i = 0; i < kWidth; ++i) lanes[i] = FloatLane::load(run_weights + i * kWidth);
        const float* sums = values_.data() + (run * lags_ + first) * kWidth;
        const Index behind = run > 0 ? lags_ * kWidth : 0;  // the next run
        float* total = totals + first * kWidth;
        for (Index k = 0; k < count; ++k, sums += kWidth, total += kWidth) {
          Eigen::internal::prefetch(sums - behind);
          FloatLane sum = FloatLane::load(total);
#pragma GCC unroll 16
          for (Index i = 0; i < kWidth; ++i)
            sum = multiply_add(FloatLane::all(sums[i]), lanes[i], sum);
          sum.store(total);
        }
      });
    });
    slices.items(lags_, 10.0 * mixtures, [&](Index lag) {
      for (Index k = 0; k < mixtures; ++k)
        out(first_mixture + k, lag) = scale * totals[lag * kWidth + k];
    });
  });
}

}  // namespace physmark::detail
