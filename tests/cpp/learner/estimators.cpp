#include <initializer_list>

#include "check.hpp"
#include "learner/markov_estimator.hpp"
#include "learner/noise_estimator.hpp"
#include "random_matrices.hpp"

namespace physmark::testing {
namespace {

using namespace detail;

/// Feeds blocks of these lengths, and compares with the definition, one reading at a time.
void check_correlations(Index m, Index p, Index lags, std::initializer_list<Index> blocks) {
  MarkovEstimator estimator(m, p, lags, 128);
  Matrix sums = Matrix::Zero(m, lags * p);
  Matrix history = Matrix::Zero(lags * p, 2);  // φ and U⁻¹φ, newest first
  double count = 0.0;
  for (const Index block : blocks) {
    const PaddedMatrix readings(random_matrix(m, block));
    Matrix expected = readings.matrix();
    for (Index k = 0; k < block; ++k, ++count) {
      if (count > 0.0) expected.col(k) -= product(sums, history.col(0)) / count;
      sums += product(readings.matrix().col(k), history.col(1).transpose());
      history.bottomRows((lags - 1) * p) = Matrix(history.topRows((lags - 1) * p));
      history.topRows(p) = random_matrix(p, 2);
      estimator.add_watermark(history.col(0).head(p), history.col(1).head(p));
    }
    PaddedMatrix residuals(m, block);
    estimator.add_readings(readings.in(), block, residuals.out());
    CHECK(equal_to_rounding(residuals.matrix(), expected));
    const PaddedMatrix parameters = estimator.parameters();
    for (Index lag = 0; lag < lags; ++lag) {
      const Matrix found =
          Matrix::NullaryExpr(m, p, [&](Index i, Index j) { return parameters(i, lag * p + j); });
      CHECK(equal_to_rounding(found, sums.middleCols(lag * p, p) / count));
    }
  }
}

TEST(correlations_and_residuals_equal_their_definition_in_blocks_of_any_length) {
  for (const Index m : {1, 5, 10, 13, 30}) {
    for (const Index lags : {2, 5, 8, 11})
      check_correlations(m, 3, lags, {1, 1, 128, 7, 33, 34, 35, 1});
  }
  check_correlations(260, 37, 5, {40, 3, 32});  // in more than one piece
}

TEST(lags_without_data_stay_exactly_zero) { check_correlations(4, 3, 71, {33, 33, 33}); }

TEST(the_noise_covariance_is_the_mean_with_weights_k_times_k_plus_one) {
  constexpr Index kOutputs = 14;
  NoiseEstimator estimator(kOutputs);
  Matrix sum = Matrix::Zero(kOutputs, kOutputs);
  double total = 0.0;
  Index count = 0;
  for (const Index block : {5, 1, 1, 40, 2}) {
    PaddedMatrix smaller(random_matrix(kOutputs, block));
    PaddedMatrix larger(2.0 * smaller.matrix());
    for (Index k = 0; k < block; ++k) {
      const auto weight = static_cast<double>((count + k + 1) * (count + k + 2));
      sum += weight * product(smaller.matrix().col(k), smaller.matrix().col(k).transpose());
      total += weight;
    }
    estimator.add_residuals(larger.out(), smaller.out(), count);
    count += block;
    const Matrix found = estimator.covariance().matrix();
    CHECK(equal_to_rounding(found, sum / total));
    CHECK(found == found.transpose());
  }
}

}  // namespace
}  // namespace physmark::testing
