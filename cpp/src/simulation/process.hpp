#pragma once

#include <cstdint>
#include <optional>

#include "common/checkpoint.hpp"
#include "common/dense.hpp"
#include "common/random_source.hpp"
#include "detector/linear_system.hpp"
#include "detector/saved_state.hpp"
#include "simulation/interruption.hpp"

namespace physmark::detail {

/// An LQG controller. `predictor` holds the predicted state x̄, in the plant's coordinates. Its
/// inputs are [u + φ; ν] and its outputs [C x̄; L x̄], where ν = y − C x̄ and u = L x̄ + M ν.
struct Controller {
  LinearSystem predictor;
  Matrix innovation_gain;  // M
};

/// A noisy plant and its controller, if it has one. Each step calls sense, decide and actuate.
///
/// A dense plant's noise is [w_k; v_k] = N e_k, with e standard normal. In innovations form e has
/// only m entries, and a step costs n·(2m + p + 3) multiply-adds. A sparse plant has v_k = N e_k,
/// and w_k = F f_k with a sparse F and other standard normals f.
// NOLINTNEXTLINE(bugprone-exception-escape): a move copies the random source, and is not noexcept
class Process {
 public:
  /// A dense plant. `noise_gain` is N. The first state is `initial_spread` times standard normals.
  Process(LinearSystem plant, Matrix noise_gain, Matrix initial_spread,
          std::optional<Controller> controller);
  /// A sparse plant, with N and F. It reaches its steady state by `run_in_steps` steps from rest.
  Process(LinearSystem plant, Matrix noise_gain, const SparseMatrix& state_noise_gain,
          std::int64_t run_in_steps);

  Index n_outputs() const { return plant_.n_outputs(); }
  Index n_inputs() const { return plant_.n_inputs(); }
  bool controlled() const { return controller_.has_value(); }

  /// The plant alone, in its true state.
  const LinearSystem& plant() const { return plant_; }
  /// Adds to the plant's state, behind the controller's back.
  void displace(ConstVectorRef change) { plant_.state() += change; }

  /// Takes future noise from another stream.
  void reseed(std::uint64_t seed, Stream stream);
  /// Draws a state from the steady distribution.
  void restart(Interruption& interruption);

  /// Returns the true y_k.
  const Vector& sense();
  /// Returns u_k, from the readings that the controller is shown.
  const Vector& decide(ConstVectorRef seen);
  /// Applies u_k + φ_k + `offset`, and returns it. The controller does not know of the offset.
  const Vector& actuate(ConstVectorRef watermark, ConstVectorRef offset);

  /// What changes from step to step. The source's stream is not included.
  template <class Self, class Archive>
  static void serialize(Self& self, Archive& archive) {
    serialize_signal(archive, self.plant_.state());
    if (self.controller_) serialize_signal(archive, self.controller_->predictor.state());
    serialize_signal(archive, self.noise_);
    archive.integer(self.noise_column_, Index{0}, kNoiseSteps);
    self.random_.serialize(archive);
  }

 private:
  // Noise is made for this many steps at once, so that N is read from memory once for them all.
  static constexpr Index kNoiseSteps = 32;

  struct SparseNoise {
    SparseMatrix gain;  // F
    Vector normals;     // f
    std::int64_t run_in_steps;
  };

  Process(LinearSystem plant, Matrix noise_gain);
  void advance_sparse_plant();

  LinearSystem plant_;
  Matrix noise_gain_, initial_spread_;
  std::optional<SparseNoise> sparse_noise_;
  std::optional<Controller> controller_;
  RandomSource random_;
  Matrix normals_, noise_;
  Index noise_column_ = kNoiseSteps;
  Vector reading_, control_, input_, prediction_, predictor_input_;
};

}  // namespace physmark::detail
