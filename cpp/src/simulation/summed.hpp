#pragma once

#include <cstdint>
#include <span>

#include "common/dense.hpp"
#include "simulation/simulation.hpp"

namespace physmark::detail {

/// An engine whose statistic goes into a `StatisticSum`. Either may be a reference.
template <class Engine, class Sum>
struct Summed {
  Engine engine;
  Sum sum;

  Index n_outputs() const { return engine.n_outputs(); }
  Index n_inputs() const { return engine.n_inputs(); }
  bool white() const { return is_white(engine); }

  std::span<const double> step(std::span<const double> y) noexcept {
    const std::span<const double> watermark = engine.step(y);
    sum.add(statistic_of(engine));
    return watermark;
  }
  double statistic() const { return sum.statistic(); }

  void reseed(std::uint64_t seed) { engine.reseed(seed); }
  /// The sum would carry the first steps of a filter, which starts from rest, past the warm-up.
  void end_warm_up() noexcept { sum.reset(); }
};

}  // namespace physmark::detail
