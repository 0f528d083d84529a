#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <optional>

#include "guard/averages.hpp"
#include "guard/detection/cusum.hpp"
#include "guard/detection/tracker.hpp"

namespace physmark::detail {

/// What a change of latency costs, as a share of the threshold. A lower cost slows the alarm, and a
/// higher one lets a real change raise it. These three are fitted on both.
inline constexpr double kLatencyCost = 0.7;
/// The most that one frame counts for another latency, as a share of the threshold. A replay's old
/// echo matches a strong one by luck on every other frame.
inline constexpr double kLuckyMatch = 0.08;
/// The error of a shifted echo, over its size: in a closed loop a latency changes its shape too.
inline constexpr double kShapeError = 0.3;

/// The share of the threshold from which the other latencies are tried. A healthy score is above it
/// on a few frames in a hundred.
inline constexpr double kRisingShare = 1.0 / 8;

/// Whether the readings have begun to come a sample sooner or later, or now one way and now the
/// other, which counts as half a sample.
///
/// Each latency has a score of its own, of no echo against an echo at that latency. It is never
/// more than the cost of a change above the CUSUM's score. The alarm needs all at the threshold.
class LatencyTest {
 public:
  /// Takes a frame that has moved the `test` on from the score `before`. `gain` of the echo is
  /// enough.
  void add(const Cusum& test, double before, const Tracker& trusted, double gain) noexcept {
    const double threshold = test.threshold();
    // In a burst any echo is matched by luck, which must not count as much as a miss does.
    const double calmness = std::min(
        kBurstVarianceRatio * trusted.noise().usual() / trusted.echo().nominal_variance, 1.0);
    const double mismatch =
        square(kShapeError * gain) * trusted.model().echo_energy * trusted.strength();
    const auto evidence_of = [calmness, mismatch](const FilterOutput& at) {
      const double ratio = at.expected * (0.5 * at.expected - at.output) / (at.variance + mismatch);
      return std::max(ratio, calmness * ratio);
    };
    const FilterOutput in_use = trusted.filter_at(trusted.lateness(), gain);
    // A score that stays at zero does not show how well the latency in use has done.
    const double unseen = test.score() > 0.0 ? 0.0 : std::min(before + evidence_of(in_use), 0.0);
    // More than the expected echo would favour whichever latency expects most.
    const double least =
        unseen < 0.0 && in_use.output > in_use.expected ? 0.0 : -kLuckyMatch * threshold;
    const double most = std::min(threshold / kFewestSteps, trusted.echo().most_evidence);
    in_use_.add(in_use);
    // Under a long hold a sample is a small part of a frame. Its echo may move by more than that.
    const double reach = std::min(1.0, 2.0 / test.design().hold);
    excuse_ = -kInfinity;
    lead_ = 0.0;
    for (Rival& rival : rivals_) {
      const double lateness = rival.frames * reach;
      if (lateness == trusted.lateness()) continue;
      const FilterOutput filtered = trusted.filter_at(lateness, gain);
      const double evidence = std::max(evidence_of(filtered) - unseen, least);
      rival.lead = std::max(0.0, rival.lead + test.score() - before - std::min(evidence, most));
      lead_ = std::max(lead_, rival.lead);
      // An echo that is spread over two frames is weaker, and a replay is slower to refute it.
      rival.fit.add(filtered);
      const double share =
          rival.fit.energy < in_use_.energy ? rival.fit.energy / in_use_.energy : 1.0;
      const double excuse = rival.lead - (1.0 - (1.0 - kLatencyCost) * share) * threshold;
      // An echo that has only grown weaker is nearer in size to a weaker one, but not in shape.
      if (excuse > excuse_)
        best_ = rival.fit.match() > in_use_.match() ? std::optional(lateness) : std::nullopt;
      excuse_ = std::max(excuse_, excuse);
    }
  }
  /// Holds back a `test` that has reached its threshold, if some latency's score has not, or
  /// `anyway`. True if so.
  bool excuses(Cusum& test, bool anyway) noexcept {
    const double before = test.score();
    if (!anyway && !(before - excuse_ < test.threshold())) return false;
    test.hold_back();
    for (Rival& rival : rivals_) rival.lead = std::max(0.0, rival.lead + test.score() - before);
    excuse_ += test.score() - before;
    return true;
  }

  /// The most that any latency has gained on the one in use.
  [[nodiscard]] double lead() const { return lead_; }
  /// Whether one has the lowest score.
  [[nodiscard]] bool likely() const { return excuse_ > 0.0; }
  /// A lateness whose score is at zero, and whose lead is as unlikely by chance as an alarm.
  [[nodiscard]] std::optional<double> found(const Cusum& test) const {
    const double least = std::max(test.score(), (1.0 - kLatencyCost) * test.threshold());
    return excuse_ > least ? best_ : std::nullopt;
  }

 private:
  /// Recent means of a² and a·s, at one latency.
  struct Fit {
    void add(const FilterOutput& at) noexcept {
      exponential_average(energy, square(at.expected), kMeanRate);
      exponential_average(product, at.expected * at.output, kMeanRate);
    }
    [[nodiscard]] double match() const { return product / std::sqrt(energy); }

    double energy = 0.0;
    double product = 0.0;
  };
  struct Rival {
    double frames;      // later than in the model's rows
    double lead = 0.0;  // how far its score is under the most that it may be
    Fit fit{};
  };

  std::array<Rival, 5> rivals_{{{-1.0}, {-0.5}, {0.0}, {0.5}, {1.0}}};
  Fit in_use_;
  double excuse_ = 0.0;         // how far the lowest score is under the CUSUM's
  std::optional<double> best_;  // the lateness that has it, in frames
  double lead_ = 0.0;
};

}  // namespace physmark::detail
