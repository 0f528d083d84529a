#include "learner/modal_model.hpp"

#include <complex>
#include <vector>

#include "check.hpp"
#include "learner/drive_forecast.hpp"
#include "random_matrices.hpp"

namespace physmark::testing {
namespace {

using namespace detail;

void check_expansion(const std::vector<std::complex<double>>& values) {
  const Index order = std::ssize(values);
  Poles poles(order);
  for (Index i = 0; i < order; ++i) poles.set(i, values[i]);
  poles.pair_conjugates();
  ModalModel model(1, 1, order);
  model.fit(poles, MarkovEstimator(1, 1, 3 * order - 1, 1));

  Matrix modes(order, 2000);  // by when the slowest has died away
  for (Index i = 0; i < order; ++i) {
    std::complex<double> power = 1.0;
    for (Index lag = 0; lag < modes.cols(); ++lag, power *= values[i]) {
      modes(i, lag) = values[i].imag() < 0.0 ? power.imag() : power.real();
    }
  }
  const Matrix expansion = model.expansion().matrix();
  CHECK(equal_to_rounding(product(expansion, expansion.transpose()),
                          product(modes, modes.transpose())));
}

TEST(the_expansion_gives_the_sums_of_the_modes_over_all_lags) {
  check_expansion({0.5});
  check_expansion({{0.3, -0.8}, -0.9, {0.9, 0.2}, 0.1, {0.3, 0.8}, 0.98, {0.9, -0.2}});
}

TEST(the_expansion_holds_when_poles_meet) {
  check_expansion({0.0, 0.0, 0.0});
  check_expansion({0.7, 0.7, 0.7 + 1e-9, {0.7, 1e-8}, {0.7, -1e-8}});
}

TEST(a_forecast_serves_the_watermarks_that_it_foresaw_and_no_others) {
  const LearnerSettings settings({.n_outputs = 33,
                                  .n_inputs = 30,
                                  .order = 12,
                                  .budget = 1.0,
                                  .method = LearnerMethod::paper});
  const ModalModel model(33, 30, 12);
  Excitation excitation(settings.input_cost_floor(), 1.0, std::nullopt);
  excitation.aim(Vector::Constant(30, 0.1));
  DriveForecast forecast(settings);
  const std::vector<double> variances{1.0, 0.7, 0.3, 0.0};
  forecast.make(model, excitation, variances);

  // A copy has a new key.
  Excitation copy = excitation;
  copy.draw(variances[0]);
  CHECK(!DriveForecast(forecast).take(copy.watermark()));

  for (const double variance : variances) {
    excitation.draw(variance);
    CHECK(forecast.take(excitation.watermark()).has_value());
  }
  CHECK(forecast.wanted());
}

}  // namespace
}  // namespace physmark::testing
