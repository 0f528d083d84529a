// The guard's sliced kernels against Eigen's own products and solver.
#include <Eigen/Cholesky>
#include <cmath>
#include <optional>
#include <utility>
#include <vector>

#include "check.hpp"
#include "common/random_source.hpp"
#include "guard/averages.hpp"
#include "guard/detection/predictor.hpp"
#include "guard/identification/arx_fit.hpp"
#include "guard/identification/channel_fit.hpp"
#include "guard/identification/equalizer.hpp"
#include "guard/screening/watermark_history.hpp"
#include "guard/watermark/model_response.hpp"

namespace physmark::detail {
namespace {

constexpr Index kOutputs = 3;
constexpr Index kInputs = 2;

Matrix normal_matrix(RandomSource& random, Index rows, Index cols) {
  Matrix matrix(rows, cols);
  random.fill_normal({matrix.data(), static_cast<std::size_t>(matrix.size())});
  return matrix;
}

/// Runs a sliced job to its end, with many pauses.
template <class Job>
void run_in_slices(const Job& job) {
  Slices slices(300.0);
  while (!slices.advance(700.0, job)) {
  }
}

/// A plant of two lags, whose weighted rows are summed both by the batcher and plainly. Each input
/// acts strongly on each output for `echo_lags` steps.
struct Record {
  explicit Record(Index lags = Shape::of(kOutputs, kInputs).lags, Index echo_lags = 1)
      : shape{kOutputs, kInputs, lags} {
    constexpr Index kRows = 2000;
    Matrix input_gain = normal_matrix(random, kOutputs, echo_lags * kInputs);
    for (double& gain : input_gain.reshaped()) gain += std::copysign(1.0, gain);
    Predictor no_model(shape);
    WatermarkHistory& watermarks = frame.watermarks;
    LagWindow applied(kInputs, echo_lags);
    RowBatcher batcher(shape);
    Vector y = Vector::Zero(kOutputs);
    Vector earlier = y;
    Vector row(shape.row_length());
    for (Index k = 0; k < kRows + 50; ++k) {
      sensors.update({y.data(), kOutputs});
      no_model.update(SensorView(sensors, std::nullopt), watermarks.filtered());
      const double weight = k < 50 || k >= kRows ? 0.0 : 1.0 / static_cast<double>(1 + k % 3);
      batcher.add(no_model.history(), frame, {}, weight, gram);
      row << 1.0, no_model.history().readings.last(shape.lags + 1),
          watermarks.filtered().last(shape.lags);
      plain += weight * row.lazyProduct(row.transpose());

      const Vector watermark = normal_matrix(random, kInputs, 1);
      watermarks.record({watermark.data(), kInputs}, {watermark.data(), kInputs});
      applied.push(watermark.data());
      const Vector next = 0.5 * y - 0.3 * earlier.reverse() +
                          input_gain.lazyProduct(applied.last(echo_lags)) +
                          normal_matrix(random, kOutputs, 1);
      earlier = std::exchange(y, next);
    }
    run_in_slices([&](Slices& slices) { fit.run(slices, data(), shape.lags); });
  }

  FitData data() { return {gram, sensors, dead_times, workspace}; }

  /// The least-squares weights of these columns of a row, for one output.
  [[nodiscard]] Vector solve(const std::vector<Index>& used, Index output) const {
    const Matrix normal = plain(used, used);
    return normal.ldlt().solve(Vector(plain(used, shape.reading_column(0, output))));
  }

