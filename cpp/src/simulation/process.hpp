#pragma once

#include <cstdint>
#include <optional>

#include "common/dense.hpp"
#include "common/random_source.hpp"
#include "detector/linear_system.hpp"

namespace physmark::detail {

/// An LQG controller. `predictor` holds the predicted state x̄, in the plant's coordinates. Its
/// inputs are [u + φ; ν] and its outputs [C x̄; L x̄], where ν = y − C x̄ and u = L x̄ + M ν.
struct Controller {
  LinearSystem predictor;
  Matrix innovation_gain;  // M
};

/// A noisy plant and its controller, if it has one. Each step calls sense, decide and actuate.
///
/// The noise is [w_k; v_k] = N e_k, with e standard normal. In innovations form e has only m
/// entries, and a step costs n·(2m + p + 3) multiply-adds.
class Process {
 public:
  /// `noise_gain` is N. The first state is `initial_spread` times standard normals.
  Process(LinearSystem plant, Matrix noise_gain, Matrix initial_spread,
          std::optional<Controller> controller);

  Index n_outputs() const { return plant_.n_outputs(); }
  Index n_inputs() const { return plant_.n_inputs(); }
  bool controlled() const { return controller_.has_value(); }

  /// Takes future noise from another stream.
  void reseed(std::uint64_t seed, Stream stream);
  /// Draws a state from the steady distribution.
  void restart();

  /// Returns the true y_k.
  const Vector& sense();
  /// Returns u_k, from the readings that the controller is shown.
  const Vector& decide(ConstVectorRef seen);
  /// Applies u_k + φ_k, and returns it.
  const Vector& actuate(ConstVectorRef watermark);

 private:
  // Noise is made for this many steps at once, so that N is read from memory once for them all.
  static constexpr Index kNoiseSteps = 32;

  LinearSystem plant_;
  Matrix noise_gain_, initial_spread_;
  std::optional<Controller> controller_;
  RandomSource random_;
  Matrix normals_, noise_;
  Index noise_column_ = kNoiseSteps;
  Vector reading_, control_, input_, prediction_, predictor_input_;
};

}  // namespace physmark::detail
