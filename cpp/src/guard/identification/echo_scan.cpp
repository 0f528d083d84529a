#include "guard/identification/echo_scan.hpp"

#include <algorithm>
#include <cmath>

#include "guard/averages.hpp"

namespace physmark::detail {
namespace {

/// Pairs of a sensor and an input that are scanned at once. Derived: they cost a tenth of a step.
/// Checkpoints depend on it.
constexpr Index kMostScannedPairs = 512;
/// What each lag's z² must exceed to add to an arrival. Derived with kScanSurprise.
constexpr double kLagPenalty = 3.0;
/// The clip of a reading's innovation, in standard deviations. Derived: it keeps 96% of a weak
/// echo, and holds the variance of z to 3 however the two signals' sizes go together.
constexpr double kScanClip = 1.5;
/// The fewest frames for an arrival. Derived: z is then near normal.
constexpr double kLeastScan = 32.0;
/// The frames after which a scan starts afresh. Derived: enough to find an echo that could be
/// caught in 20,000.
constexpr double kScanMemory = 32768.0;
/// The frames of one turn, where sensors take turns. Derived: enough for an echo that could be
/// caught in 2,500.
constexpr double kScanTurn = 4096.0;

using Octet = Eigen::Array<float, kBatch, 1>;

}  // namespace

EchoScan::EchoScan(Index n_outputs, Index n_inputs, Index most_lags)
    : n_outputs_(n_outputs),
      n_inputs_(n_inputs),
      group_(std::clamp<Index>(kMostScannedPairs / n_inputs, 1, n_outputs)),
      lags_(most_lags),
      whiteners_(static_cast<std::size_t>(group_ + n_inputs)),
      readings_(Floats::Zero(2 * kBatch, group_)),
      watermarks_(Floats::Zero(stripe(kBatch) + 2 * kBatch, n_inputs)),
      sums_(Floats::Zero(stripe(kBatch), group_ * n_inputs)),
      energy_(Vector::Zero(group_ + n_inputs)),
      arrivals_(static_cast<std::size_t>(n_inputs)),
      runs_(arrivals_) {}

void EchoScan::restart(Index lags) noexcept {
  lags_ = lags;
  std::fill(whiteners_.begin(), whiteners_.end(), Lattice{});
  readings_.setZero();
  energy_.setZero();
  frames_ = 0.0;
  slot_ = 0;
  until_reading_ = 1;
}

double EchoScan::tour() const {
  const Index turns = (n_outputs_ + group_ - 1) / group_;
  return kScanTurn * static_cast<double>(turns);
}

bool EchoScan::add(std::span<const double> signals) noexcept {
  record(signals);
  correlate();
  const bool reading = until_reading_ == 0 && frames_ >= kLeastScan;
  if (reading) read();
  if (++slot_ < kBatch) return false;
  end_batch();
  return reading && frames_ > 0.0 && sensor() < n_outputs_;
}

void EchoScan::record(std::span<const double> signals) noexcept {
  const auto innovation = [&](Index whitener, Index signal, double limit) {
    const double value = whiteners_[static_cast<std::size_t>(whitener)].whiten(
        signals[static_cast<std::size_t>(signal)]);
    const double clipped = std::abs(value) < 1e-9 ? 0.0 : std::clamp(value, -limit, limit);
    energy_[whitener] += square(clipped);
    return static_cast<float>(clipped);
  };
  for (Index i = 0; i < group_; ++i) {
    const bool exists = first_sensor_ + i < n_outputs_;
    readings_(kBatch - 1 - slot_, i) = exists ? innovation(i, first_sensor_ + i, kScanClip) : 0.0F;
  }
  for (Index j = 0; j < n_inputs_; ++j) {
    watermarks_(kBatch - 1 - slot_, j) = innovation(group_ + j, n_outputs_ + j, kJumpTolerance);
  }
}

void EchoScan::correlate() noexcept {
  const Index octets = stripe(kBatch) / kBatch;
  const Index all = octets * sums_.cols();
  Index next = all * slot_ / kBatch;
  for (const Index end = all * (slot_ + 1) / kBatch; next < end;) {
    const Index pair = next / octets;
    const Octet batch = readings_.col(pair / n_inputs_).tail<kBatch>();
    const float* watermarks = &watermarks_(kBatch, pair % n_inputs_);
    float* sums = &sums_(0, pair);
    for (Index lag = next % octets * kBatch; lag < lags_ && next < end; lag += kBatch, ++next) {
      Octet sum = frames_ > 0.0 ? Octet(Octet::Map(sums + lag)) : Octet::Zero();
#pragma GCC unroll 8
      for (Index r = 0; r < kBatch; ++r) sum += batch[r] * Octet::Map(watermarks + lag + r);
      Octet::Map(sums + lag) = sum;
    }
  }
}

void EchoScan::end_batch() noexcept {
  slot_ = 0;
  // One batch down. What passes into the next column is overwritten before it is read.
  for (Floats* history : {&readings_, &watermarks_}) {
    for (float* to = history->data() + history->size() - kBatch; to > history->data();
         to -= kBatch) {
      Octet::Map(to) = Octet::Map(to - kBatch);
    }
  }
  frames_ += kBatch;
  // Every other batch reads the sums, and fewer once they change more slowly.
  until_reading_ =
      until_reading_ > 0 ? until_reading_ - 1 : 1 + static_cast<Index>(frames_ / kScanTurn);
  if (until_reading_ == 0) read_sensor_ = (read_sensor_ + 1) % group_;
  if (frames_ < (group_ < n_outputs_ ? kScanTurn : kScanMemory)) return;
  first_sensor_ = first_sensor_ + group_ < n_outputs_ ? first_sensor_ + group_ : 0;
  restart(lags_);
}

double EchoScan::scale(Index input) const {
  const double energies = energy_[read_sensor_] * energy_[group_ + input];
  return energies > 0.0 ? frames_ / energies : 0.0;
}

void EchoScan::read() noexcept {
  const Index end = std::min(stripe(slot_ + 1), lags_);
  for (Index j = 0; j < n_inputs_; ++j) {
    Arrival& best = arrivals_[static_cast<std::size_t>(j)];
    Arrival run = slot_ == 0 ? Arrival{} : runs_[static_cast<std::size_t>(j)];
    if (slot_ == 0) best = {};
    const double to_z = scale(j);
    const float* sums = &sums_(0, read_sensor_ * n_inputs_ + j);
    for (Index lag = stripe(slot_); lag < end; ++lag) {
      const double z_squared = to_z * square(sums[lag]);
      if (run.evidence <= 0.0) {
        if (z_squared < kLagPenalty) continue;
        run = {.onset = lag};
      }
      run.evidence += z_squared - kLagPenalty;
      run.share += z_squared - 1.0;
      if (run.evidence > best.evidence) best = run;
    }
    runs_[static_cast<std::size_t>(j)] = run;
    if (slot_ < kBatch - 1) continue;
    const auto looks = static_cast<double>(lags_ * n_outputs_ * n_inputs_);
    best.evidence /= kScanSurprise + 2.0 * std::log(looks);
    best.share /= frames_;
  }
}

double EchoScan::share(Index input, Index first_lag, Index count) const {
  count = std::clamp<Index>(lags_ - first_lag, 0, count);
  if (count == 0) return 0.0;
  const auto sums = sums_.col(read_sensor_ * n_inputs_ + input).segment(first_lag, count);
  return std::max(0.0, scale(input) * sums.squaredNorm() - static_cast<double>(count)) / frames_;
}

}  // namespace physmark::detail
