#include "learner/echo_probe.hpp"

#include <algorithm>
#include <cmath>

#include "learner/recency.hpp"

namespace physmark::detail {
namespace {

// The probe reaches at least this many steps back.
constexpr Index kLeastReach = 4096;

// The lags and outputs whose sums are in registers together.
constexpr Index kProbedLags = 4;
constexpr Index kProbedOutputs = 3;
static_assert(EchoProbe::kLags % kProbedLags == 0);

/// For each of `kOutputs` adjacent outputs and each signal: mean ← kept·mean + weight·(the dot
/// product of the signal with the output's block of readings).
template <Index kOutputs>
void blend_products(const std::array<const double*, kProbedLags>& signals, const double* readings,
                    double kept, double weight, double* means) {
  std::array<std::array<Lane, kProbedLags>, kOutputs> sums;
  for (Index k = 0; k < EchoProbe::kBlock; k += Lane::kWidth) {
#pragma GCC unroll 4
    for (Index j = 0; j < kProbedLags; ++j) {
      const Lane signal = Lane::load(signals[j] + k);
#pragma GCC unroll 4
      for (Index i = 0; i < kOutputs; ++i) {
        sums[i][j] =
            multiply_add(signal, Lane::load(readings + i * EchoProbe::kBlock + k), sums[i][j]);
      }
    }
  }
#pragma GCC unroll 4
  for (Index i = 0; i < kOutputs; ++i) {
#pragma GCC unroll 4
    for (Index j = 0; j < kProbedLags; j += Lane::kWidth) {
      double* mean = means + i * EchoProbe::kLags + j;
      multiply_add(Lane::sums(&sums[i][j]), Lane::all(weight), Lane::load(mean) * Lane::all(kept))
          .store(mean);
    }
  }
}

Index reach_for(const LearnerSettings& settings) {
  constexpr Index kAutomaticReachInLags = 4;
  if (!settings.long_horizon) return kLeastReach;
  const Index in_lags = settings.paper ? LearnerSettings::kHistoryInLags : kAutomaticReachInLags;
  return std::max(kLeastReach, in_lags * settings.lags);
}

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
    : lags_(spaced_lags(reach_for(settings))),
      memory_(std::max(settings.memory / kBlock, std::uint64_t{1})),
      signals_(Vector::Zero((lags_[kLags - 1] / kBlock + 3) * kBlock)),
      readings_(Matrix::Zero(kBlock, settings.n_outputs)),
      direction_(Vector::Zero(settings.n_inputs)),
      correlations_(Matrix::Zero(kLags, settings.n_outputs)),
      mean_direction_(direction_),
      mean_reading_(Vector::Zero(settings.n_outputs)) {}

void EchoProbe::end_block(const double* next_direction) noexcept {
  if (block_start_ == 0) signals_.tail(kBlock) = signals_.head(kBlock);
  const double gain = recency_gain(++blocks_, memory_);
  const double kept = 1.0 - gain;
  const double weight = gain / kBlock;  // of one step

  static constexpr std::array kBlends{&blend_products<1>, &blend_products<2>,
                                      &blend_products<kProbedOutputs>};
  for (Index first = 0; first < kLags; first += kProbedLags) {
    std::array<const double*, kProbedLags> signals{};
    for (Index j = 0; j < kProbedLags; ++j) {
      const Index place = block_start_ - lags_[first + j];
      signals[j] = signals_.data() + (place < 0 ? place + ring_length() : place);
    }
    for (Index output = 0; output < readings_.cols(); output += kProbedOutputs) {
      kBlends[std::min(kProbedOutputs, readings_.cols() - output) - 1](
          signals, &readings_(0, output), kept, weight, &correlations_(first, output));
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
  direction_ = Eigen::Map<const Vector>(next_direction, direction_.size());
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
