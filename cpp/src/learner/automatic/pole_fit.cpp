#include "learner/automatic/pole_fit.hpp"

#include <algorithm>
#include <cmath>
#include <cstdint>

#include "learner/orthonormalize.hpp"

namespace physmark::detail {
namespace {

// An iteration shrinks the error by the squared ratio of the singular values on either side of the
// n-th. A basis of more columns than this has had several refits to settle, and gets only one.
constexpr Index kWidestIteratedTwice = 16;

// The singular vectors that are followed beyond the order, which may grow by so many in a refit.
constexpr Index kSpareColumns = 4;

// A squared singular value below this share of the first is near the rounding of a float.
constexpr double kLeastStrength = 1e-6;

// No mode outlasts this multiple of the lags.
constexpr double kLongestLifetime = 16.0;

// A pole that is nearer to the real axis is real.
constexpr double kLeastFrequency = 1e-7;

constexpr Index kGroupColumns = FourierPoint::kNumbers;

constexpr Index hankel_height(Index horizon) { return horizon / 2 + 1; }

/// A trace of a fixed pattern of full rank, from which the iteration finds what the basis lacks.
double trace_at(Index row, Index col) {
  constexpr double kTrace = 1e-4;
  const auto place = static_cast<std::uint32_t>((row + 1) * (row + 2 * col + 3) + col);
  return kTrace * (static_cast<double>(place * 2'654'435'761U) * 0x1p-32 - 0.5);
}

}  // namespace

PoleFit::PoleFit(const LearnerSettings& settings)
    : chooses_order_(settings.chooses_order),
      least_decay_(1.0 / (kLongestLifetime *
                          static_cast<double>(std::max(settings.lags, settings.block())))),
      basis_(hankel_height(settings.lags), settings.order),
      rows_(basis_.rows()),
      width_(settings.order),
      order_(settings.order),
      strengths_(Vector::Zero(settings.order)),
      shift_column_(strengths_),
      eigenvalues_(settings.order) {}

void PoleFit::fit(Slices& slices, const Mixtures& mixtures, SlicedFourier& fourier,
                  OrthonormalModel& model) noexcept {
  slices.stage([&] {
    resize(slices, mixtures.span());
    transform_mixtures(slices, mixtures, fourier);
  });
  slices.each(chooses_order_ && width_ > kWidestIteratedTwice ? 1 : 2, [&](Index) {
    slices.each((width_ - 1) / kGroupColumns + 1, [&](Index group) {
      multiply_basis(slices, mixtures, fourier, group * kGroupColumns);
    });
    orthonormalize(slices, basis_.out().slice(0, width_).rows(0, padded(rows_)),
                   [&](Index column) -> double& { return strengths_[column]; });
  });
  slices.once(0.0, [&] {
    choose_order(mixtures);
    model.start(mixtures.dead_time());
  });
  form_shift(slices);
  eigenvalues_.solve(slices, order_);
  slices.items(order_, 4000.0, [&](Index i) {
    const std::complex<double> pole = eigenvalues_(i, i);
    if (!eigenvalues_.converged() || pole.imag() < -kLeastFrequency) return;
    model.add_pole(damped(pole.imag() > kLeastFrequency ? pole : pole.real(), mixtures));
  });
}

// What lies outside the last refit's rows and columns is stale.
void PoleFit::resize(Slices& slices, Index horizon) noexcept {
  const Index rows = hankel_height(horizon);
  Index width = std::min(basis_.cols(), rows - 1);
  if (chooses_order_) width = std::min(width, std::max(order_, kSpareColumns) + kSpareColumns);
  slices.each(width, [&](Index j) {
    const Index kept = j < width_ ? std::min(rows, rows_) : 0;
    slices.pieces(padded(rows) - kept, 20.0, [&](Index first, Index count) {
      std::fill_n(basis_.column(j) + kept + first, count, 0.0);
    });
  });
  slices.once(0.0, [&] {
    rows_ = rows;
    width_ = width;
  });
}

// They are scaled so that H has columns of about unit length, and for the two transforms to come.
void PoleFit::transform_mixtures(Slices& slices, const Mixtures& mixtures,
                                 SlicedFourier& fourier) noexcept {
  const Index length = transform_length(mixtures.span());
  const Index count = mixtures.count();
  const double cost = SlicedFourier::kPointCost + 20.0 * count;
  constexpr Index kInLane = FourierPoint::Part::kWidth;
  slices.each((count - 1) / kInLane + 1, [&](Index lane) {
    const Index first = lane * kInLane;
    const Index taken = std::min(kInLane, count - first);
    slices.pieces(length, cost, [&](Index from, Index size) {
      const double scale = 1.0 / (std::sqrt(mixtures.energy()) * static_cast<double>(length));
      for (Index lag = from; lag < from + size; ++lag) FourierPoint().store(fourier.point(lag));
      for (Index k = 0; k < taken; ++k) {
        const double gain = scale * mixtures.gain(first + k);
        for (Index lag = from; lag < std::min(from + size, mixtures.span()); ++lag) {
          fourier.point(lag)[k] = static_cast<float>(
              gain * mixtures.sequences()(first + k, mixtures.dead_time() + lag));
        }
      }
    });
    fourier.transform(slices, 0, length);
    slices.items(length, cost, [&](Index i) {
      for (Index k = 0; k < taken; ++k) {
        *fourier.kept((first + k) * length + i) = {fourier.point(i)[k],
                                                   fourier.point(i)[kInLane + k]};
      }
    });
  });
}

// U ← HHᵀU, for two lanes of its columns as real and imaginary parts. Each of the two correlations
// conjugates them.
void PoleFit::multiply_basis(Slices& slices, const Mixtures& mixtures, SlicedFourier& fourier,
                             Index first_column) noexcept {
  const Index length = transform_length(mixtures.span());
  const Index shifts = mixtures.span() - rows_ + 1;
  const Index taken = std::min(kGroupColumns, width_ - first_column);
  const Index work = length;  // the places of three signals; the first is U's spectrum
  const Index total = 2 * length;
  const auto correlated = [&](Index k, Index mixture, Index signal) {
    return times_conjugate(FourierPoint::all(*fourier.kept(mixture * length + k)),
                           FourierPoint::load(fourier.point(signal + k)));
  };

  slices.items(length, SlicedFourier::kPointCost + 15.0 * taken, [&](Index i) {
    FourierPoint().store(fourier.point(total + i));
    FourierPoint().store(fourier.point(i));
    for (Index j = 0; i < rows_ && j < taken; ++j) {
      const Index column = first_column + j;
      fourier.point(i)[j] = static_cast<float>(basis_(i, column) + trace_at(i, column));
    }
  });
  fourier.transform(slices, 0, length);
  slices.each(mixtures.count(), [&](Index mixture) {
    fourier.invert(slices, work, length, [&](Index first, Index count) {
      for (Index k = first; k < first + count; ++k) {
        correlated(k, mixture, 0).store(fourier.point(work + k));
      }
    });
    slices.items(length - shifts, SlicedFourier::kPointCost,
                 [&](Index i) { FourierPoint().store(fourier.point(work + shifts + i)); });
    fourier.transform(slices, work, length);
    slices.items(length, 1.5 * SlicedFourier::kPointCost, [&](Index k) {
      float* sum = fourier.point(total + k);
      (FourierPoint::load(sum) + correlated(k, mixture, work)).store(sum);
    });
  });
  fourier.invert(slices, total, length, [](Index, Index) {});
  slices.items(rows_, 15.0 * taken, [&](Index i) {
    for (Index j = 0; j < taken; ++j) basis_(i, first_column + j) = fourier.point(total + i)[j];
  });
}

// The largest singular value of an a × b matrix of unit noise is about √a + √b.
void PoleFit::choose_order(const Mixtures& mixtures) noexcept {
  order_ = width_;
  if (!chooses_order_) return;
  const auto columns = static_cast<double>(mixtures.count() * (mixtures.span() - rows_ + 1));
  const double edge = std::sqrt(static_cast<double>(rows_)) + std::sqrt(columns);
  const double least = std::max(mixtures.noise_variance() * edge * edge / mixtures.energy(),
                                kLeastStrength * strengths_[0]);
  while (order_ > 1 && !(strengths_[order_ - 1] > least)) --order_;
}

// Least squares for U[:−1]·F = U[1:]. With u the last row of U, the normal matrix is I − uᵀu, whose
// inverse is I + uᵀu / (1 − uuᵀ).
void PoleFit::form_shift(Slices& slices) noexcept {
  slices.each(order_, [&](Index j) {
    slices.items(order_, 3.0 * rows_ + 100.0, [&](Index i) {
      shift_column_[i] = dot(basis_.column(i), basis_.column(j) + 1, rows_ - 1);
    });
    slices.once(50.0 * order_, [&] {
      constexpr double kLeastRemainder = 1e-12;
      double along = 0.0;
      double remainder = 1.0;
      for (Index i = 0; i < order_; ++i) {
        along += basis_(rows_ - 1, i) * shift_column_[i];
        remainder -= basis_(rows_ - 1, i) * basis_(rows_ - 1, i);
      }
      along /= std::max(remainder, kLeastRemainder);
      for (Index i = 0; i < order_; ++i) {
        eigenvalues_(i, j) = shift_column_[i] + basis_(rows_ - 1, i) * along;
      }
    });
  });
}

// A mode's energy is inverse to its rate of decay, so a rate that noise has made too small does far
// more harm than one that is too large. Over the horizon, the mixtures' size is known to within the
// root of the noise's share.
std::complex<double> PoleFit::damped(std::complex<double> pole,
                                     const Mixtures& mixtures) const noexcept {
  const double modulus = std::abs(pole);
  if (!std::isnormal(modulus)) return 0.0;
  const double uncertainty =
      std::sqrt(mixtures.noise_share()) / static_cast<double>(mixtures.span());
  return pole / modulus * std::exp(-std::hypot(std::log(modulus), uncertainty, least_decay_));
}

}  // namespace physmark::detail
