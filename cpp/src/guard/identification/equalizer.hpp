#pragma once

#include <vector>

#include "common/dense.hpp"
#include "common/lane.hpp"
#include "guard/identification/arx_model.hpp"
#include "guard/identification/sliced_cholesky.hpp"

namespace physmark::detail {

/// A decision-feedback equalizer, which reads one step's watermark φ off the whitened residuals r
/// of the steps after it. Less the earlier watermarks' echo, r = B·φ + noise. That noise has
/// covariance C, since it holds the later watermarks' echo, and the best reading is φᵀFᵀr with
/// F = C⁻¹B.
struct Equalizer {
  explicit Equalizer(const Shape& shape)
      : weights(Matrix::Zero(2 * Lane::kWidth * shape.inputs,
                             padded(shape.lags * shape.outputs) / Lane::kWidth)),
        tail(Matrix::Zero(shape.inputs, shape.outputs)),
        inputs(static_cast<std::size_t>(shape.inputs)) {}

  /// `row` counts from the oldest frame, and the weights are stored from the newest.
  void set(Index row, Index input, double filter, double echo) noexcept {
    const Index m = tail.cols();
    if (row < rows) row = rows - (row / m + 1) * m + row % m;
    const Index place = 2 * Lane::kWidth * input + row % Lane::kWidth;
    weights(place, row / Lane::kWidth) = filter;
    weights(place + Lane::kWidth, row / Lane::kWidth) = echo;
  }

  /// The entries of r that it uses.
  Index rows = 0;
  /// A column for each lane of rows: for each input in turn, a lane of F and a lane of B.
  Matrix weights;
  /// Its transpose takes φ to what its echo has added to the residual's slow mean after those rows.
  Matrix tail;
  /// The share of the echo's energy that tells of one sign: 1 if the echo comes in one step, and
  /// less where it overlaps with the later ones.
  double efficiency = 1.0;
  /// The mean square of an entry of r, with all its echo.
  double usual_loudness = 1.0;

  /// One input's part in the echo, at the size that the watermark had in the model's rows.
  struct Input {
    double power = 0.0;        // of its watermark there
    double energy = 0.0;       // of its echo, in variances of the noise
    double sure_energy = 0.0;  // less what estimation error may have added
    double peak = 0.0;         // the largest part of that energy
    Index arrival = 0;         // the frames by which that part is late
  };
  std::vector<Input> inputs;
};

/// The watermark as an equalizer must know it.
struct WatermarkSpectrum {
  explicit WatermarkSpectrum(const Shape& shape)
      : covariance(Matrix::Zero(shape.inputs, shape.inputs)), colour(Vector::Unit(shape.lags, 0)) {}

  Matrix covariance;
  Vector colour;  // the filter from the signs to the watermark
  /// Whether the inputs have signs in common. Those of different steps then make no fair bet.
  bool shares_signs = false;
};

/// Works out a model's equalizer, in slices. Costs (m·lags)²·lags·(m + p)/6 multiply-adds.
class EqualizerDesign {
 public:
  explicit EqualizerDesign(const Shape& shape);

  /// The arguments must not change until it has ended.
  void run(Slices& slices, const ArxModel& model, const WatermarkSpectrum& spectrum) noexcept;
  /// All the work at once, outside a step.
  void complete(const ArxModel& model, const WatermarkSpectrum& spectrum) noexcept;
  Equalizer& result() { return result_; }

 private:
  void start(const ArxModel& model, const WatermarkSpectrum& spectrum) noexcept;
  void whiten_row(Index row, const ArxModel& model) noexcept;
  /// Gives one row of B, from the watermark's colour and the slow mean that the residuals lose.
  void filter_row(Index row, const ArxModel& model, const WatermarkSpectrum& spectrum) noexcept;
  /// An entry of C, less the noise, for `row` ≥ `other`.
  [[nodiscard]] double interference(Index row, Index other) const;
  /// The inputs' entries for one row of r, in a matrix that is laid out as a model's weights.
  auto row_of(Matrix& echo, Index row) const {
    return echo.col(row % shape_.outputs)
        .segment(row / shape_.outputs * shape_.inputs, shape_.inputs);
  }

  Shape shape_;
  double readable_energy_ = 0.0;  // tr(U·FᵀB)
  Matrix white_echo_;             // of a watermark that passes no filter
  Matrix echo_;                   // B
  Matrix weighted_echo_;          // B·U
  Vector factor_;
  Matrix filter_;  // F
  Equalizer result_;
};

}  // namespace physmark::detail
