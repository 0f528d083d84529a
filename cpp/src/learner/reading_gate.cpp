#include "learner/reading_gate.hpp"

#include <algorithm>
#include <array>
#include <cmath>

namespace physmark::detail {
namespace {

// Far beyond any noise, set-point change or growth in one step.
constexpr double kWildRatio = 1e3;

// The peak follows a fall in scale, by a factor of e in 1,000 readings.
constexpr double kPeakMemory = 0.999;

// A plant that starts from rest shows its scale in the later trial readings. Their median
// withstands two wild ones.
constexpr Index kReferenceReadings = 5;

}  // namespace

ReadingGate::ReadingGate(Index n_outputs, double watermark_size)
    : watermark_size_(watermark_size),
      channels_(static_cast<std::size_t>(n_outputs)),
      trial_(Matrix::Zero(kTrialReadings, n_outputs)) {}

ReadingGate::Verdict ReadingGate::judge(std::span<const double> y) noexcept {
  bool usable = y.size() == channels_.size() && std::all_of(y.begin(), y.end(), is_usable);
  if (usable) {
    if (tried_ < kTrialReadings) return put_on_trial(y);
    for (std::size_t i = 0; i < y.size(); ++i) usable &= admit(channels_[i], std::abs(y[i]));
  }
  if (usable) return Verdict::use;
  ++skipped_;
  return Verdict::skip;
}

// The watermark's size stands in for the scale of a channel that has not moved yet.
double ReadingGate::limit(double scale) const {
  return kWildRatio * std::max(scale, watermark_size_);
}

bool ReadingGate::admit(Channel& channel, double magnitude) const {
  if (magnitude > limit(channel.peak)) {
    // A repeated value is a driver's error code, however long it lasts.
    if (magnitude != channel.last_wild) ++channel.evidence;
    channel.last_wild = magnitude;
    if (channel.evidence < kEvidenceForNewScale) return false;
    channel.evidence = 0;
  }
  if (channel.evidence > 0) --channel.evidence;
  if (magnitude > 0.0) channel.peak = std::max(magnitude, kPeakMemory * channel.peak);
  return true;
}

ReadingGate::Verdict ReadingGate::put_on_trial(std::span<const double> y) {
  for (Index i = 0; i < trial_.cols(); ++i) {
    trial_(tried_, i) = std::abs(y[static_cast<std::size_t>(i)]);
  }
  return ++tried_ < kTrialReadings ? Verdict::use : end_trial();
}

ReadingGate::Verdict ReadingGate::end_trial() {
  std::array<bool, kTrialReadings> wild{};
  for (Index i = 0; i < trial_.cols(); ++i) {
    std::array<double, kReferenceReadings> reference{};
    std::copy_n(&trial_(kTrialReadings - kReferenceReadings, i), kReferenceReadings,
                reference.begin());
    std::sort(reference.begin(), reference.end());
    const double largest = limit(reference[kReferenceReadings / 2]);
    double& peak = channels_[static_cast<std::size_t>(i)].peak;
    for (Index reading = 0; reading < kTrialReadings; ++reading) {
      if (trial_(reading, i) > largest) {
        wild[static_cast<std::size_t>(reading)] = true;
      } else {
        peak = std::max(peak, trial_(reading, i));
      }
    }
  }
  const auto count = static_cast<std::uint64_t>(std::count(wild.begin(), wild.end(), true));
  skipped_ += count;
  return count == 0 ? Verdict::use : Verdict::start_over;
}

}  // namespace physmark::detail
