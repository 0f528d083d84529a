#pragma once

#include <optional>
#include <vector>

#include "common/dense.hpp"
#include "common/whitener.hpp"
#include "guard/watermark/spend_estimate.hpp"

namespace physmark::detail {

/// Measures what the plant's answer to the watermark costs, with no model of that answer.
///
/// Each signal is whitened by its own past, and correlated with the watermark's signs over many
/// lags. Passed back through the inverse of that filter, the correlations are the impulse response.
/// The sum of its squares, less what noise adds, is the cost. Far lags add much error, and a slow
/// mode that the noise shares needs few of them. So there is a sum for each of several horizons.
class CostMeter {
 public:
  /// The lags of the shortest horizon, and of one slice of a reading. Each next is twice as long.
  static constexpr Index kSlice = 32;

  /// What the latest reading says of the answer to a watermark, in budgets.
  struct Finding {
    std::optional<Spend> answer;  // only if it is clearly more than was asked about
    double most = kInfinity;      // that it leaves room for, beyond its horizons too
    /// The cost if a unit of input variance did as much as all the slow noise does.
    double slow_guess = 0.0;
  };

  /// Its sums fade over `memory` frames. With fewer `lags` than two slices it measures nothing.
  CostMeter(const Shape& shape, Index lags, double memory);

  /// Takes a frame's screened `signals`, whose squares add up to its cost in budgets, and the
  /// `signs` η before them. True if that ends a reading, a slice of which is done on each frame.
  bool add(const Vector& signals, ConstVectorRef signs, double weight) noexcept;
  /// For a new colour, whose answer should cost this many times as much.
  void expect(double growth) noexcept;
  void forget() noexcept;
  /// Whether the answer to `mix` costs more than `least`, by so many standard `errors`.
  Finding find(const Mix& mix, double least, double errors) noexcept;

  /// The numbers that a checkpoint holds at least.
  static Index saved_size(const Shape& shape, Index lags) {
    return whole_horizons(lags) *
           (shape.outputs * shape.inputs + 2 * (shape.outputs + shape.inputs));
  }
  template <class Self, class Archive>
  static void serialize(Self& self, Archive& archive) {
    for (auto* values : {&self.products_, &self.signs_}) {
      for (auto& value : values->reshaped()) {
        double wide = single(value);
        archive.number(wide);
        if constexpr (Archive::kReading) value = single(wide);
      }
    }
    for (auto* sums : {&self.filters_, &self.covariances_, &self.power_}) archive.numbers(*sums);
    for (auto* value :
         {&self.scale_, &self.colour_gain_, &self.size_, &self.weight_, &self.squared_weight_})
      archive.number(*value);
    archive.integer(self.newest_, 0, self.lags_);
    archive.integer(self.filled_, 0, self.lags_);
    if constexpr (Archive::kReading) self.due_in_ = 0;
  }

 private:
  static constexpr Index kOrder = 16;  // of the whitening filters. Fitted on chains of masses

  static Index whole_horizons(Index lags);

  /// What the sums showed at one time.
  struct Reading {
    Matrix inverse_power;          // Φ⁻¹
    std::vector<Matrix> energies;  // Φ·𝒳·Φ with its noise, for each horizon
    Vector coherence;              // Σ of the signals' squared autocorrelations, likewise
    double variance = 0.0;         // of the signals
    double frames = 0.0;           // of equal weight, that would tell as much
  };

  static float single(double value);
  void correlate(double weight) noexcept;
  void refit_filter(Index signal) noexcept;
  void read_slice(Index signal, Index first_lag) noexcept;
  void end_reading() noexcept;

  Index lags_;
  double keep_;
  Vector drift_;        // the part of each signal that screening has taken off
  Matrix levels_;       // the last few of each signal with that put back, weighted; newest first
  Matrix filters_;      // [1, a₁, a₂ …] for each signal
  double scale_ = 0.0;  // of the signs, to keep them within single precision
  double colour_gain_ = 1.0;
  Eigen::MatrixXf signs_;  // and then the levels; newest first, and stored twice
  Index newest_ = 0;
  Index filled_ = 0;   // the lags that they have reached
  double size_ = 0.0;  // their recent mean square, by which a frame weighs
  // Faded sums.
  Eigen::MatrixXf products_;  // by lag: each innovation × each sign, and last level × level
  Matrix power_;              // Φ = Σ ηηᵀ
  Matrix covariances_;        // of each signal with its last few levels
  double weight_ = 0.0;
  double squared_weight_ = 0.0;

  Index due_in_ = 0;  // frames until the next reading; below zero, the slices done of it
  Index slices_ = 0;  // of each signal in that
  Reading next_;
  Reading reading_;
  Eigen::Matrix<double, kOrder + 1, 1> old_filter_;
  Eigen::Matrix<double, kOrder, kOrder> tail_;  // takes the last terms to the energy still to come
  Matrix terms_;  // of the response, newest first: a slice, and those before it
  Whitener whitener_;
  Matrix energy_, weighed_terms_, covariance_, share_;  // work space
};

}  // namespace physmark::detail
