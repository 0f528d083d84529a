// Prints each large kernel of the learner as a share of the core's peak, at m = p = 100, n = 20.
// The kernels take turns, and each counts with its least processor time.

#include <algorithm>
#include <cstdio>
#include <ctime>
#include <exception>
#include <functional>
#include <limits>
#include <numbers>
#include <vector>

#include "common/products.hpp"
#include "learner/design_matrices.hpp"
#include "learner/drive_forecast.hpp"
#include "learner/hankel_fit.hpp"
#include "learner/markov_estimator.hpp"
#include "learner/modal_model.hpp"
#include "peak.hpp"

namespace physmark::detail {
namespace {

constexpr Index kSize = 100;  // outputs, and inputs
constexpr Index kOrder = 20;
constexpr Index kLags = 3 * kOrder - 1;
constexpr Index kBlock = 100;  // readings between refits
constexpr int kRounds = 100;

constexpr int kLinks = 200'000;

struct Kernel {
  const char* name;
  Index multiply_adds;  // that its method needs: no padding, and half of a symmetric result
  int calls;            // in one timing, so that it is long beside the clock's tick
  std::function<void()> run;
  double seconds = std::numeric_limits<double>::infinity();

  [[nodiscard]] double rate() const { return static_cast<double>(multiply_adds) / seconds; }
};

void time_in_turns(std::vector<Kernel>& kernels) {
  for (int round = 0; round < kRounds; ++round) {
    for (Kernel& kernel : kernels) {
      const std::clock_t start = std::clock();
      for (int call = 0; call < kernel.calls; ++call) kernel.run();
      const double seconds = static_cast<double>(std::clock() - start) / CLOCKS_PER_SEC;
      kernel.seconds = std::min(kernel.seconds, seconds / kernel.calls);
    }
  }
}

/// The first kernel is the peak.
void print_table(const std::vector<Kernel>& kernels) {
  std::printf("| Kernel | Multiply-adds, millions | Time, µs | Share of %.0f GFLOP/s |\n",
              2e-9 * kernels[0].rate());
  std::printf("| --- | --- | --- | --- |\n");
  for (auto kernel = kernels.begin() + 1; kernel != kernels.end(); ++kernel) {
    std::printf("| %s | %.1f | %.0f | %.0f%% |\n", kernel->name,
                1e-6 * static_cast<double>(kernel->multiply_adds), 1e6 * kernel->seconds,
                100.0 * kernel->rate() / kernels[0].rate());
  }
}

Poles poles_on_a_circle() {
  Poles poles(kOrder);
  for (Index i = 0; i < kOrder; ++i) {
    poles.set(i, std::polar(0.9, 2.0 * std::numbers::pi * static_cast<double>(i) / kOrder));
  }
  poles.pair_conjugates();
  return poles;
}

void measure() {
  const LearnerSettings settings({.n_outputs = kSize,
                                  .n_inputs = kSize,
                                  .order = kOrder,
                                  .budget = 1.0,
                                  .method = LearnerMethod::paper});
  Excitation excitation(settings.input_cost_floor(), settings.budget, 1);
  MarkovEstimator markov(kSize, kSize, kLags, kBlock);
  for (Index step = 0; step < kLags + kBlock; ++step) {
    excitation.draw(1.0);
    markov.add_watermark(excitation.watermark(), excitation.weighted());
  }
  const PaddedMatrix readings(Matrix::Random(kSize, kBlock));
  PaddedMatrix residuals(kSize, kBlock);
  PaddedMatrix covariance(kSize, kSize);
  HankelFit hankel(kOrder, markov.sums().length);
  const Poles poles = poles_on_a_circle();
  ModalModel model(kSize, kSize, kOrder);
  Whitener noise(kSize);
  DesignMatrices matrices(settings.cost, kSize, kOrder);
  DriveForecast forecast(settings);
  const std::vector<double> variances(DriveForecast::kMostSteps, 1.0);

  constexpr Index kEntries = kSize * kSize;
  // Both ways, a group of four lags takes 7 products for four readings, and 7 × 4 to transform.
  constexpr Index kToomCook = 2 * ((kLags + 3) / 4) * 7 * (kBlock / 4 + 4);
  constexpr Index kBand = kLags * (kOrder + 1) - kOrder * (kOrder + 1) / 2;
  std::vector<Kernel> kernels{
      {"Peak", kMultiplyAddsPerLink * kLinks, 1, [] { independent_multiply_adds(kLinks); }},
      {"Correlations, 100 readings", kToomCook * kEntries, 1,
       [&] { markov.add_readings(readings.in(), kBlock, residuals.out()); }},
      {"Hankel least squares", kBand * kEntries, 1, [&] { hankel.fit(markov.sums()); }},
      {"Vandermonde fit", kLags * kOrder * kEntries, 1, [&] { model.fit(poles, markov); }},
      {"Symmetric square, for the eigenvector", kEntries * (kSize + 1) / 2, 20,
       [&] {
         multiply_symmetric(readings.in(), readings.weights().transposed(), covariance.out());
       }},
      {"Whitening factor", kEntries * kSize / 3, 10,
       [&] {
         noise.input().assign(covariance);
         noise.factorize();
       }},
      {"𝒫 and 𝒳", kOrder * kEntries * (kOrder + 3 * (kSize + 1) / 2), 1,
       [&] { matrices.update(model, noise); }},
      {"The model's response, 20 steps", DriveForecast::kMostSteps * kOrder * kEntries, 2,
       [&] { forecast.make(model, excitation, variances); }}};
  time_in_turns(kernels);
  print_table(kernels);
}

}  // namespace
}  // namespace physmark::detail

int main() {
  try {
    physmark::detail::measure();
  } catch (const std::exception& error) {
    std::fprintf(stderr, "%s\n", error.what());
    return 1;
  }
}