  RandomSource random{1, Stream::plant_noise};
  Shape shape;
  Frame frame{shape};
  Sensors& sensors = frame.sensors;
  DeadTimes dead_times{shape};
  Gram gram{shape};
  Matrix plain = Matrix::Zero(shape.row_length(), shape.row_length());
  Vector workspace = gram.values();
  ArxFit fit{shape};
};

TEST(batches_sum_to_the_plain_gram_matrix) {
  const Record record;
  for (Index i = 0; i < record.plain.rows(); ++i) {
    for (Index j = 0; j < record.plain.cols(); ++j) {
      CHECK(std::abs(record.gram(i, j) - record.plain(i, j)) < 1e-8);
    }
  }
}

TEST(a_large_sliced_factor_solves_as_eigen_does) {
  constexpr Index kTargets = 5;
  RandomSource random(2, Stream::plant_noise);
  Vector storage(SlicedCholesky::entries(300, kTargets));
  for (const Index size : {300, 261, 133, 7}) {
    const Matrix root = normal_matrix(random, size, 2 * size);
    Matrix stacked(size + kTargets, size);
    stacked << root.lazyProduct(root.transpose()), normal_matrix(random, kTargets, size);
    const SlicedCholesky factor(storage, size, kTargets);
    Matrix solution(size, kTargets);
    run_in_slices([&](Slices& slices) {
      factor.factor(slices, 1, [&](Index i, Index j) { return stacked(i, j); });
      factor.solve(slices, size, solution);
    });
    const auto plain = Matrix(stacked.topRows(size)).ldlt();
    for (Index i = 0; i < kTargets; ++i) {
      CHECK(!factor.redundant(i));
      CHECK(solution.col(i).isApprox(plain.solve(Vector(stacked.row(size + i))), 1e-10));
    }
  }
}

TEST(the_factor_of_every_smaller_fit_has_room_in_a_gram_matrix) {
  for (const Shape shape : {Shape::of(1, 1, 0), Shape::of(2, 2, 0), Shape::of(1, 20, 0),
                            Shape::of(11, 10, 0), Shape::of(20, 1, 0), Shape::of(22, 12, 0)}) {
    const Index room = Gram(shape).values().size();
    for (Index height = 2; height <= shape.row_length(); ++height) {
      const Index unknowns = std::min(height - 1, shape.row_length() - shape.outputs);
      CHECK(SlicedCholesky::entries(unknowns, height - unknowns) <= room);
    }
  }
}

TEST(the_sliced_fit_solves_the_normal_equations) {
  Record record;
  const ArxModel& model = record.fit.result();
  CHECK(model.lags >= 2 && model.lags <= 4);
  const Index readings = model.lags * kOutputs;
  const Index watermarks = model.lags * kInputs;
  std::vector<Index> used{0};
  for (Index i = 0; i < readings; ++i) used.push_back(record.shape.reading_column(1, 0) + i);
  for (Index i = 0; i < watermarks; ++i) used.push_back(record.shape.watermark_column(1, 0) + i);
  for (Index output = 0; output < kOutputs; ++output) {
    const Vector weights = record.solve(used, output);
    CHECK(std::abs(model.offset[output] - weights[0]) < 1e-9);
    CHECK(model.reading_weights.col(output).head(readings).isApprox(weights.segment(1, readings),
                                                                    1e-9));
    CHECK(model.watermark_weights.col(output)
              .head(watermarks)
              .isApprox(weights.tail(watermarks), 1e-9));
  }
}

TEST(a_channel_that_the_rows_lack_is_left_out_of_the_joint_fit) {
  Record record;
  record.gram.tally().present[1] = 0.0;
  run_in_slices([&](Slices& slices) { record.fit.run(slices, record.data(), 1); });
  const ArxModel& model = record.fit.result();
  CHECK(model.lags == 1 && model.channels() == 2 && model.whitener.row(1).isZero(0.0));
  CHECK(model.reading_weights.row(1).isZero(0.0) && model.watermark_weights.col(1).isZero(0.0));
  const Index readings = record.shape.reading_column(1, 0);
  const Index watermarks = record.shape.watermark_column(1, 0);
  const Vector weights = record.solve({0, readings, readings + 2, watermarks, watermarks + 1}, 2);
  CHECK(std::abs(model.reading_weights(2, 2) - weights[2]) < 1e-9);
  CHECK(model.watermark_weights.col(2).head(kInputs).isApprox(weights.tail(kInputs), 1e-9));
}

TEST(each_channels_fit_solves_its_normal_equations) {
  constexpr Index kLags = 3;  // the echo fills them all, so that no weight is pruned
  Record record(kLags, kLags);
  ChannelFit fit(record.shape);
  for (Index channel = 0; channel < kOutputs; ++channel) {
    run_in_slices([&](Slices& slices) { fit.run(slices, record.data(), channel); });
    const ArxModel& model = fit.result();
    const Index own_lags = (model.reading_weights.array() != 0.0).count();
    CHECK(model.lags == kLags && own_lags > 0);
    std::vector<Index> used{0};
    for (Index lag = 1; lag <= own_lags; ++lag) {
      used.push_back(record.shape.reading_column(lag, channel));
    }
    for (Index i = 0; i < kLags * kInputs; ++i)
      used.push_back(record.shape.watermark_column(1, 0) + i);
    const Vector weights = record.solve(used, channel);
    CHECK(std::abs(model.offset[0] - weights[0]) < 1e-8);
    CHECK(model.reading_weights.col(0).head(own_lags).isApprox(weights.segment(1, own_lags), 1e-8));
    CHECK(model.watermark_weights.col(0).isApprox(weights.tail(kLags * kInputs), 1e-8));
  }
}

TEST(the_equalizer_is_the_echo_over_the_covariance_of_all_else) {
  Record record(7, 3);
  const ArxModel& model = record.fit.result();
  Matrix covariance(kInputs, kInputs);
  covariance << 1.0, 0.4, 0.4, 2.0;
  EqualizerDesign design(record.shape);
  WatermarkSpectrum spectrum(record.shape);
  spectrum.covariance = covariance;
  design.complete(model, spectrum);
  const Equalizer& equalizer = design.result();
  const Index rows = equalizer.rows;
  CHECK(model.lags >= 3 && rows > model.lags * kOutputs);

  // B: the whitened echo, less what its slow mean has taken up.
  Matrix echo = Matrix::Zero(rows, kInputs);
  for (Index lag = 0; lag < model.lags; ++lag) {
    const Matrix weights = model.watermark_weights.middleRows(lag * kInputs, kInputs);
    const Matrix white = weights.lazyProduct(model.whitener).transpose();
    for (Index later = 0; (lag + later) * kOutputs < rows; ++later) {
      const double share = later == 0 ? 1.0 : -kMeanRate * std::pow(1.0 - kMeanRate, later - 1);
      echo.middleRows((lag + later) * kOutputs, kOutputs) += share * model.shrinkage * white;
    }
  }
  // C: the noise, and the echo of each later watermark.
  const Matrix weighted = echo.lazyProduct(covariance);
  const Matrix one_echo = weighted.lazyProduct(echo.transpose());
  Matrix all_else = Matrix::Zero(rows, rows);
  all_else.diagonal().setOnes();
  for (Index size = rows - kOutputs; size > 0; size -= kOutputs) {
    all_else.bottomRightCorner(size, size) += one_echo.topLeftCorner(size, size);
  }

  Equalizer expected(record.shape);
  expected.rows = rows;
  for (Index input = 0; input < kInputs; ++input) {
    const Vector filter = all_else.ldlt().solve(Vector(echo.col(input)));
    for (Index row = 0; row < rows; ++row) expected.set(row, input, filter[row], echo(row, input));
  }
  CHECK(equalizer.weights.isApprox(expected.weights, 1e-10));
}

TEST(the_cost_of_a_single_mode_is_its_geometric_sum) {
  RandomSource random(2, Stream::plant_noise);
  const Shape shape = Shape::of(kOutputs, kInputs);
  const Matrix root = normal_matrix(random, kOutputs + kInputs, kOutputs + kInputs);
  const Matrix cost = root.lazyProduct(root.transpose());
  const Matrix first = normal_matrix(random, kOutputs, kInputs);
  constexpr double kPole = 0.95;
  ArxFit fit(shape);
  ArxModel& model = fit.result();
  model.lags = 1;
  model.reading_weights.topRows(kOutputs).diagonal().setConstant(kPole);
  model.watermark_weights.topRows(kInputs) = first.transpose();

  const Cost parts(cost, kOutputs);
  ModelResponse response(shape);
  response.start(false);
  while (response.advance(fit, parts, shape.work_per_step()) == ModelResponse::Progress::running) {
  }
  Matrix answer(kInputs, kInputs);
  response.cost().write_for(Vector::Unit(shape.lags, 0), answer);
  const Matrix weighted = cost.topLeftCorner(kOutputs, kOutputs).lazyProduct(first);
  const Matrix cross = cost.bottomLeftCorner(kInputs, kOutputs).lazyProduct(first);
  const Matrix expected = first.transpose().lazyProduct(weighted) / (1.0 - kPole * kPole) + cross +
                          cross.transpose() + cost.bottomRightCorner(kInputs, kInputs);
  CHECK((answer + parts.least).isApprox(expected, 1e-3));
}

}  // namespace
}  // namespace physmark::detail
