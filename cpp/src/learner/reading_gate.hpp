#pragma once

#include <cmath>
#include <cstdint>
#include <span>
#include <vector>

#include "common/dense.hpp"

namespace physmark::detail {

/// Tells ordinary readings from missing and wild ones, in any units, channel by channel.
///
/// A value is wild if it is 1,000 times both its channel's recent peak and the watermark's size.
/// Wild values that keep coming, and vary, are a real change of scale and are let in. The first
/// few readings have no peak to be compared with: they are let in on trial and judged together.
class ReadingGate {
 public:
  enum class Verdict : std::uint8_t {
    use,
    skip,
    start_over,  // a reading on trial was wild: forget what they taught
  };

  /// Larger values are never used: the sums of their squares would overflow.
  static constexpr double kLargestValue = 1e120;

  static bool is_usable(double value) { return std::abs(value) <= kLargestValue; }

  ReadingGate(Index n_outputs, double watermark_size);

  Verdict judge(std::span<const double> y) noexcept;

  /// Counts a reading that was found bad before it came here.
  void note_skipped() noexcept { ++skipped_; }

  [[nodiscard]] std::uint64_t skipped() const { return skipped_; }

  template <class Self, class Archive>
  static void serialize(Self& self, Archive& archive, std::uint64_t steps) {
    archive.integer(self.skipped_, std::uint64_t{0}, steps);
    archive.integer(self.tried_, Index{0}, kTrialReadings);
    archive.numbers(self.trial_);
    for (auto& channel : self.channels_) {
      archive.number(channel.peak);
      archive.number(channel.last_wild);
      archive.integer(channel.evidence, Index{0}, kEvidenceForNewScale);
    }
  }

 private:
  static constexpr Index kTrialReadings = 8;
  // Longer than a glitch, and too short to matter to the estimates.
  static constexpr Index kEvidenceForNewScale = 16;

  struct Channel {
    double peak = 0.0;  // of recent magnitudes
    double last_wild = 0.0;
    Index evidence = 0;  // for a new scale: up with each wild value, down with each ordinary one
  };

  [[nodiscard]] double limit(double scale) const;
  bool admit(Channel& channel, double magnitude) const;
  Verdict put_on_trial(std::span<const double> y);
  Verdict end_trial();

  double watermark_size_;
  std::vector<Channel> channels_;
  Matrix trial_;  // magnitudes, one reading a row
  Index tried_ = 0;
  std::uint64_t skipped_ = 0;
};

}  // namespace physmark::detail
