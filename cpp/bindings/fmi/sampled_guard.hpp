#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

#include "fmi2.hpp"
#include "guard/engine.hpp"
#include "sample_clock.hpp"

namespace physmark::fmi {

/// A guard as a block with inputs and outputs, which are held between samples.
///
/// The value references count from 0 through y[1…m], acknowledge, watermark[1…p], status, score
/// and channel_status[1…m], as in the model description. One that is not of the type asked for
/// throws std::invalid_argument.
class SampledGuard {
 public:
  SampledGuard(detail::GuardEngine guard, double period);

  /// Returns the number of sampling instants in the step.
  std::uint64_t advance(double time, double step);

  [[nodiscard]] double real(ValueReference reference) const;
  [[nodiscard]] int integer(ValueReference reference) const;
  [[nodiscard]] int boolean(ValueReference reference) const;
  void set_real(ValueReference reference, double value);
  void set_boolean(ValueReference reference, int value);

 private:
  [[nodiscard]] std::size_t acknowledge_reference() const { return y_.size(); }
  [[nodiscard]] std::size_t first_watermark_reference() const { return y_.size() + 1; }
  [[nodiscard]] std::size_t status_reference() const { return y_.size() + 1 + watermark_.size(); }
  [[nodiscard]] std::size_t score_reference() const { return status_reference() + 1; }
  [[nodiscard]] std::size_t first_channel_reference() const { return status_reference() + 2; }

  detail::GuardEngine guard_;
  SampleClock clock_;
  std::vector<double> y_;
  std::vector<double> watermark_;
  bool acknowledge_ = false;
  bool acknowledge_at_last_step_ = false;
};

/// Throws for a reference that is no `kind`, such as "Real input".
[[noreturn]] void refuse_reference(ValueReference reference, const char* kind);

}  // namespace physmark::fmi
