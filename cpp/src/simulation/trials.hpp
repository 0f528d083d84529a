#pragma once

#include <cstdint>
#include <limits>
#include <optional>
#include <utility>
#include <vector>

#include "common/dense.hpp"
#include "simulation/simulation.hpp"

namespace physmark::detail {

struct TrialPlan {
  std::int64_t warmup;
  std::int64_t steps;
  Attack attack;       // its steps count the warm-up
  Matrix cost_matrix;  // 𝒳, which weighs the watermark's moments
  Matrix cross_cost;   // G, which weighs the response's
};

/// The 𝒲 and 𝒰 that a learner has estimated, from which its own threshold follows.
using LearnedCovariances = std::optional<std::pair<Matrix, Matrix>>;

/// Nothing, unless the engine is a learner that has a fit.
template <class Engine>
LearnedCovariances learned_covariances(const Engine& engine) {
  if constexpr (requires { engine.fit_age(); }) {
    const auto design = engine.design();
    if (engine.fit_age()) return {{design.noise.matrix(), design.tested_response.matrix()}};
  }
  return std::nullopt;
}

/// A column or an entry for each trial. An alarm step counts from the end of the warm-up, and is
/// infinite if there was none.
struct TrialOutcomes {
  Matrix healthy, attacked;  // the statistic at each step
  Vector healthy_alarm, attacked_alarm;
  Vector spend;  // the watermark's mean cost in the healthy branch
  std::vector<std::vector<std::size_t>> suspect_channels;  // at the attacked branch's alarm
  std::vector<LearnedCovariances> learned;                 // at the end of the warm-up
};

/// For each seed, warms up copies of the simulation and the engine, and runs on from there twice:
/// healthy and under attack. A trial depends on its own seed alone.
template <class Engine>
TrialOutcomes run_trials(Simulation simulation, const Engine& prototype, const TrialPlan& plan,
                         const std::vector<std::uint64_t>& seeds, Interruption& interruption) {
  const auto trials = static_cast<Index>(seeds.size());
  TrialOutcomes outcomes{Matrix(plan.steps, trials),
                         Matrix(plan.steps, trials),
                         Vector(trials),
                         Vector(trials),
                         Vector(trials),
                         {},
                         {}};
  for (Index trial = 0; trial < trials; ++trial) {
    const auto run_branch = [&](Simulation& branch, Engine& engine, Matrix& trace, Vector& alarm) {
      RunSummary summary = branch.new_summary();
      branch.run(
          engine, {}, plan.steps, summary, interruption,
          [&](std::int64_t index, const auto&) { trace(index, trial) = statistic_of(engine); });
      alarm[trial] = summary.alarm_step ? static_cast<double>(*summary.alarm_step - plan.warmup)
                                        : std::numeric_limits<double>::infinity();
      return summary;
    };
    const std::uint64_t seed = seeds[static_cast<std::size_t>(trial)];
    Engine engine = prototype;
    engine.reseed(seed);
    simulation.restart(seed, interruption);
    RunSummary warmup = simulation.new_summary();
    simulation.run(engine, {}, plan.warmup, warmup, interruption, [](std::int64_t, const auto&) {});
    if constexpr (requires { engine.end_warm_up(); }) engine.end_warm_up();
    outcomes.learned.push_back(learned_covariances(engine));

    Simulation attacked = simulation;
    Engine attacked_engine = engine;
    attacked.set_attack(plan.attack, interruption);
    outcomes.suspect_channels.push_back(
        run_branch(attacked, attacked_engine, outcomes.attacked, outcomes.attacked_alarm)
            .suspect_channels);
    const RunSummary healthy =
        run_branch(simulation, engine, outcomes.healthy, outcomes.healthy_alarm);
    outcomes.spend[trial] = (healthy.watermark_moments.cwiseProduct(plan.cost_matrix).sum() +
                             healthy.response_moments.cwiseProduct(plan.cross_cost).sum()) /
                            static_cast<double>(plan.steps);
  }
  return outcomes;
}

}  // namespace physmark::detail
