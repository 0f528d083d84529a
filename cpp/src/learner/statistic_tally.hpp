#pragma once

#include <algorithm>
#include <array>
#include <bit>
#include <cstdint>

#include "learner/recency.hpp"

namespace physmark::detail {

/// A histogram of the statistic that favours recent values, from which `check` reads how often a
/// threshold is passed. The step then needs no threshold, which would be slow to work out.
class StatisticTally {
 public:
  explicit StatisticTally(std::uint64_t memory)
      : memory_(std::max(memory / kBlock, std::uint64_t{1})) {}

  void add(double statistic) noexcept {
    counts_[bin_of(statistic)] += 1.0;
    if (++added_ % kBlock != 0) return;
    const double kept = 1.0 - recency_gain(added_ / kBlock + 1, memory_);
    for (double& count : counts_) count *= kept;
  }

  void forget() noexcept {
    counts_.fill(0.0);
    added_ = 0;
  }

  /// The number of values that it holds, each counted by its weight.
  [[nodiscard]] double total() const {
    double total = 0.0;
    for (const double count : counts_) total += count;
    return total;
  }

  /// The share of them above a positive level.
  [[nodiscard]] double share_above(double level) const {
    const std::size_t bin = bin_of(level);
    double above = 0.0;
    for (std::size_t i = bin + 1; i < kBins; ++i) above += counts_[i];
    const double within = (lower_edge(bin + 1) - level) / (lower_edge(bin + 1) - lower_edge(bin));
    if (bin > 0) above += std::clamp(within, 0.0, 1.0) * counts_[bin];
    return above > 0.0 ? above / total() : 0.0;
  }

  template <class Self, class Archive>
  static void serialize(Self& self, Archive& archive, std::uint64_t steps) {
    archive.integer(self.added_, std::uint64_t{0}, steps);
    archive.numbers(self.counts_);
  }

 private:
  // A bin is a double's exponent and the two bits after it: four bins an octave, from 2⁻¹² to 2¹².
  // The first also takes all below, and the last all above. Part of the checkpoint format.
  static constexpr int kDroppedBits = 50;
  static constexpr std::int64_t kFirstBin = std::bit_cast<std::int64_t>(0x1p-12) >> kDroppedBits;
  static constexpr std::size_t kBins = 96;
  static constexpr std::uint64_t kBlock = 256;  // values between fadings

  static std::size_t bin_of(double value) {
    const std::int64_t bin = (std::bit_cast<std::int64_t>(value) >> kDroppedBits) - kFirstBin;
    return static_cast<std::size_t>(std::clamp<std::int64_t>(bin, 0, kBins - 1));
  }
  static double lower_edge(std::size_t bin) {
    return std::bit_cast<double>((kFirstBin + static_cast<std::int64_t>(bin)) << kDroppedBits);
  }

  std::uint64_t memory_;  // in blocks
  std::uint64_t added_ = 0;
  std::array<double, kBins> counts_{};
};

}  // namespace physmark::detail
