#include "learner/echo_probe.hpp"

#include <algorithm>
#include <cmath>

#include "learner/recency.hpp"

namespace physmark::detail {
namespace {

// The probe reaches this many steps back, or as far as a long horizon's slowest mode.
constexpr Index kLeastReach = 4096;

constexpr Index kProbedTogether = 8;  // lags, whose sums stay in registers
static_assert(EchoProbe::kLags % kProbedTogether == 0);

/// From 0 to at least `reach`: one apart at first, and then in a steady ratio.
std::array<Index, EchoProbe::kLags + 1> spaced_lags(Index reach) {
  std::array<Index, EchoProbe::kLags + 1> lags{};
  for (Index percent = 1; lags.back() < reach; ++percent) {
    for (Index i = 0; i < EchoProbe::kLags; ++i) {
      lags[i + 1] = lags[i] + 1 + lags[i] * percent / 100;
    }
  }
  return lags;
}

}  // namespace

EchoProbe::EchoProbe(const LearnerSettings& settings)
    : lags_(spaced_lags(std::max(kLeastReach, settings.long_horizon
                                                  ? LearnerSettings::kHistoryInLags * settings.lags
                                                  : Index{0}))),
      memory_(std::max(settings.memory / kBlock, std::uint64_t{1})),
      signals_(Vector::Zero((lags_[kLags - 1] / kBlock + 3) * kBlock)),
      readings_(Matrix::Zero(kBlock, settings.n_outputs)),
      direction_(Vector::Zero(settings.n_inputs)),
      correlations_(Matrix::Zero(kLags, settings.n_outputs)),
      mean_direction_(direction_),
      mean_reading_(Vector::Zero(settings.n_outputs)) {}

void EchoProbe::end_block(const Vector& next_direction) noexcept {
  if (block_start_ == 0) signals_.tail(kBlock) = signals_.head(kBlock);
  const double gain = recency_gain(++blocks_, memory_);
  const double kept = 1.0 - gain;
  const double weight = gain / kBlock;  // of one step

  for (Index first = 0; first < kLags; first += kProbedTogether) {
    std::array<const double*, kProbedTogether> signals{};
    for (Index j = 0; j < kProbedTogether; ++j) {
      const Index place = block_start_ - lags_[first + j];
      signals[j] = signals_.data() + (place < 0 ? place + ring_length() : place);
    }
    for (Index output = 0; output < readings_.cols(); ++output) {
      const double* readings = &readings_(0, output);
      std::array<Lane, kProbedTogether> sums;
      for (Index k = 0; k < kBlock; k += Lane::kWidth) {
        const Lane reading = Lane::load(readings + k);
#pragma GCC unroll 8
        for (Index j = 0; j < kProbedTogether; ++j) {
          sums[j] = multiply_add(Lane::load(signals[j] + k), reading, sums[j]);
        }
      }
      double* means = &correlations_(first, output);
#pragma GCC unroll 8
      for (Index j = 0; j < kProbedTogether; j += Lane::kWidth) {
        multiply_add(Lane::sums(&sums[j]), Lane::all(weight),
                     Lane::load(means + j) * Lane::all(kept))
            .store(means + j);
      }
    }
  }

  const double used = weight * static_cast<double>(used_);
  const double power = signals_.segment(block_start_, kBlock).squaredNorm() / kBlock;
  for (Index i = 0; i < readings_.cols(); ++i) {
    mean_reading_[i] = kept * mean_reading_[i] + weight * readings_.col(i).sum();
  }
  mean_direction_ = kept * mean_direction_ + used * direction_;
  used_share_ = kept * used_share_ + used;
  error_ = kept * kept * error_ + weight * used * power;
  if (!std::isfinite(error_ + correlations_.sum())) forget();

  // z and −z are the same watermark, and must not cancel in the mean.
  direction_ = next_direction;
  if (direction_.dot(mean_direction_) < 0.0) direction_ *= -1.0;
  readings_.setZero();
  block_start_ = block_start_ + kBlock == ring_length() ? 0 : block_start_ + kBlock;
  filled_ = used_ = 0;
}

void EchoProbe::forget() noexcept {
  readings_.setZero();
  correlations_.setZero();
  mean_direction_.setZero();
  mean_reading_.setZero();
  used_ = 0;
  blocks_ = 0;
  used_share_ = error_ = 0.0;
}

}  // namespace physmark::detail
