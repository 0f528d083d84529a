#pragma once

#include <array>
#include <complex>
#include <vector>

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
        room_(static_cast<std::size_t>(points)),
        kept_(Eigen::VectorXcf::Zero(kept_numbers)) {}

  [[nodiscard]] Index length() const { return fourier_.length(); }
  float* point(Index place) noexcept {
    return room_.data()->numbers.data() + place * FourierPoint::kNumbers;
  }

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

  /// Undoes that, except for a factor of `count`. fill(from, size) writes each part of the spectrum
  /// just before it is needed, so that it is still in the cache.
  template <class Fill>
  void invert(Slices& slices, Index first, Index count, const Fill& fill) noexcept {
    slices.stage([&] {
      Index part = count;
      while (part > kLongestWhole) part /= 4;
      slices.items(count / part, (kWholeCost + kPointCost) * part, [&](Index i) {
        fill(i * part, part);
        fourier_.invert(point(first + i * part), part);
      });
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

  /// A point that lies across two cache lines takes twice as long to load.
  struct alignas(sizeof(FourierPoint)) StoredPoint {
    std::array<float, FourierPoint::kNumbers> numbers;
  };

  Fourier fourier_;
  std::vector<StoredPoint> room_;
  Eigen::VectorXcf kept_;
};

}  // namespace physmark::detail
