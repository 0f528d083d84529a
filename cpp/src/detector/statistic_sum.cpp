#include "detector/statistic_sum.hpp"

#include <algorithm>
#include <bit>
#include <cmath>
#include <limits>

#include "common/checkpoint.hpp"
#include "detector/saved_state.hpp"

namespace physmark::detail {
namespace {

// The drift's distance above the mean, in standard deviations: the usual choice for a CUSUM chart.
constexpr double kDriftMargin = 0.5;
// Values before the first drift. The mean of their later half errs by half of the margin.
constexpr std::uint64_t kFewestForDrift = 32;

}  // namespace

StatisticSum::StatisticSum(std::optional<double> drift)
    : learns_(!drift), drift_(drift.value_or(std::numeric_limits<double>::quiet_NaN())) {}

void StatisticSum::add(double statistic) noexcept {
  if (const double next = sum_ + (statistic - drift_); !std::isnan(next)) {
    sum_ = std::min(std::numeric_limits<double>::max(), std::max(0.0, next));
  }
  if (learns_ && std::isfinite(statistic)) learn_drift(statistic);
}

void StatisticSum::learn_drift(double statistic) noexcept {
  const auto recent = static_cast<double>(count_ + 1 - std::bit_floor(count_));
  const double error = statistic - mean_;
  mean_ += error / recent;
  scatter_ += error * (statistic - mean_);
  if (!std::has_single_bit(++count_)) return;
  if (count_ >= kFewestForDrift) drift_ = mean_ + kDriftMargin * std::sqrt(scatter_ / (recent - 1));
  mean_ = scatter_ = 0;
}

template <class Self, class Archive>
void StatisticSum::serialize(Self& self, Archive& archive) {
  archive.flag(self.learns_);
  serialize_value(archive, self.drift_);
  archive.number(self.sum_);
  archive.integer(self.count_, std::uint64_t{0}, std::numeric_limits<std::int64_t>::max());
  serialize_value(archive, self.mean_);
  serialize_value(archive, self.scatter_);
}

std::vector<std::byte> StatisticSum::save_state() const {
  CheckpointWriter writer(CheckpointKind::detector);
  serialize(*this, writer);
  return writer.finish();
}

void StatisticSum::restore_state(std::span<const std::byte> bytes) {
  CheckpointReader reader(bytes, CheckpointKind::detector);
  serialize(*this, reader);
  reader.finish();
}

}  // namespace physmark::detail
