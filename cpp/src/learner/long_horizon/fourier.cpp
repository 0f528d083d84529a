#include "learner/long_horizon/fourier.hpp"

#include <bit>
#include <numbers>

namespace physmark::detail {
namespace {

constexpr Index kPoint = FourierPoint::kNumbers;

struct Quartet {
  FourierPoint first, second, third, fourth;
};

/// The transform of four points, in bit-reversed order.
EIGEN_ALWAYS_INLINE Quartet transform_four(const Quartet& x) {
  const FourierPoint even_sum = x.first + x.third;
  const FourierPoint odd_sum = x.second + x.fourth;
  const FourierPoint even = x.first - x.third;
  const FourierPoint odd = x.second - x.fourth;
  return {even_sum + odd_sum,
          even_sum - odd_sum,
          {even.real + odd.imag, even.imag - odd.real},
          {even.real - odd.imag, even.imag + odd.real}};
}

/// Four times its inverse.
EIGEN_ALWAYS_INLINE Quartet invert_four(const Quartet& x) {
  const FourierPoint even_sum = x.first + x.second;
  const FourierPoint odd_sum = x.first - x.second;
  const FourierPoint even = x.third + x.fourth;
  const FourierPoint odd = x.third - x.fourth;
  return {even_sum + even,
          {odd_sum.real - odd.imag, odd_sum.imag + odd.real},
          even_sum - even,
          {odd_sum.real + odd.imag, odd_sum.imag - odd.real}};
}

EIGEN_ALWAYS_INLINE Quartet gather(const float* values, Index step) {
  return {FourierPoint::load(values), FourierPoint::load(values + step * kPoint),
          FourierPoint::load(values + 2 * step * kPoint),
          FourierPoint::load(values + 3 * step * kPoint)};
}

EIGEN_ALWAYS_INLINE void scatter(const Quartet& x, float* values, Index step) {
  x.first.store(values);
  x.second.store(values + step * kPoint);
  x.third.store(values + 2 * step * kPoint);
  x.fourth.store(values + 3 * step * kPoint);
}

/// The transform of two points, which is also twice its inverse.
EIGEN_ALWAYS_INLINE void transform_two(float* values) {
  const FourierPoint first = FourierPoint::load(values);
  const FourierPoint second = FourierPoint::load(values + kPoint);
  (first + second).store(values);
  (first - second).store(values + kPoint);
}

}  // namespace

// No butterfly turns by over three quarters.
Fourier::Fourier(Index length) : length_(length) {
  const Index count = length - length / 4;
  twiddles_.reserve(static_cast<std::size_t>(count));
  for (Index k = 0; k < count; ++k) {
    const double turns = static_cast<double>(k) / static_cast<double>(length);
    twiddles_.emplace_back(std::polar(1.0, -2.0 * std::numbers::pi * turns));
  }
}

// Butterfly b is number b mod quarter of signal b / quarter.
void Fourier::split(float* signals, Index count, Index first, Index taken) const noexcept {
  const Index quarter = count / 4;
  const Index step = length() >> std::countr_zero(static_cast<std::size_t>(count));
  const auto twiddle = [table = twiddles_.data()](Index k) { return FourierPoint::all(table[k]); };
  for (Index butterfly = first; butterfly < first + taken; ++butterfly) {
    const Index i = butterfly & (quarter - 1);
    float* values = signals + (4 * butterfly - 3 * i) * kPoint;
    const Quartet x = transform_four(gather(values, quarter));
    scatter({x.first, x.second * twiddle(2 * i * step), x.third * twiddle(i * step),
             x.fourth * twiddle(3 * i * step)},
            values, quarter);
  }
}

void Fourier::merge(float* signals, Index count, Index first, Index taken) const noexcept {
  const Index quarter = count / 4;
  const Index step = length() >> std::countr_zero(static_cast<std::size_t>(count));
  const auto untwist = [table = twiddles_.data()](FourierPoint x, Index k) {
    return times_conjugate(x, FourierPoint::all(table[k]));
  };
  for (Index butterfly = first; butterfly < first + taken; ++butterfly) {
    const Index i = butterfly & (quarter - 1);
    float* values = signals + (4 * butterfly - 3 * i) * kPoint;
    const Quartet x = gather(values, quarter);
    scatter(invert_four({x.first, untwist(x.second, 2 * i * step), untwist(x.third, i * step),
                         untwist(x.fourth, 3 * i * step)}),
            values, quarter);
  }
}

// Decimation in frequency, by four: one pass, and then a transform of each quarter. The shortest
// ones are where the time goes, so they are not calls.
void Fourier::transform(float* values, Index count) const noexcept {
  if (count == 2) transform_two(values);
  if (count <= 2) return;
  const Index quarter = count / 4;
  split(values, count, 0, quarter);
  for (Index i = 0; i < count; i += quarter) {
    if (quarter == 4) {
      scatter(transform_four(gather(values + i * kPoint, 1)), values + i * kPoint, 1);
    } else {
      transform(values + i * kPoint, quarter);
    }
  }
}

// The same steps backwards.
void Fourier::invert(float* values, Index count) const noexcept {
  if (count == 2) transform_two(values);
  if (count <= 2) return;
  const Index quarter = count / 4;
  for (Index i = 0; i < count; i += quarter) {
    if (quarter == 4) {
      scatter(invert_four(gather(values + i * kPoint, 1)), values + i * kPoint, 1);
    } else {
      invert(values + i * kPoint, quarter);
    }
  }
  merge(values, count, 0, quarter);
}

}  // namespace physmark::detail
