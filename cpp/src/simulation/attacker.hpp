#pragma once

#include <cstdint>
#include <optional>
#include <vector>

#include "common/dense.hpp"
#include "common/random_source.hpp"
#include "detector/linear_system.hpp"
#include "detector/saved_state.hpp"
#include "simulation/interruption.hpp"
#include "simulation/process.hpp"

namespace physmark::detail {

/// False readings on `channels`, and an offset on the inputs, at steps start ≤ k < stop.
struct Attack {
  enum class Kind : std::uint8_t {
    loop,           // the `length` readings from just before the start, over and over
    constant,       // `values`
    twin,           // the readings of a copy of the process
    bias,           // the true reading plus `values`
    scale,          // the true reading times `values`
    delay,          // the true reading of `length` steps before
    none,           // the readings are left to an attack of the user's
    ramp,           // the true reading plus `values` times the steps since the start
    noise,          // the true reading plus `values` times standard normals
    covert,         // the true reading less the plant's response to the actuator's offset
    zero_dynamics,  // the true reading, which does not show the inputs of `mode`
  };

  /// A motion of the plant with the state X s and the input G s, where s_{k+1} = Z s_k and the
  /// first s is [1; 0].
  struct Mode {
    Matrix states, inputs, growth;  // X, G and Z
  };

  Kind kind = Kind::loop;
  std::int64_t start = 0;
  std::int64_t stop = 0;
  std::vector<Index> channels;
  Index length = 1;
  Vector values;    // one for each sensor
  Vector actuator;  // one for each input
  Mode mode;        // for `zero_dynamics` alone
};

/// Carries out an attack. It holds `length` readings, or a copy of the process or of its plant.
///
/// A covert or a zero-dynamics attack causes a motion that `channels` do not show, and that may
/// grow without bound. Were it part of the process's state, its rounding errors would soon pass the
/// noise and give the attack away. So the attacker keeps that hidden motion, and the plant's true
/// state is the sum of the two.
class Attacker {
 public:
  /// `process` is empty for a user's loop. `seed` is for the attacker's own noise.
  Attacker(Attack attack, Index n_outputs, Index n_inputs, const std::optional<Process>& process,
           std::uint64_t seed);

  /// Puts a twin in its steady state.
  void warm_up(Interruption& interruption);
  bool is_active(std::int64_t step) const { return attack_.start <= step && step < attack_.stop; }

  /// Call it before the process is sensed. A hidden motion leaves the process at the attack's
  /// start, and joins it again at the stop.
  void prepare(std::int64_t step, Process& process);
  /// Adds the hidden motion to the process's state.
  void release(Process& process);
  /// Takes the process's reading in both vectors. Leaves the true one, and the one that is seen.
  void falsify(std::int64_t step, VectorRef reading, VectorRef seen);

  /// What the attacker adds to the inputs while it is active.
  const Vector& actuator_offset() const { return attack_.actuator; }
  /// Takes an active step's offset. Leaves the part that drives the process, and returns the input
  /// that drives the hidden motion.
  const Vector& drive_hidden_motion(VectorRef offset);
  /// The plant with the hidden motion alone, for the two kinds that have one.
  const std::optional<LinearSystem>& hidden_motion() const { return hidden_; }

  template <class Self, class Archive>
  static void serialize(Self& self, Archive& archive) {
    serialize_signal(archive, self.recording_);
    if (self.twin_) Process::serialize(*self.twin_, archive);
    if (self.random_) self.random_->serialize(archive);
    if (self.hidden_) serialize_signal(archive, self.hidden_->state());
    serialize_signal(archive, self.mode_state_);
  }

 private:
  bool fits(Index n_outputs, Index n_inputs, const std::optional<Process>& process) const;
  void forge(std::int64_t elapsed, ConstVectorRef readings);
  void add_hidden_motion(VectorRef reading);

  Attack attack_;
  Matrix recording_;
  std::optional<Process> twin_;
  std::optional<RandomSource> random_;
  std::optional<LinearSystem> hidden_;
  Vector mode_state_;  // s
  Vector forged_;      // for every sensor, attacked or not
  Vector hidden_reading_, hidden_input_, no_input_;
};

}  // namespace physmark::detail
