#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <span>
#include <vector>

namespace physmark::detail {

/// Page's cumulative sum of another test's statistic g: sum ← max(0, sum + g − drift).
///
/// If no drift is given, it is learned: the mean of g plus half its standard deviation. Each time
/// that the number of values has doubled, the drift is taken afresh from their later half. So the
/// wild first values of a test that is itself learning are forgotten. Until there is a drift, the
/// sum stays at zero.
class StatisticSum {
 public:
  explicit StatisticSum(std::optional<double> drift);

  /// A NaN, which stands for a missing reading, changes nothing.
  void add(double statistic) noexcept;
  void reset() noexcept { sum_ = 0; }

  double statistic() const { return sum_; }
  /// NaN until one is learned.
  double drift() const { return drift_; }

  std::vector<std::byte> save_state() const;
  void restore_state(std::span<const std::byte> bytes);

 private:
  void learn_drift(double statistic) noexcept;

  template <class Self, class Archive>
  static void serialize(Self& self, Archive& archive);

  bool learns_;
  double drift_;
  double sum_ = 0;
  std::uint64_t count_ = 0;        // of the finite values learned from
  double mean_ = 0, scatter_ = 0;  // of those since the count was a power of two
};

}  // namespace physmark::detail
