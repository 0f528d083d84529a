#pragma once

#include <cstdint>
#include <stdexcept>

#include "common/dense.hpp"
#include "simulation/simulation.hpp"

namespace physmark::detail {

/// Runs a simulation on, and keeps every `every`-th step of `summary`, the first included, as a
/// column of `record`: the true y, the y seen, u, φ and the statistic, then a Guard's threshold,
/// its status and each channel's.
template <class Engine>
void run_recorded(Simulation& simulation, Engine& engine, const UserParts& user, std::int64_t steps,
                  RunSummary& summary, std::int64_t every, MatrixRef record,
                  Interruption& interruption) {
  const Index m = simulation.n_outputs();
  const Index p = simulation.n_inputs();
  const Index statistic_row = 2 * (m + p);
  if (every < 1 ||
      record.rows() != statistic_row + (HasStatus<Engine> ? 3 + engine.n_outputs() : 1)) {
    throw std::invalid_argument("The record must fit the plant.");
  }
  Index filled = (summary.steps + every - 1) / every;
  simulation.run(
      engine, user, steps, summary, interruption, [&](std::int64_t index, const auto& watermark) {
        if (filled >= record.cols() || index != filled * every) return;
        auto column = record.col(filled++);
        column.head(m) = simulation.reading();
        column.segment(m, m + p) = simulation.shown();
        column.segment(2 * m + p, p) = watermark;
        column[statistic_row] = statistic_of(engine);
        if constexpr (HasStatus<Engine>) {
          column[statistic_row + 1] = engine.threshold();
          column[statistic_row + 2] = static_cast<double>(engine.status());
          for (Index i = 0; i < engine.n_outputs(); ++i) {
            column[statistic_row + 3 + i] = static_cast<double>(engine.channel(i).status);
          }
        }
      });
}

}  // namespace physmark::detail
