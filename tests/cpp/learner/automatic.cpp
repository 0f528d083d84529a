// The parts of the default learner that are written by hand so that they can pause.

#include <algorithm>
#include <cmath>
#include <complex>
#include <limits>
#include <vector>

#include "check.hpp"
#include "common/slices.hpp"
#include "heap.hpp"
#include "learner/automatic/lag_sums.hpp"
#include "learner/automatic/orthonormal_model.hpp"
#include "learner/automatic/sliced_eigenvalues.hpp"
#include "learner/automatic/sliced_fourier.hpp"
#include "learner/long_horizon/eigenvalues.hpp"
#include "loop.hpp"

namespace physmark::detail {
namespace {

/// Runs a job in the smallest slices, and returns their number.
template <class Job>
int run_in_slices(const Job& job) {
  Slices slices(1.0);
  int count = 1;
  while (!slices.advance(1.0, job)) ++count;
  return count;
}

TEST(a_sliced_job_does_each_piece_once_and_in_order) {
  std::vector<Index> done;
  bool wanted = true;
  const int slices_taken = run_in_slices([&](Slices& slices) {
    slices.each(
        2, [&](Index i) { slices.items(2, 1.0, [&](Index j) { done.push_back(2 * i + j); }); });
    slices.when(wanted, [&] {
      slices.once(1.0, [&] { wanted = false; });
      slices.once(1.0, [&] { done.push_back(4); });
    });
    slices.when(wanted, [&] { slices.once(1.0, [&] { done.push_back(-1); }); });
    slices.until(
        1, [&] { return done.size() == 7; },
        [&] { slices.once(1.0, [&] { done.push_back(std::ssize(done)); }); });
  });
  CHECK(done == std::vector<Index>{0, 1, 2, 3, 4, 5, 6});
  CHECK(slices_taken == 8);
}

TEST(the_sliced_transform_is_the_whole_one) {
  for (const Index count : {2, 64, 128, 1024}) {
    SlicedFourier sliced(1024, 2 * count, 0);
    const Eigen::VectorXf signal = Eigen::VectorXf::Random(count * FourierPoint::kNumbers);
    Eigen::Map<Eigen::VectorXf> room(sliced.point(count), signal.size());
    Eigen::VectorXf spectrum = room = signal;
    Fourier(count).transform(spectrum.data());
    run_in_slices([&](Slices& slices) { sliced.transform(slices, count, count); });
    CHECK(room.isApprox(spectrum, 1e-5F));
    run_in_slices(
        [&](Slices& slices) { sliced.invert(slices, count, count, [](Index, Index) {}); });
    CHECK(room.isApprox(static_cast<float>(count) * signal, 1e-5F));
  }
}

TEST(the_lag_sums_keep_any_units_and_mix_as_a_matrix_product_does) {
  constexpr Index kOutputs = 11;
  constexpr Index kInputs = 3;
  constexpr Index kLags = 20;
  constexpr Index kMixtures = 7;
  Vector units = Vector::Ones(kOutputs);
  units.head(2) << 1e100, 1e-100;
  LagSums sums(kOutputs, kInputs, kLags);
  sums.outputs.widen(units, 0.0);
  sums.inputs.widen(Vector::Constant(kInputs, 1e60), 0.0);
  const PaddedMatrix weights(
      Matrix(units.cwiseInverse().asDiagonal() * Matrix::Random(kOutputs, kMixtures * kInputs)));
  Matrix expected = Matrix::Zero(kMixtures, kLags);
  for (Index input = 0; input < kInputs; ++input) {
    const PaddedMatrix values(Matrix(1e60 * units.asDiagonal() * Matrix::Random(kOutputs, kLags)));
    sums.add(input, 0, values.in());
    PaddedMatrix copy(kOutputs, kLags);
    sums.read(input, 0, copy.out());
    sums.add_to(input, 0, 2.0, copy.out());
    CHECK(copy.matrix().cwiseQuotient(values.matrix()).isConstant(3.0, 1e-6));
    for (Index k = 0; k < kMixtures; ++k) {
      expected.row(k) +=
          weights.matrix().col(k * kInputs + input).transpose().lazyProduct(values.matrix());
    }
  }
  const PaddedMatrix scaled(Matrix(1e-60 * weights.matrix()));
  SlicedFourier room(2, kLags, 0);
  PaddedMatrix mixed(kMixtures, kLags);
  run_in_slices([&](Slices& slices) { sums.mix(slices, scaled, 1e60, room, mixed); });
  CHECK(mixed.matrix().isApprox(expected, 1e-5));
}

TEST(the_sliced_eigenvalues_are_eigens) {
  for (const Index size : {1, 2, 3, 8, 24}) {
    Matrix cycle = Matrix::Zero(size, size);  // on which the plain iteration stands still
    for (Index i = 0; i < size; ++i) cycle((i + 1) % size, i) = 1.0;
    for (Matrix matrix : {Matrix(Matrix::Random(size, size) / std::sqrt(size)), cycle}) {
      SlicedEigenvalues sliced(size);
      for (Index i = 0; i < matrix.size(); ++i) sliced(i % size, i / size) = matrix(i);
      run_in_slices([&](Slices& slices) { sliced.solve(slices, size); });
      Poles expected(size);
      CHECK(sliced.converged() && EigenvalueSolver(size).solve(matrix, expected));
      for (Index i = 0; i < size; ++i) {
        double nearest = 1.0;
        for (Index j = 0; j < size; ++j) {
          nearest = std::min(nearest, std::abs(sliced(j, j) - expected[i]));
        }
        CHECK(nearest < 1e-10);
      }
    }
  }
}

TEST(the_models_basis_is_orthonormal_and_its_residues_give_its_response) {
  constexpr Index kOrder = 6;
  OrthonormalModel model(kOrder, 1, kOrder, 0);
  model.start(0);
  for (const std::complex<double> pole : {std::complex(0.9), {0.5, 0.8}, {-0.3}, {-0.7, 0.1}}) {
    model.add_pole(pole);
  }
  model.coefficients().matrix().setIdentity();
  const Eigen::MatrixXcd residues = model.residues();
  PaddedMatrix impulse(1, 1);
  PaddedMatrix response(kOrder, 1);
  Matrix products = Matrix::Zero(kOrder, kOrder);
  for (Index lag = 0; lag < 500; ++lag) {
    impulse(0, 0) = lag == 0 ? 1.0 : 0.0;
    model.add_watermark(impulse.column(0));
    model.predict(response.out());
    for (Index i = 0; i < kOrder; ++i) {
      std::complex<double> modal;
      for (Index k = 0; k < kOrder; ++k) {
        modal += residues(i, k) * integer_power(model.pole(k), lag);
        products(i, k) += response(i, 0) * response(k, 0);
      }
      CHECK(std::abs(modal - response(i, 0)) < 1e-12);
    }
  }
  CHECK(products.isIdentity(1e-12));
}

TEST(the_default_learner_never_allocates) {
  using testing::Loop;
  for (const LearnerOptions& options :
       {LearnerOptions{.n_outputs = 2, .n_inputs = 2, .budget = 1.0, .seed = 1},
        LearnerOptions{.n_outputs = 1, .n_inputs = 1, .budget = 1.0, .seed = 1, .lags = 2},
        LearnerOptions{
            .n_outputs = 19, .n_inputs = 9, .order = 30, .budget = 9.0, .seed = 1, .lags = 70}}) {
    Learner learner(options);
    Loop loop(options.n_outputs);
    const std::vector<double> missing(options.n_outputs, std::numeric_limits<double>::quiet_NaN());
    const testing::HeapUse use = testing::heap_use_of([&] {
      CHECK(loop.run(learner, 30'000) && learner.fit_age().has_value());
      CHECK(testing::all_finite(learner.step(missing)) && testing::all_finite(learner.step({})));
      CHECK(loop.run(learner, 5000, -3.0) && learner.restarts() == 1);
      learner.freeze();
      CHECK(loop.run(learner, 5));
    });
    CHECK(use.calls == 0);
  }
}

TEST(the_default_learners_memory_is_small_and_linear_in_its_lags) {
  const auto bytes = [](std::size_t lags) {
    const LearnerOptions options{.n_outputs = 2, .n_inputs = 2, .budget = 1.0, .lags = lags};
    return testing::heap_use_of([&] { const Learner learner(options); }).bytes;
  };
  CHECK(bytes(2048) <= 1'500'000);
  CHECK(bytes(16'384) <= 8 * bytes(2048));
}

}  // namespace
}  // namespace physmark::detail
