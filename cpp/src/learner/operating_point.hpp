#pragma once

#include <cstdint>
#include <span>

#include "common/dense.hpp"

namespace physmark::detail {

/// The mean of raw readings, for a learner that takes it off them.
///
/// It starts at the median of the first few, so that one wild value cannot misplace it. A start-up
/// or a new set point would stay in a plain mean, and in the correlations, for very long. So the
/// run is cut into periods, each a quarter as long as the run so far. If the readings before a
/// period lie far outside its own spread, the plant has settled somewhere new: the mean moves
/// there, and the learner is told to start over.
class OperatingPoint {
 public:
  /// No period is longer than `memory`, and the mean forgets at that rate.
  OperatingPoint(Index n_outputs, std::uint64_t memory);

  /// Until it is known, readings go to `collect`, and not to the other two methods.
  [[nodiscard]] bool known() const { return collected_ == kFirstReadings; }
  /// Returns false for a reading with a missing value, which it ignores.
  bool collect(std::span<const double> y) noexcept;

  /// y less the mean, valid until the next call. Empty if y has the wrong size.
  std::span<const double> deviation(std::span<const double> y) noexcept;

  /// Learns from the last deviation. Returns true if the plant has settled somewhere new.
  bool learn() noexcept;

  /// In place of `learn`, moves the mean by this share of a residual.
  void follow(const double* residual, double gain) noexcept {
    for (Index i = 0; i < mean_.size(); ++i) mean_[i] += gain * residual[i];
  }

  /// Starts again from the next readings.
  void forget() noexcept {
    collected_ = 0;
    earlier_.count = period_.count = 0;
  }

  template <class Self, class Archive>
  static void serialize(Self& self, Archive& archive, std::uint64_t steps) {
    archive.integer(self.collected_, Index{0}, kFirstReadings);
    archive.numbers(self.first_readings_);
    archive.numbers(self.mean_);
    archive.integer(self.readings_, std::uint64_t{0}, steps);
    for (auto* moments : {&self.earlier_, &self.period_}) {
      archive.integer(moments->count, std::uint64_t{0}, steps);
      archive.numbers(moments->mean);
      archive.number(moments->variance);
    }
  }

 private:
  static constexpr Index kFirstReadings = 5;  // whose median withstands two wild ones

  struct Moments {
    Vector mean;
    double variance = 0.0;  // summed over the outputs
    std::uint64_t count = 0;
  };

  bool end_period() noexcept;

  std::uint64_t memory_;
  Matrix first_readings_;  // one a row
  Index collected_ = 0;
  std::uint64_t readings_ = 0;  // learned from, over the whole run
  Vector mean_;
  Vector deviation_;
  Moments earlier_;  // of the readings since the last start, up to this period
  Moments period_;
};

}  // namespace physmark::detail
