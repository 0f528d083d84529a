#include "guard/detection/proof_of_life.hpp"

#include <algorithm>
#include <cmath>

#include "common/lane.hpp"
#include "guard/averages.hpp"
#include "guard/safeguards.hpp"

namespace physmark::detail {
namespace {

/// The growth that vouches for rows, which false ones reach in one attack of 256 at most. Fitted on
/// the heat exchanger, whose model must follow its operating point.
constexpr double kVouchingWealth = 1 << 8;
/// The largest share of the wealth that one bet stakes. Fitted on noise bursts and spikes.
constexpr double kLargestStake = 0.98;
/// The inverse variance of the bets' gain, which follows it to within 7%. Fitted on a valve that
/// reaches its limit.
constexpr double kBetGainInformation = 100.0;
/// The least gain that the bets assume. They go on winning down to half of it. Fitted on the same.
constexpr double kLeastBetGain = 0.4;

/// Close to tanh, exactly odd, and within ±1.
double saturated(double x) {
  x = std::clamp(x, -3.0, 3.0);
  return x * (27.0 + x * x) / (27.0 + 9.0 * x * x);
}

bool can_bet_on(const Match& match) {
  return match.expected > 0.0 && match.expected + std::abs(match.statistic) < kLargestValue;
}

}  // namespace

SignReader::SignReader(const Shape& shape)
    : shape_(shape),
      // The last lane of the window may reach past its L frames.
      residuals_(shape.outputs, shape.lags + (Lane::kWidth + shape.outputs - 1) / shape.outputs),
      seen_(residuals_),
      tail_(Vector::Zero(shape.outputs)) {}

void SignReader::clear() noexcept {
  residuals_.clear();
  seen_.clear();
  tail_.setZero();
}

Match SignReader::read(const Vector* residual, const double* watermark, const Equalizer& equalizer,
                       double gain) noexcept {
  double* window = residuals_.advance();
  double* seen = seen_.advance();
  for (Index i = 0; i < shape_.outputs; ++i) {
    window[i] = residual != nullptr ? (*residual)[i] : 0.0;
    seen[i] = residual != nullptr ? 1.0 : 0.0;
  }
  if (equalizer.rows == 0) return {};
  // The equalizer reads the oldest frames, which follow the watermark.
  window += shape_.lags * shape_.outputs - equalizer.rows;
  seen += shape_.lags * shape_.outputs - equalizer.rows;
  for (Index i = 0; i < shape_.outputs; ++i) {
    window[i] += seen[i] * tail_[i];
    double tail = (1.0 - kMeanRate) * tail_[i];
    for (Index j = 0; j < shape_.inputs; ++j) tail += gain * equalizer.tail(j, i) * watermark[j];
    tail_[i] = std::abs(tail) < kLargestValue ? flushed(tail) : 0.0;
  }

  // The window's energy shows a burst, and its end, sooner than the bets' own variance does.
  const double loudness = dot(window, window, equalizer.rows) / static_cast<double>(equalizer.rows);

  Lane matched;   // φᵀFᵀr
  Lane expected;  // φᵀFᵀBφ: both its mean and its variance, if the model is right
  const double* weights = equalizer.weights.data();
  for (Index row = 0; row < equalizer.rows; row += Lane::kWidth) {
    Lane filter;
    Lane echo;
    for (Index j = 0; j < shape_.inputs; ++j, weights += 2 * Lane::kWidth) {
      const Lane input = Lane::all(watermark[j]);
      filter = multiply_add(input, Lane::load(weights), filter);
      echo = multiply_add(input, Lane::load(weights + Lane::kWidth), echo);
    }
    echo = echo * Lane::load(seen + row);
    const Lane residuals = Lane::load(window + row);
    matched = multiply_add(filter, residuals, matched);
    expected = multiply_add(filter, echo, expected);
    (residuals - Lane::all(gain) * echo).store(window + row);
  }
  return {matched.sum(), expected.sum(), loudness / (kChanceEnergyRatio * equalizer.usual_loudness),
          kChanceEnergyRatio * loudness};
}

double Bettor::bet(const Match& match) noexcept {
  if (!can_bet_on(match)) return 1.0;
  if (in_force("loudness of the bets"))
    noise_ = std::max({1.0, match.least_noise, std::min(noise_, match.most_noise)});
  // Half the log-odds of the sign, for which the best stake is its tanh.
  const double stake = kLargestStake * saturated(gain_ * match.statistic / noise_);
  learn(match);
  return 1.0 + stake;
}

double Bettor::bet_approximately(const Match& match) noexcept {
  if (!can_bet_on(match)) return 1.0;
  const double log_ratio = gain_ * (match.statistic - 0.5 * gain_ * match.expected) / noise_;
  learn(match);
  return std::clamp(std::exp(log_ratio), 0.5, 2.0);
}

void Bettor::learn(const Match& match) noexcept {
  const double widest = std::sqrt(kLargestSquaredError * noise_ * match.expected);
  const double error = std::clamp(match.statistic - gain_ * match.expected, -widest, widest);
  gain_ += error / (kBetGainInformation * noise_ + match.expected / kBriskRate);
  gain_ = std::clamp(gain_, kLeastBetGain, 1.0);
  exponential_average(noise_, square(error) / match.expected, kBriskRate);
  noise_ = std::max(noise_, 1.0);
}

bool ProofLedger::add(double factor, double gain, std::int64_t step) noexcept {
  if (step < counts_from_) return false;
  while (count_ > 0 && low(count_ - 1).wealth >= static_cast<float>(wealth_)) --count_;
  if (count_ == 0) wealth_ = 1.0;
  // Starts are kept a bit apart, which dates a proof that closely.
  if (count_ == 0 || wealth_ >= 2.0 * low(count_ - 1).wealth) {
    low(count_++) = {step, static_cast<float>(wealth_), static_cast<float>(gain)};
  }
  wealth_ *= factor;

  bool proved = false;
  while (count_ > 0 && wealth_ >= kProofWealth * low(0).wealth) {
    start_ = low(0).step;
    proved_gain_ = low(0).gain;
    first_ = (first_ + 1) % lows_.size();
    --count_;
    proved = true;
  }
  if (!answered_ && step >= asked_from_) {
    wealth_since_asked_ = flushed(wealth_since_asked_ * factor);
    answered_ = wealth_since_asked_ >= kVouchingWealth || start_ >= asked_from_;
  }
  // Within the range of a float, and by a power of two, which rounds nothing.
  if (wealth_ > square(kProofWealth)) {
    for (std::size_t i = 0; i < count_; ++i) low(i).wealth /= static_cast<float>(kProofWealth);
    wealth_ /= kProofWealth;
  }
  return proved;
}

ProofLedger::Low ProofLedger::saved_stretch() const {
  for (std::size_t i = 0; i < count_ && !start_; ++i) {
    const Low& from = lows_[(first_ + i) % lows_.size()];
    const double share = std::min(from.wealth / wealth_, 1.0);
    if (share * kProofWealth >= kVouchingWealth)
      return {from.step, static_cast<float>(share), 1.0F};
  }
  return {0, 1.0F, 1.0F};
}

void ProofLedger::ask(std::int64_t step) noexcept {
  asked_from_ = step;
  wealth_since_asked_ = 1.0;
  answered_ = false;
}

void ProofLedger::restart(std::int64_t step) noexcept {
  count_ = 0;
  counts_from_ = step;
  start_.reset();
}

}  // namespace physmark::detail
