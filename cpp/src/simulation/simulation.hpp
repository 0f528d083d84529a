#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>
#include <optional>
#include <span>
#include <vector>

#include "common/dense.hpp"
#include "physmark/status.hpp"
#include "simulation/attacker.hpp"
#include "simulation/interruption.hpp"
#include "simulation/process.hpp"

namespace physmark::detail {

/// A Guard gives a score, a threshold and a status; the others give only a statistic.
template <class Engine>
concept HasStatus = requires(const Engine& engine) { engine.status(); };

/// The baseline to compare with: it adds nothing and tests nothing.
struct NoWatermark {
  Index sensors;
  Vector zeros;

  Index n_outputs() const { return sensors; }
  Index n_inputs() const { return zeros.size(); }
  std::span<const double> step(std::span<const double> /*y*/) const noexcept {
    return {zeros.data(), static_cast<std::size_t>(zeros.size())};
  }
  static double statistic() { return 0; }
};

template <class Engine>
double statistic_of(const Engine& engine) {
  if constexpr (HasStatus<Engine>) {
    return engine.score();
  } else {
    return engine.statistic();
  }
}

/// Whether each watermark is known to be unrelated to the earlier ones.
template <class Engine>
bool is_white(const Engine& engine) {
  if constexpr (requires { engine.white(); }) {
    return engine.white();
  } else {
    return true;
  }
}

/// A user's own loop and attack. Each may be empty, and may throw to end the run.
struct UserParts {
  std::function<void(VectorRef reading)> sense;
  std::function<void(ConstVectorRef seen, ConstVectorRef watermark)> advance;
  std::function<void(std::int64_t step, VectorRef readings)> forge;
  std::function<void(std::int64_t step, VectorRef offset)> actuator;  // while the attack is active
};

/// Totals over a run's steps, recorded or not.
struct RunSummary {
  std::int64_t steps = 0;
  Matrix signal_moments;     // Σ z zᵀ, with z = [y_k; the input at k − 1] as the cost pairs them
  Matrix watermark_moments;  // Σ φ φᵀ
  Matrix response_moments;   // if the watermark is not white; see `Simulation`
  double state_cost = 0;     // Σ ‖N x‖²; see `Simulation::weigh_state`
  std::optional<std::int64_t> watching_step, alarm_step;  // the first of each
  std::vector<std::size_t> suspect_channels;              // at `alarm_step`
};

/// A process, an attacker and a watermark in one loop. A copy goes on from the same point.
///
/// What a held or coloured watermark costs depends on the earlier ones too. They act through ξ, the
/// state of `response`: the healthy loop without noise. The response's moments are Σ ξ_k φ_kᵀ. For
/// a sparse plant that would cost more than the step, so they are Σ r rᵀ, with r = [C ξ_{k+1};
/// φ_k].
class Simulation {
 public:
  Simulation(Process process, LinearSystem response);
  /// With no process: each run is given the user's loop.
  Simulation(Index n_outputs, Index n_inputs);

  Index n_outputs() const { return n_outputs_; }
  Index n_inputs() const { return n_inputs_; }
  /// The number of the step that comes next, or that an exception broke off.
  std::int64_t step() const { return step_; }
  /// Whether an exception broke off a step, so that the run cannot go on.
  bool broken_off() const { return within_step_; }
  /// ξ. Empty for a user's loop.
  Vector response_state() const { return response_ ? Vector(response_->state()) : Vector(); }

  /// Draws a steady state, and goes back to step zero.
  void restart(std::uint64_t seed, Interruption& interruption);
  /// Keeps the state, and takes future noise from this seed.
  void reseed(std::uint64_t seed);
  void set_attack(const std::optional<Attack>& attack, Interruption& interruption);
  /// Sets N, with a column for each of the plant's states, for the summary's `state_cost`.
  void weigh_state(Matrix root);

  /// Totals of no steps.
  RunSummary new_summary() const;
  /// Runs `steps` more steps, adds them to `summary`, and calls `observe(index, φ)` after each. The
  /// index counts the steps in the summary.
  template <class Engine, class Observer>
  void run(Engine& engine, const UserParts& user, std::int64_t steps, RunSummary& summary,
           Interruption& interruption, Observer observe);

  /// The last step's true y, and the y that was seen followed by u.
  auto reading() const { return cost_signals_.head(n_outputs()); }
  const Vector& shown() const { return shown_; }

  /// What changes from step to step. To restore it, give the attack that was set when it was saved.
  std::vector<std::byte> save_state() const;
  void restore_state(std::span<const std::byte> bytes, const std::optional<Attack>& attack);

 private:
  void check_fit(Index engine_outputs, Index engine_inputs, const UserParts& user,
                 const RunSummary& summary) const;
  void sense_and_decide(const UserParts& user);
  void actuate(ConstVectorRef watermark, const UserParts& user, RunSummary& summary);
  void add_state_cost(RunSummary& summary);
  void follow_response(ConstVectorRef watermark, RunSummary& summary);
  template <class Engine>
  void note_status(const Engine& engine, RunSummary& summary) const;
  template <class Self, class Archive>
  static void serialize(Self& self, Archive& archive);

  Index n_outputs_, n_inputs_;
  std::optional<Process> process_;
  std::optional<LinearSystem> response_;
  std::optional<Attacker> attacker_;
  std::uint64_t seed_ = 0;
  std::int64_t step_ = 0;
  bool within_step_ = false;
  Vector shown_, cost_signals_, response_signals_, offset_;
  Matrix state_weight_;
  Vector weighted_state_;
};

template <class Engine, class Observer>
void Simulation::run(Engine& engine, const UserParts& user, std::int64_t steps, RunSummary& summary,
                     Interruption& interruption, Observer observe) {
  check_fit(engine.n_outputs(), engine.n_inputs(), user, summary);
  const std::span<const double> shown(shown_.data(), static_cast<std::size_t>(engine.n_outputs()));
  for (const std::int64_t end = summary.steps + steps; summary.steps < end; ++summary.steps) {
    interruption.poll();
    within_step_ = true;
    sense_and_decide(user);
    const Eigen::Map<const Vector> watermark(engine.step(shown).data(), n_inputs());
    actuate(watermark, user, summary);
    if (response_ && !is_white(engine)) follow_response(watermark, summary);
    if constexpr (HasStatus<Engine>) note_status(engine, summary);
    observe(summary.steps, watermark);
    within_step_ = false;
    ++step_;
  }
}

template <class Engine>
void Simulation::note_status(const Engine& engine, RunSummary& summary) const {
  const Status status = engine.status();
  const bool watching = status == Status::watching || status == Status::partial;
  if (watching && !summary.watching_step) summary.watching_step = step_;
  if (status == Status::alarm && !summary.alarm_step) {
    summary.alarm_step = step_;
    const auto suspects = engine.suspect_channels();
    summary.suspect_channels.assign(suspects.begin(), suspects.end());
  }
}

}  // namespace physmark::detail
