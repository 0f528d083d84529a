#include <algorithm>
#include <complex>
#include <numbers>
#include <vector>

#include "check.hpp"
#include "learner/long_horizon/eigenvalues.hpp"
#include "learner/long_horizon/fourier.hpp"
#include "learner/long_horizon/spectral_correlator.hpp"
#include "learner/long_horizon/subspace_fit.hpp"
#include "random_matrices.hpp"

namespace physmark::testing {
namespace {

using namespace detail;

double distance_to_nearest(const Poles& poles, std::complex<double> value) {
  double least = 1e9;
  for (Index i = 0; i < poles.size(); ++i) least = std::min(least, std::abs(poles[i] - value));
  return least;
}

TEST(the_transform_equals_the_defining_sum_in_bit_reversed_order) {
  constexpr Index kReal = FourierPoint::Part::kWidth - 1;  // the lane's last signal
  constexpr Index kImag = FourierPoint::kNumbers - 1;
  for (const Index length : {4, 8, 16, 32, 128}) {
    const Eigen::MatrixXf signal = random_matrix(FourierPoint::kNumbers, length).cast<float>();
    Eigen::MatrixXf spectrum = signal;
    const Fourier fourier(length);
    fourier.transform(spectrum.data());
    for (Index place = 0; place < length; ++place) {
      Index frequency = 0;
      for (Index bit = 1; bit < length; bit *= 2) frequency = 2 * frequency + place / bit % 2;
      std::complex<double> sum;
      for (Index t = 0; t < length; ++t) {
        const double turns = static_cast<double>(frequency * t) / static_cast<double>(length);
        sum += std::complex<double>(signal(kReal, t), signal(kImag, t)) *
               std::polar(1.0, -2.0 * std::numbers::pi * turns);
      }
      const std::complex<double> found(spectrum(kReal, place), spectrum(kImag, place));
      CHECK(std::abs(found - sum) < 1e-4);
    }
    fourier.invert(spectrum.data());
    CHECK((spectrum / static_cast<float>(length) - signal).cwiseAbs().maxCoeff() < 1e-5F);
  }
}

TEST(spectral_correlations_equal_direct_sums_in_any_units) {
  constexpr Index kOutputs = 19;
  constexpr Index kInputs = 9;
  constexpr Index kLags = 12;
  for (const Index count : {1, 20, 21, 80}) {
    Vector units = Vector::Ones(kOutputs);
    units.head(4) << 1e100, 1e-100, 0.0, 1e30;
    const PaddedMatrix readings(Matrix(units.asDiagonal() * random_matrix(kOutputs, count)));
    const Matrix watermarks = random_matrix(kInputs, count + kLags);
    PaddedMatrix sums(kOutputs, kLags * kInputs);
    SpectralCorrelator(kOutputs, kInputs, kLags, count)
        .add_readings(readings.in(), watermarks.data(), 0.5, sums);
    for (Index col = 0; col < sums.cols(); ++col) {
      for (Index row = 0; row < kOutputs; ++row) {
        double sum = 0.0;
        for (Index age = 0; age < count; ++age) {
          sum += readings(row, count - 1 - age) * watermarks(col / kLags, age + col % kLags);
        }
        CHECK(std::abs(sums(row, col) - 0.5 * sum) <= 1e-4 * units[row]);
      }
      for (Index row = kOutputs; row < sums.stride(); ++row) CHECK(sums(row, col) == 0.0);
    }
  }
}

TEST(the_eigenvalues_of_a_full_matrix_are_found) {
  Matrix matrix(3, 3);  // circulant, with the eigenvalues 6 and −3/2 ± i·√3/2
  matrix << 1, 2, 3, 3, 1, 2, 2, 3, 1;
  Poles found(3);
  CHECK(EigenvalueSolver(3).solve(matrix, found));
  const std::complex<double> pair(-1.5, std::numbers::sqrt3 / 2);
  for (const auto value : {std::complex(6.0), pair, std::conj(pair)}) {
    CHECK(distance_to_nearest(found, value) < 1e-12);
  }
}

TEST(a_subspace_fit_finds_the_poles_of_exact_responses) {
  const std::complex<double> slow = std::polar(0.99, 0.05);
  for (const Index lags : {37, 2500}) {
    PaddedMatrix responses(lags, 2);
    for (Index lag = 0; lag < lags; ++lag) {
      responses(lag, 0) = integer_power(slow, lag).imag();
      responses(lag, 1) = integer_power(-0.6, lag).real() + integer_power(slow, lag).real();
    }
    SubspaceFit fit(3, lags, 2);
    CHECK(fit.fit(responses, 1e-20));
    for (const auto pole : {slow, std::conj(slow), std::complex(-0.6)}) {
      CHECK(distance_to_nearest(fit.poles(), pole) < 1e-6);
    }
  }
}

TEST(a_growing_response_gives_the_mirror_image_of_its_pole) {
  PaddedMatrix response(40, 1);
  for (Index lag = 0; lag < response.rows(); ++lag) response(lag, 0) = std::pow(1.05, lag);
  SubspaceFit fit(1, response.rows(), 1);
  CHECK(fit.fit(response, 1e-20));
  CHECK(distance_to_nearest(fit.poles(), 1 / 1.05) < 1e-9);
}

}  // namespace
}  // namespace physmark::testing
