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
/// A value reference that is not of the type asked for throws std::invalid_argument.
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
  /// The value references count from 0 through each of these, as in the model description. That may
  /// end at `channel_status`.
  enum class Signal : std::uint8_t {
    y,
    acknowledge,
    watermark,
    status,
    score,
    channel_status,
    pause,
    amplitude,
    command,
    setpoints,
    operating_point,
    reason,
    expected_delay,
    channel_reason,
    echo_ratio,
    watermark_rms,
    watermark_travel,
    none,
  };
  struct Variable {
    Signal signal;
    std::size_t index;
  };

  [[nodiscard]] std::size_t size_of(Signal signal) const;
  [[nodiscard]] Variable find(ValueReference reference) const;
  void apply_amplitude();

  detail::GuardEngine guard_;
  SampleClock clock_;
  std::vector<double> y_;
  std::vector<double> watermark_;
  bool acknowledge_ = false;
  bool acknowledge_at_last_step_ = false;

  std::vector<double> amplitude_;  // an entry that is not positive leaves the guard's own
  std::vector<double> new_amplitude_;
  bool amplitude_changed_ = false;
  std::vector<double> command_;
  std::vector<double> setpoints_;
  std::vector<double> operating_point_;
  bool has_operating_point_;  // once it has left its start value of zero, if not before
};

/// Throws for a reference that is no `kind`, such as "Real input".
[[noreturn]] void refuse_reference(ValueReference reference, const char* kind);

}  // namespace physmark::fmi
