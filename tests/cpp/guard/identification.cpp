// The guard's sliced kernels against Eigen's own products and solver.
#include <Eigen/Cholesky>
#include <cmath>
#include <utility>
#include <vector>

#include "check.hpp"
#include "common/random_source.hpp"
#include "guard/identification/arx_fit.hpp"
#include "guard/screening/signals.hpp"
#include "guard/watermark/response_cost.hpp"

namespace physmark::detail {
namespace {

constexpr Index kOutputs = 3;
constexpr Index kInputs = 2;

Matrix normal_matrix(RandomSource& random, Index rows, Index cols) {
  Matrix matrix(rows, cols);
  random.fill_normal({matrix.data(), static_cast<std::size_t>(matrix.size())});
  return matrix;
}

/// A plant of two lags, whose weighted rows are summed both by the batcher and plainly.
struct Record {
  Record() {
    constexpr Index kRows = 2000;
    const Matrix input_gain = normal_matrix(random, kOutputs, kInputs);
    const MatchedFilter no_model(shape);
    RowBatcher batcher(shape);
    Vector y = Vector::Zero(kOutputs);
    Vector earlier = y;
    Vector row(shape.row_length());
    for (Index k = 0; k < kRows + RowBatcher::kBatch; ++k) {
      signals.read({y.data(), kOutputs});
      signals.record_reading(no_model);
      const double weight = k < 50 || k >= kRows ? 0.0 : 1.0 / static_cast<double>(1 + k % 3);
      batcher.add(signals.history(), signals.sensors(), weight, gram);
      row << 1.0, signals.history().readings.last(shape.lags + 1),
          signals.history().watermarks.last(shape.lags);
      plain += weight * row.lazyProduct(row.transpose());

      const Vector watermark = normal_matrix(random, kInputs, 1);
      signals.record_watermark({watermark.data(), kInputs});
      const Vector next = 0.5 * y - 0.3 * earlier.reverse() + input_gain.lazyProduct(watermark) +
                          normal_matrix(random, kOutputs, 1);
      earlier = std::exchange(y, next);
    }
    fit.start(gram, signals.sensors(), shape.lags);
    while (fit.running()) fit.advance(gram);
  }

  RandomSource random{1, Stream::plant_noise};
  Shape shape = Shape::of(kOutputs, kInputs);
  Signals signals{shape};
  Gram gram{shape};
  Matrix plain = Matrix::Zero(shape.row_length(), shape.row_length());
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

TEST(the_sliced_fit_solves_the_normal_equations) {
  Record record;
  const ArxModel& model = record.fit.result();
  CHECK(model.lags >= 2 && model.lags <= 4);
  const Index readings = model.lags * kOutputs;
  const Index watermarks = model.lags * kInputs;
  std::vector<Index> used{0};
  for (Index i = 0; i < readings; ++i) used.push_back(record.shape.reading_column(1, 0) + i);
  for (Index i = 0; i < watermarks; ++i) used.push_back(record.shape.watermark_column(1, 0) + i);
  const Matrix normal = record.plain(used, used);
  const Eigen::LDLT<Matrix> solver(normal);
  for (Index output = 0; output < kOutputs; ++output) {
    const Vector weights = solver.solve(Vector(record.plain(used, 1 + output)));
    CHECK(std::abs(model.offset[output] - weights[0]) < 1e-9);
    CHECK(model.reading_weights.col(output).head(readings).isApprox(weights.segment(1, readings),
                                                                    1e-9));
    CHECK(model.watermark_weights.col(output)
              .head(watermarks)
              .isApprox(weights.tail(watermarks), 1e-9));
  }
}

TEST(the_cost_of_a_single_mode_is_its_geometric_sum) {
  RandomSource random(2, Stream::plant_noise);
  const Shape shape = Shape::of(kOutputs, kInputs);
  const Matrix root = normal_matrix(random, kOutputs + kInputs, kOutputs + kInputs);
  const Matrix cost = root.lazyProduct(root.transpose());
  const Matrix first = normal_matrix(random, kOutputs, kInputs);
  constexpr double kPole = 0.95;
  ArxModel model(shape);
  model.lags = 1;
  model.reading_weights.topRows(kOutputs).diagonal().setConstant(kPole);
  model.watermark_weights.topRows(kInputs) = first.transpose();

  ResponseCost response(shape, cost);
  response.start();
  while (response.advance(model) == ResponseCost::Progress::running) {
  }
  const Matrix weighted = cost.topLeftCorner(kOutputs, kOutputs).lazyProduct(first);
  const Matrix cross = cost.bottomLeftCorner(kInputs, kOutputs).lazyProduct(first);
  const Matrix expected = first.transpose().lazyProduct(weighted) / (1.0 - kPole * kPole) + cross +
                          cross.transpose() + cost.bottomRightCorner(kInputs, kInputs);
  CHECK(response.result().isApprox(expected, 1e-3));
}

}  // namespace
}  // namespace physmark::detail
