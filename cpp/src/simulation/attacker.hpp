#pragma once

#include <cstdint>
#include <optional>
#include <vector>

#include "common/dense.hpp"
#include "simulation/process.hpp"

namespace physmark::detail {

/// False readings on `channels`, at steps start ≤ k < stop.
struct Attack {
  enum class Kind : std::uint8_t { loop, constant, twin };

  Kind kind = Kind::loop;
  std::int64_t start = 0;
  std::int64_t stop = 0;
  std::vector<Index> channels;
  Index length = 1;  // loop: this many readings from just before the start, played over and over
  Vector value;      // constant: one entry for each sensor
};

/// Carries out an attack. It holds `length` readings, or a copy of the process.
class Attacker {
 public:
  Attacker(Attack attack, const Process& process, std::uint64_t seed);

  /// Takes the true readings of a step, and leaves what the operator sees.
  void falsify(std::int64_t step, VectorRef readings);

 private:
  const Vector& step_twin();

  Attack attack_;
  Matrix recording_;
  std::optional<Process> twin_;
  Vector no_watermark_;
};

}  // namespace physmark::detail
