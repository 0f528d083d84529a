#pragma once

#include <cstdint>
#include <optional>
#include <vector>

#include "common/dense.hpp"
#include "simulation/process.hpp"
#include "simulation/saved_state.hpp"

namespace physmark::detail {

/// False readings on `channels`, and an offset on the inputs, at steps start ≤ k < stop.
struct Attack {
  enum class Kind : std::uint8_t {
    loop,      // the `length` readings from just before the start, over and over
    constant,  // `values`
    twin,      // the readings of a copy of the process
    bias,      // the true reading plus `values`
    scale,     // the true reading times `values`
    delay,     // the true reading of `length` steps before
    none,      // the readings are left to an attack of the user's
  };

  Kind kind = Kind::loop;
  std::int64_t start = 0;
  std::int64_t stop = 0;
  std::vector<Index> channels;
  Index length = 1;
  Vector values;    // one for each sensor
  Vector actuator;  // one for each input
};

/// Carries out an attack. It holds `length` readings, or a copy of the process.
class Attacker {
 public:
  /// `twin` is given for an attack of that kind alone.
  Attacker(Attack attack, Index n_outputs, Index n_inputs, std::optional<Process> twin);

  /// Takes the true readings of a step, and leaves what the operator sees.
  void falsify(std::int64_t step, VectorRef readings);
  /// What the attacker adds to the inputs at this step.
  const Vector& actuator_offset(std::int64_t step) const {
    return is_active(step) ? attack_.actuator : no_input_;
  }

  template <class Self, class Archive>
  static void serialize(Self& self, Archive& archive) {
    serialize_signal(archive, self.recording_);
    if (self.twin_) Process::serialize(*self.twin_, archive);
  }

 private:
  bool is_active(std::int64_t step) const { return attack_.start <= step && step < attack_.stop; }
  void forge(std::int64_t elapsed, ConstVectorRef readings);

  Attack attack_;
  Matrix recording_;
  std::optional<Process> twin_;
  Vector forged_;  // for every sensor, attacked or not
  Vector no_input_;
};

}  // namespace physmark::detail
