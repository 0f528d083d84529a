#pragma once

#include <span>
#include <vector>

#include "common/dense.hpp"
#include "guard/screening/frame_mean.hpp"
#include "guard/screening/sensors.hpp"

namespace physmark::detail {

/// Predicts how the readings follow the set points, so that screening can take that off them.
///
/// Each set point's change passes a chain of first-order lags, ever slower. The readings' changes
/// are regressed on their outputs by recursive least squares, in Gentleman's form without square
/// roots. It uses the set points and each sensor's own readings, and nothing of the watermark. A
/// wrong prediction can only look like a transient.
class SetpointResponse {
 public:
  SetpointResponse(Index n_outputs, Index n_setpoints);

  /// Takes a step's set points. One that is wild, or not a number, keeps its last value.
  void take(std::span<const double> setpoints, Index hold) noexcept;
  /// Takes the frame of those steps, before the `sensors` do.
  void update(std::span<const double> readings, const Sensors& sensors) noexcept;
  /// Starts afresh, for frames of another length.
  void forget() noexcept;

  [[nodiscard]] Index n_setpoints() const { return std::ssize(setpoints_); }
  /// The sum of each reading's predicted changes.
  [[nodiscard]] const Vector& explained() const { return explained_; }

  /// The numbers that a checkpoint holds at least.
  static Index saved_size(Index n_setpoints) { return kTerms * kTerms * n_setpoints * n_setpoints; }
  template <class Self, class Archive>
  static void serialize(Self& self, Archive& archive) {
    for (auto& setpoint : self.setpoints_) {
      archive.number(setpoint.largest_change);
      if (archive.version() > 3) archive.number(setpoint.peak);
    }
    archive.numbers(self.energy_);
    archive.numbers(self.triangle_);
    archive.numbers(self.weights_);
    archive.require((self.energy_.array() >= 0.0).all(), "an energy is negative");
  }

 private:
  /// Regressors for each set point: its change, and that after each lag of the chain.
  static constexpr Index kTerms = 8;

  struct Setpoint {
    double last_mean = kUnknown;
    double peak = 0.0;  // of the values' sizes
    double largest_change = 0.0;
    bool dwarfed = false;        // it moves to and fro, far below the peak
    double foreign_share = 0.0;  // of the recent steps, on which it was dwarfed or wild
  };

  /// False if every regressor is zero.
  bool filter() noexcept;
  /// Adds the regressors to the factor. Returns 1/(1 + their leverage).
  double rotate() noexcept;

  std::vector<Setpoint> setpoints_;
  Vector values_;  // the latest that were not wild
  FrameMean means_;
  Vector last_readings_;
  Matrix terms_;  // a column for each set point
  Vector explained_;

  // Σ xxᵀ = RᵀDR, over the regressors x, where R is triangular with a unit diagonal.
  Vector energy_;    // D
  Matrix triangle_;  // Rᵀ
  Matrix weights_;   // on the orthogonal regressors R⁻ᵀx; a column for each sensor
  Vector orthogonal_;
  Vector step_sizes_;
};

}  // namespace physmark::detail
