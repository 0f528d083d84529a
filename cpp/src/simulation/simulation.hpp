#pragma once

#include <chrono>
#include <cstdint>
#include <functional>
#include <optional>
#include <span>
#include <utility>
#include <vector>

#include "common/dense.hpp"
#include "physmark/status.hpp"
#include "simulation/attacker.hpp"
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

/// Calls `check`, which may throw to end a run, often enough that Ctrl-C feels immediate.
class Interruption {
 public:
  explicit Interruption(std::function<void()> check) : check_(std::move(check)) {}

  void poll() {
    if (++polls_ % kPollsPerClockRead != 0 || Clock::now() < due_) return;
    check_();
    due_ = Clock::now() + kInterval;
  }

 private:
  using Clock = std::chrono::steady_clock;
  static constexpr unsigned kPollsPerClockRead = 16;  // a read costs as much as a small step
  static constexpr std::chrono::milliseconds kInterval{100};

  std::function<void()> check_;
  unsigned polls_ = 0;
  Clock::time_point due_ = Clock::now() + kInterval;
};

/// Totals over a run's steps, recorded or not.
struct RunSummary {
  Matrix signal_moments;     // Σ z zᵀ, with z = [y_k; u_{k−1} + φ_{k−1}] as the cost pairs them
  Matrix watermark_moments;  // Σ φ φᵀ
  Matrix response_moments;   // Σ ξ φᵀ, if the watermark is not white; see `Simulation`
  std::optional<std::int64_t> watching_step, alarm_step;  // the first of each
  std::vector<std::size_t> suspect_channels;              // at `alarm_step`
};

/// A process, an attacker and a watermark in one loop. A copy goes on from the same point.
///
/// What a held or coloured watermark costs depends on the earlier ones too. They act through ξ, the
/// state of `response`: the healthy loop without noise.
class Simulation {
 public:
  Simulation(Process process, LinearSystem response);

  Index n_outputs() const { return process_.n_outputs(); }
  Index n_inputs() const { return process_.n_inputs(); }

  /// Draws a steady state, and goes back to step zero.
  void restart(std::uint64_t seed);
  /// Keeps the state, and takes future noise from this seed.
  void reseed(std::uint64_t seed);
  void set_attack(const std::optional<Attack>& attack);

  /// Runs `steps` steps and calls `observe(index in this run, φ)` after each.
  template <class Engine, class Observer>
  RunSummary run(Engine& engine, std::int64_t steps, Interruption& interruption, Observer observe);

  /// The last step's true y, and the y that was seen followed by u.
  auto reading() const { return cost_signals_.head(n_outputs()); }
  const Vector& shown() const { return shown_; }

 private:
  RunSummary begin_run(Index engine_outputs, Index engine_inputs) const;
  void sense_and_decide();
  void actuate(ConstVectorRef watermark, RunSummary& summary);
  void follow_response(ConstVectorRef watermark, RunSummary& summary);

  Process process_;
  LinearSystem response_;
  std::optional<Attacker> attacker_;
  std::uint64_t seed_ = 0;
  std::int64_t step_ = 0;
  Vector shown_, cost_signals_;
};

template <class Engine, class Observer>
RunSummary Simulation::run(Engine& engine, std::int64_t steps, Interruption& interruption,
                           Observer observe) {
  RunSummary summary = begin_run(engine.n_outputs(), engine.n_inputs());
  const std::span<const double> shown(shown_.data(), static_cast<std::size_t>(engine.n_outputs()));
  for (std::int64_t index = 0; index < steps; ++index, ++step_) {
    interruption.poll();
    sense_and_decide();
    const Eigen::Map<const Vector> watermark(engine.step(shown).data(), n_inputs());
    actuate(watermark, summary);
    if constexpr (HasStatus<Engine>) {
      if (!engine.white()) follow_response(watermark, summary);
      const Status status = engine.status();
      if (status == Status::watching && !summary.watching_step) summary.watching_step = step_;
      if (status == Status::alarm && !summary.alarm_step) {
        summary.alarm_step = step_;
        const auto suspects = engine.suspect_channels();
        summary.suspect_channels.assign(suspects.begin(), suspects.end());
      }
    }
    observe(index, watermark);
  }
  return summary;
}

}  // namespace physmark::detail
