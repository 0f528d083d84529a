#pragma once

#include <complex>

#include "common/slices.hpp"
#include "learner/long_horizon/fourier.hpp"

namespace physmark::detail {

/// The FFT in slices, with room for the signals of whichever stage of a refit is at work.
class SlicedFourier {
 public:
  /// The cost of reading a point, and writing it after a little arithmetic.
  static constexpr double kPointCost = 20.0;

  SlicedFourier(Index length, Index points, Index kept_numbers)
      : fourier_(length),
        room_(Eigen::MatrixXf::Zero(FourierPoint::kNumbers, points)),
        kept_(Eigen::VectorXcf::Zero(kept_numbers)) {}

  [[nodiscard]] Index length() const { return fourier_.length(); }
  float* point(Index place) noexcept { return room_.data() + place * FourierPoint::kNumbers; }

  /// Room for the spectra of single signals, which a stage keeps while it transforms others.
  std::complex<float>* kept(Index place) noexcept { return kept_.data() + place; }

  /// Transforms `count` points from place `first`. `count` is a power of two, up to `length`.
  void transform(Slices& slices, Index first, Index count) noexcept {
    slices.stage([&] {
      Index part = count;
      for (; part > kLongestWhole; part /= 4) {
        slices.pieces(count / 4, kButterflyCost, [&](Index from, Index size) {
          fourier_.split(point(first), part, from, size);
        });
      }
      slices.items(count / part, kWholeCost * part,
                   [&](Index i) { fourier_.transform(point(first + i * part), part); });
    });
  }

  /// Undoes that, except for a factor of `count`.
  void invert(Slices& slices, Index first, Index count) noexcept {
    slices.stage([&] {
      Index part = count;
      while (part > kLongestWhole) part /= 4;
      slices.items(count / part, kWholeCost * part,
                   [&](Index i) { fourier_.invert(point(first + i * part), part); });
      for (part *= 4; part <= count; part *= 4) {
        slices.pieces(count / 4, kButterflyCost, [&](Index from, Index size) {
          fourier_.merge(point(first), part, from, size);
        });
      }
    });
  }

 private:
  static constexpr Index kLongestWhole = 64;  // points that are transformed without a pause
  static constexpr double kWholeCost = 60.0;  // for each of them
  static constexpr double kButterflyCost = 90.0;

  Fourier fourier_;
  Eigen::MatrixXf room_;  // a FourierPoint in each column
  Eigen::VectorXcf kept_;
};

}  // namespace physmark::detail
