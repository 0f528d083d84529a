#include "learner/automatic/soft_start.hpp"

#include <algorithm>
#include <cmath>
#include <limits>
#include <span>

#include "common/cautious_start.hpp"

namespace physmark::detail {
namespace {

constexpr double kStepsToGrowByE = 256.0;  // or half as many, if the readings are quick
constexpr Index kStepsBetweenSizes = 16;

// Each time scale is four times the last, and six lags let neighbouring ones overlap.
constexpr Index kScales = 5;
constexpr Index kScaleRatio = 4;
constexpr Index kScaleLags = 6;

// The square of a correlation that counts as an echo, in standard errors. Noise reaches it once in
// 5·10⁸ tries.
constexpr double kClearEchoSquare = 36.0;

// A difference is measured against the spread of the earlier ones, so a rising echo stands out at
// once. These are the most and the fewest that the spread is taken from.
constexpr Index kSpreadMemory = 64;
constexpr Index kFewestForSpread = 12;
constexpr double kLargestDifference = 8.0;  // in spreads

// Keeps a watermark and its inverse finite.
constexpr double kWidestRange = 1e200;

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
      difference_(settings.n_outputs, 1) {
  const Index n_outputs = settings.n_outputs;
  const Matrix lagged = Matrix::Zero(settings.n_inputs, kScaleLags);
  for (Index i = 0, length = 1; i < kScales; ++i, length *= kScaleRatio) {
    scales_.push_back({.length = length,
                       .readings = Matrix::Zero(n_outputs, 3),
                       .watermarks = lagged,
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
  clock_ = -kLaterClimb;
  forget_readings();
  resize();
}

// The products are dropped as they are next added to.
void SoftStart::forget_readings() noexcept {
  for (Scale& scale : scales_) {
    scale.count = 0;
    scale.watermarks.setZero();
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
  for (const Scale& scale : std::span(scales_).first(kScales - 1)) {
    const auto length = static_cast<double>(scale.length);
    cost += output_cost_.matrix().diagonal().dot(scale.variances) / (length * length);
  }
  return cost > base_cost_;
}

void SoftStart::end_mean(Scale& scale) noexcept {
  constexpr Index kFirstDifference = 3;                  // the first mean may be short
  const Index earlier = scale.count - kFirstDifference;  // differences before this one
  const double gain = 1.0 / static_cast<double>(std::clamp(earlier + 1, Index{1}, kSpreadMemory));
  // This widens a spread from few differences about as Student's distribution would.
  const double caution = 1.0 + kFewestForSpread / static_cast<double>(std::max(earlier, Index{1}));
  for (Index i = 0; i < scale.readings.rows(); ++i) {
    const double difference =
        scale.readings(i, 0) - 2.0 * scale.readings(i, 1) + scale.readings(i, 2);
    const double spread =
        caution * std::sqrt(scale.variances[i]) + std::numeric_limits<double>::min();
    difference_(i, 0) = std::clamp(difference / spread, -kLargestDifference, kLargestDifference);
    scale.variances[i] = (1.0 - gain) * scale.variances[i] + gain * difference * difference;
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
      for (Index i = 0; i < difference_.stride(); i += Lane::kWidth) {
        multiply_add(Lane::load(difference_.column(0) + i), Lane::all(watermark),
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
    const double power = scale.powers(col);
    if (!(dot(products, products, scale.products.stride()) > kClearEchoSquare * power)) continue;
    const double largest =
        Eigen::Map<const Vector>(products, scale.products.rows()).cwiseAbs2().maxCoeff();
    if (!(largest > kClearEchoSquare * power)) continue;
    const double cost = largest / power / power * static_cast<double>(scale.length) * base_cost_;
    if (std::isfinite(cost)) note_echo(col % n_inputs, cost);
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
