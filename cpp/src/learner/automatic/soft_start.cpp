#include "learner/automatic/soft_start.hpp"

#include <algorithm>
#include <cmath>
#include <limits>
#include <utility>

#include "common/cautious_start.hpp"

namespace physmark::detail {
namespace {

constexpr double kStepsToGrowByE = 256.0;  // or half as many, if the readings are quick
constexpr Index kStepsBetweenSizes = 16;

// Each time scale is four times the last. With so many lags, an echo behind a dead time still shows
// on a scale that is fine enough to resolve it.
constexpr Index kScales = 4;
constexpr Index kScaleRatio = 4;
constexpr Index kScaleLags = 12;

// The order of the whitening filter: enough for a resonance and a lag.
constexpr Index kLatticeStages = 3;

// The square of a correlation that counts as an echo, in standard errors. Noise reaches it once in
// 5·10⁸ tries. Less confirms an echo that was seen before.
constexpr double kClearEchoSquare = 36.0;
constexpr double kConfirmingSquare = 20.0;

// What each lag's square is lessened by, so that noise adds little to the echo's size.
constexpr double kNoiseSquare = 2.0;

// An innovation is measured against the spread of the earlier ones, so a rising echo stands out at
// once. These are the most and the fewest that the spread is taken from.
constexpr Index kSpreadMemory = 128;
constexpr Index kFewestForSpread = 12;
constexpr double kLargestInnovation = 4.0;  // in spreads

// Keeps a watermark and its inverse finite.
constexpr double kWidestRange = 1e200;

/// The gain of a running mean that has had so many values, and weighs the k-th by k to this power.
/// The first innovations must fade, since an unsettled lattice leaves them far too large.
double fading_gain(Index earlier, double power) {
  const auto count = static_cast<double>(std::max(earlier, Index{0}));
  return std::max((power + 1.0) / (count + power + 1.0), 1.0 / kSpreadMemory);
}

}  // namespace

SoftStart::SoftStart(const LearnerSettings& settings)
    : budget_(settings.budget),
      output_cost_(settings.cost.topLeftCorner(settings.n_outputs, settings.n_outputs)),
      own_costs_(settings.cost.diagonal().tail(settings.n_inputs)),
      earlier_costs_(Vector::Zero(settings.n_inputs)),
      echo_costs_(earlier_costs_),
      sightings_(Indices::Zero(settings.n_inputs)),
      input_costs_(earlier_costs_),
      deviations_(earlier_costs_),
      innovation_(settings.n_outputs, 1) {
  const Index n_outputs = settings.n_outputs;
  const Matrix lagged = Matrix::Zero(settings.n_inputs, kScaleLags);
  const Matrix stages = Matrix::Zero(kLatticeStages, n_outputs);
  for (Index i = 0, length = 1; i < kScales; ++i, length *= kScaleRatio) {
    scales_.push_back({.length = length,
                       .readings = Matrix::Zero(n_outputs, 3),
                       .watermarks = lagged,
                       .backward_errors = stages,
                       .error_products = stages,
                       .error_squares = stages,
                       .variances = Vector::Zero(n_outputs),
                       .products = PaddedMatrix(n_outputs, lagged.size()),
                       .powers = lagged,
                       .filled = i % length});  // so that no two long means end in one step
  }
  resize();
}

void SoftStart::restart(const Vector& input_costs) noexcept {
  for (Index j = 0; j < input_costs.size(); ++j) earlier_costs_[j] = input_costs[j];
  echo_costs_.setZero();
  sightings_.setZero();
  forget_readings();
  clock_ = -kLaterClimb;
  resize();
}

// The products are dropped as they are next added to. The test is then blind until it has a spread
// again, and the move may itself have been an echo, so the climb goes back by as many steps.
void SoftStart::forget_readings() noexcept {
  const Index blind_steps = (kLatticeStages + kFewestForSpread) * scales_.back().length;
  clock_ = std::max(std::min(clock_, Index{0}) - blind_steps, -kFirstClimb);
  for (Scale& scale : scales_) {
    scale.count = 0;
    scale.watermarks.setZero();
    scale.readings.setZero();
    scale.backward_errors.setZero();
  }
}

void SoftStart::add(const double* reading, const double* watermark,
                    const PaddedMatrix& covariance) noexcept {
  for (Scale& scale : scales_) {
    for (Index i = 0; i < scale.readings.rows(); ++i) scale.readings(i, 0) += reading[i];
    for (Index j = 0; j < scale.watermarks.rows(); ++j) scale.watermarks(j, 0) += watermark[j];
    if (++scale.filled == scale.length) end_mean(scale);
  }
  clock_ = std::min(clock_ + 1, kLongestStay);
  if (clock_ % kStepsBetweenSizes != 0) return;
  const double base_cost =
      dot(output_cost_.column(0), covariance.column(0), covariance.stride() * covariance.cols());
  if (std::isfinite(base_cost)) base_cost_ = base_cost;
  const double fading = std::exp(-static_cast<double>(kStepsBetweenSizes) / kStepsToGrowByE);
  for (Index j = 0; j < echo_costs_.size(); ++j) {
    if (sightings_[j] == 1) echo_costs_[j] *= fading;
  }
  if (clock_ < 0 && readings_are_quick()) clock_ += kStepsBetweenSizes;
  resize();
}

// The second differences of the means over up to 64 steps have eight times the variance of white
// readings, and as much as that of a lag with a time constant of about 170 steps.
bool SoftStart::readings_are_quick() const {
  double cost = 0.0;
  for (const Scale& scale : scales_) {
    cost += scale.roughness / static_cast<double>(scale.length * scale.length);
  }
  return cost > base_cost_;
}

// Burg's lattice. A fixed filter would leave a ringing plant's echo spread thinly over many lags.
double SoftStart::whiten(Scale& scale, Index output) noexcept {
  const double gain = fading_gain(scale.count, 2.0);
  double forward = scale.readings(output, 0);
  double backward = forward;
  for (Index stage = 0; stage < kLatticeStages; ++stage) {
    double& product = scale.error_products(stage, output);
    double& square = scale.error_squares(stage, output);
    const double reflection = square > 0.0 ? product / square : 0.0;
    const double last = std::exchange(scale.backward_errors(stage, output), backward);
    product = (1.0 - gain) * product + gain * 2.0 * forward * last;
    square = (1.0 - gain) * square + gain * (forward * forward + last * last);
    backward = last - reflection * forward;
    forward -= reflection * last;
  }
  return forward;
}

void SoftStart::end_mean(Scale& scale) noexcept {
  const Index earlier = scale.count - kLatticeStages;  // innovations before this one
  const double gain = fading_gain(earlier, 1.0);
  // This widens a spread from few innovations about as Student's distribution would.
  const double caution = 1.0 + kFewestForSpread / static_cast<double>(std::max(earlier, Index{1}));
  scale.roughness *= 1.0 - gain;
  for (Index i = 0; i < scale.readings.rows(); ++i) {
    const double innovation = whiten(scale, i);
    const double spread =
        caution * std::sqrt(scale.variances[i]) + std::numeric_limits<double>::min();
    innovation_(i, 0) = std::clamp(innovation / spread, -kLargestInnovation, kLargestInnovation);
    scale.variances[i] = (1.0 - gain) * scale.variances[i] + gain * innovation * innovation;
    const double difference =
        scale.readings(i, 0) - 2.0 * scale.readings(i, 1) + scale.readings(i, 2);
    scale.roughness += gain * output_cost_(i, i) * difference * difference;
    scale.readings(i, 2) = scale.readings(i, 1);
    scale.readings(i, 1) = scale.readings(i, 0);
    scale.readings(i, 0) = 0.0;
  }

  if (earlier >= kFewestForSpread) {
    const double kept = earlier > kFewestForSpread ? 1.0 : 0.0;
    for (Index col = 0; col < scale.watermarks.size(); ++col) {
      const double watermark = scale.watermarks(col);
      scale.powers(col) = kept * scale.powers(col) + watermark * watermark;
      double* products = scale.products.column(col);
      for (Index i = 0; i < innovation_.stride(); i += Lane::kWidth) {
        multiply_add(Lane::load(innovation_.column(0) + i), Lane::all(watermark),
                     Lane::load(products + i) * Lane::all(kept))
            .store(products + i);
      }
    }
    if (scale.count * scale.length % kStepsBetweenSizes == 0) look_for_echoes(scale);
  }

  double* lagged = scale.watermarks.data();
  const Index n_inputs = scale.watermarks.rows();
  std::copy_backward(lagged, lagged + (kScaleLags - 1) * n_inputs, lagged + kScaleLags * n_inputs);
  std::fill_n(lagged, n_inputs, 0.0);
  scale.filled = 0;
  scale.count = std::min(scale.count + 1, kLongestStay);
}

// An echo that is some share of one reading's variation at one time scale is taken to be that share
// of the whole cost.
void SoftStart::look_for_echoes(const Scale& scale) noexcept {
  const Index n_inputs = scale.powers.rows();
  for (Index col = 0; col < scale.powers.size(); ++col) {
    const double* products = scale.products.column(col);
    const Index input = col % n_inputs;
    const double least =
        (sightings_[input] == 1 ? kConfirmingSquare : kClearEchoSquare) * scale.powers(col);
    if (!(dot(products, products, scale.products.stride()) > least)) continue;
    Index output = 0;
    const Eigen::Map<const Vector> by_output(products, scale.products.rows());
    if (!(by_output.cwiseAbs2().maxCoeff(&output) > least)) continue;
    double share = 0.0;  // for a unit of the means' variance
    for (Index lagged = input; lagged < scale.powers.size(); lagged += n_inputs) {
      const double product = scale.products(output, lagged);
      const double power = scale.powers(lagged);
      if (power > 0.0) share += std::max(product * product / power - kNoiseSquare, 0.0) / power;
    }
    const double cost = share * static_cast<double>(scale.length) * base_cost_;
    if (std::isfinite(cost)) note_echo(input, cost);
  }
}

// One upset can pass for an echo. So a first sighting only sets the input back, and it grows on
// unless fresh readings show the echo again.
void SoftStart::note_echo(Index input, double cost) noexcept {
  echo_costs_[input] = std::max(echo_costs_[input], cost);
  sightings_[input] = std::min(sightings_[input] + 1, Index{2});
  if (sightings_[input] > 1) return;
  for (Scale& scale : scales_) {
    for (Index col = input; col < scale.powers.size(); col += scale.powers.rows()) {
      scale.powers(col) = 0.0;
      std::fill_n(scale.products.column(col), scale.products.stride(), 0.0);
    }
  }
}

void SoftStart::resize() noexcept {
  const double grown = std::exp(static_cast<double>(std::min(clock_, Index{0})) / kStepsToGrowByE);
  const double each = budget_ / static_cast<double>(deviations_.size());
  spend_share_ = 0.0;
  for (Index j = 0; j < deviations_.size(); ++j) {
    const double assumed =
        earlier_costs_[j] > 0.0
            ? earlier_costs_[j]
            : assumed_input_cost(own_costs_[j], base_cost_, budget_) / kCautiousSpend;
    const double shown = own_costs_[j] + echo_costs_[j];
    const double variance =
        std::clamp(each / std::max(assumed / grown, shown), 1.0 / kWidestRange, kWidestRange);
    input_costs_[j] = each / variance;
    deviations_[j] = std::sqrt(variance);
    spend_share_ += variance * std::max(assumed, shown) / budget_;
  }
}

}  // namespace physmark::detail
