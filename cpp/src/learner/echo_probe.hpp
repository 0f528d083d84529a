#pragma once

#include <array>
#include <cstdint>

#include "common/padded_matrix.hpp"
#include "learner/settings.hpp"

namespace physmark::detail {

/// Measures the plant's response to the watermark's direction at a few lags, spaced by logarithm
/// far beyond those that the model is fitted to. It serves `check` alone, and shapes no estimate.
///
/// For a direction d, the signal s = dᵀU⁻¹φ has E[y_t s_(t−τ−1)] = H_τ d. Here d is z as it was at
/// the start of each block of steps. The means favour recent blocks. A step costs kLags·m
/// multiply-adds.
class EchoProbe {
 public:
  // These two, and the choice of lags, are part of the checkpoint format.
  static constexpr Index kLags = 48;
  static constexpr Index kBlock = 64;  // steps

  explicit EchoProbe(const LearnerSettings& settings);

  /// Each step calls this, unless its reading is skipped, and then `add_watermark`.
  void add_reading(const PaddedMatrix& reading) noexcept {
    for (Index i = 0; i < readings_.cols(); ++i) readings_(filled_, i) = reading(i, 0);
    ++used_;
  }

  /// Takes z, and U⁻¹φ for the φ that was just drawn.
  void add_watermark(const double* direction, const double* weighted) noexcept {
    if (++filled_ == kBlock) end_block(direction);
    double signal = 0.0;
    for (Index i = 0; i < direction_.size(); ++i) signal += direction_[i] * weighted[i];
    signals_[block_start_ + filled_] = signal;
  }

  /// Whether the last `add_watermark` did the work of a whole block.
  [[nodiscard]] bool ended_block() const { return filled_ == 0; }

  void forget() noexcept;

  /// τ for each column of `responses`, and after them the end of the last one's stretch.
  [[nodiscard]] const std::array<Index, kLags + 1>& lags() const { return lags_; }

  /// The rest may be read only if this is true.
  [[nodiscard]] bool has_data() const { return used_share_ > 0.0; }
  /// H_τ d̄, in a column for each lag.
  [[nodiscard]] Matrix responses() const { return correlations_.transpose() / used_share_; }
  /// d̄, the mean of the directions.
  [[nodiscard]] Vector direction() const { return mean_direction_ / used_share_; }
  /// The error of a column of `responses` has this multiple of the readings' covariance.
  [[nodiscard]] double error() const { return error_ / (used_share_ * used_share_); }
  [[nodiscard]] Vector mean_reading() const { return mean_reading_ / used_share_; }

  template <class Self, class Archive>
  static void serialize(Self& self, Archive& archive, std::uint64_t steps) {
    archive.integer(self.blocks_, std::uint64_t{0}, steps);
    archive.integer(self.block_start_, Index{0}, self.ring_length() - kBlock);
    archive.integer(self.filled_, Index{0}, kBlock - 1);
    archive.integer(self.used_, Index{0}, self.filled_);
    archive.require(self.block_start_ % kBlock == 0, "the probe's block is out of step");
    archive.numbers(self.signals_);
    archive.numbers(self.readings_);
    archive.numbers(self.direction_);
    archive.numbers(self.correlations_);
    archive.numbers(self.mean_direction_);
    archive.numbers(self.mean_reading_);
    archive.number(self.used_share_);
    archive.number(self.error_);
  }

 private:
  [[nodiscard]] Index ring_length() const { return signals_.size() - kBlock; }
  void end_block(const double* next_direction) noexcept;

  std::array<Index, kLags + 1> lags_;
  std::uint64_t memory_;  // in blocks

  // s, in a ring of whole blocks, each in the place of the reading after it. The first block is
  // repeated at the end, so that a block's worth can be read from any place.
  Vector signals_;
  Matrix readings_;  // of this block, in a column for each output; zero for one that was skipped
  Vector direction_;
  Index block_start_ = 0;  // in the ring
  Index filled_ = 0;       // steps of this block
  Index used_ = 0;         // those that had a reading
  std::uint64_t blocks_ = 0;

  // Means over steps, those without a reading included.
  Matrix correlations_;
  Vector mean_direction_;
  Vector mean_reading_;
  double used_share_ = 0.0;
  double error_ = 0.0;
};

}  // namespace physmark::detail
