#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <cstddef>

#include "guard/averages.hpp"
#include "guard/detection/echo.hpp"

namespace physmark::detail {

/// What the sum of earlier terms keeps on each frame (ratio), since terms ten frames apart may be
/// correlated. These three are fitted on the published records.
inline constexpr double kCorrelationFade = 0.9;
/// The variance of the true gain from frame to frame.
inline constexpr double kGainWander = 0.25;
/// A gain, or a change of it, is clear at this many standard errors.
inline constexpr double kClearGainErrors = 3.0;

/// What one frame adds to a least-squares fit of the gain ρ in s = ρ·a + noise.
struct GainSample {
  explicit GainSample(const Echo& echo) {
    // The limit is the same on both sides of zero, so that clipping cannot invent an echo.
    const double limit = 2.0 * echo.expected + kLargestError * std::sqrt(echo.variance);
    // Strong echoes weigh alike, so that a few of them do not dominate the sums.
    const double per_output = echo.expected / (echo.variance + kGainWander * square(echo.expected));
    weight = per_output * echo.expected;
    term = per_output * std::clamp(echo.output, -limit, limit);
  }

  double weight;  // about a²/σ²
  double term;    // that times s/a
};

/// How much of the expected echo came, over readings that the model had not seen, and how sure it
/// is that any did.
class GainEstimate {
 public:
  void add(const Echo& echo, const GainSample& sample) noexcept {
    const auto [weight, term] = sample;
    const Sums added{1.0, weight, term, square(term), term * earlier_, echo.overlap, 1.0};
    for (std::size_t i = 0; i < sums_.size(); ++i) sums_[i] += added[i];
    earlier_ = flushed(kCorrelationFade * (earlier_ + term));
  }
  void add(const Echo& echo) noexcept { add(echo, GainSample(echo)); }
  /// this = keep·this + other, and other = 0.
  void absorb(GainEstimate& other, double keep) noexcept {
    fade(keep);
    for (std::size_t i = 0; i < sums_.size(); ++i) sums_[i] += other.sums_[i];
    other.sums_ = {};
  }
  void take(GainEstimate& other) noexcept { absorb(other, 0.0); }
  void fade(double keep) noexcept {
    for (double& sum : sums_) sum = flushed(keep * sum);
    for (const Sum sum : {squares, products, squared_frames}) sums_[sum] *= keep;
  }
  void clear() noexcept { *this = {}; }

  [[nodiscard]] double steps() const { return sums_[frames]; }
  /// About the inverse variance of the gain.
  [[nodiscard]] double information() const { return sums_[weights]; }
  [[nodiscard]] double gain() const {
    return information() > 0.0 ? sums_[terms] / information() : 0.0;
  }
  /// The part of that which a test may count on.
  [[nodiscard]] double share() const { return std::clamp(gain(), 0.0, 1.0); }
  /// Whether the gain stands `standard_errors` above zero. This assumes nothing of the noise.
  [[nodiscard]] bool shows_echo(double standard_errors) const {
    if (!(sums_[terms] > 0.0 && steps() > 0.0)) return false;
    const double span = (1.0 + kCorrelationFade) / (1.0 - kCorrelationFade);
    const double correlated =
        2.0 * sums_[products] - span * square(sums_[terms] / steps()) * sums_[squared_frames];
    return square(sums_[terms] / standard_errors) > sums_[squares] + std::max(correlated, 0.0);
  }
  [[nodiscard]] double mean_overlap() const {
    return steps() > 0.0 ? sums_[overlaps] / steps() : 1.0;
  }

  template <class Self, class Archive>
  static void serialize(Self& self, Archive& archive) {
    archive.numbers(self.sums_.data(), overlaps);
    if constexpr (Archive::kReading)
      archive.skip(archive.version() == 1 ? 2 : archive.version() < 4 ? 1 : 0);
    archive.numbers(self.sums_.data() + overlaps, self.sums_.size() - overlaps);
  }

 private:
  /// `products` are of each term with the faded sum of the earlier ones.
  enum Sum : std::size_t { frames, weights, terms, squares, products, overlaps, squared_frames };
  using Sums = std::array<double, squared_frames + 1>;

  Sums sums_{};
  double earlier_ = 0.0;
};

}  // namespace physmark::detail
