#pragma once

#include <optional>

#include "guard/watermark/spend_estimate.hpp"

namespace physmark::detail {

/// Measures what the plant's answer to the watermark costs, with no model of that answer.
///
/// Each signal's correlations with the watermark's signs are its impulse response. The sum of their
/// squares, less what noise adds, is the cost. Far lags add much error, so there is a sum for each
/// of several horizons.
class CostMeter {
 public:
  /// The lags of the shortest horizon. Each next is twice as long.
  static constexpr Index kFirstHorizon = 32;

  /// What the latest reading says of the answer to a watermark, in budgets.
  struct Finding {
    std::optional<Spend> answer;  // only if it is clearly more than was asked about
    double most = kInfinity;      // that it leaves room for, beyond its horizons too
    /// The cost if a unit of input variance did as much as all the slow noise does.
    double slow_guess = 0.0;
  };

  /// Its sums fade over `memory` frames. `lags` is a horizon after the first, or zero for none.
  CostMeter(const Shape& shape, Index lags, double memory);

  /// Takes a frame's screened `signals`, whose squares add up to its cost in budgets, and the
  /// `signs` η before them. True if that ends a reading, which takes a frame for each input.
  bool add(const Vector& signals, ConstVectorRef signs, double weight) noexcept;
  /// For a new colour, whose answer should cost this many times as much.
  void expect(double growth) noexcept;
  void forget() noexcept;
  /// Whether the answer to `mix` costs more than `least`, by so many standard `errors`.
  Finding find(const Mix& mix, double least, double errors) noexcept;

  template <class Self, class Archive>
  static void serialize(Self& self, Archive& archive) {
    for (auto* values : {&self.products_, &self.signs_}) {
      for (auto& value : values->reshaped()) {
        double wide = single(value);
        archive.number(wide);
        if constexpr (Archive::kReading) value = single(wide);
      }
    }
    archive.numbers(self.power_);
    for (auto* value : {&self.scale_, &self.colour_gain_, &self.size_, &self.weight_,
                        &self.squared_weight_, &self.squares_})
      archive.number(*value);
    archive.integer(self.newest_, 0, self.lags_);
    if constexpr (Archive::kReading) self.due_in_ = 0;
  }

 private:
  static float single(double value);
  void correlate(double weight) noexcept;
  void read_input(Index input) noexcept;
  void end_reading() noexcept;

  Index lags_;
  double keep_;
  Vector drift_;        // the part of each signal that screening has taken off
  double scale_ = 0.0;  // of the signs, to keep them within single precision
  double colour_gain_ = 1.0;
  Eigen::MatrixXf signs_;  // and then the signals with their drift; newest first, and stored twice
  Index newest_ = 0;
  double size_ = 0.0;  // the signs' recent mean square, by which a frame weighs
  Index due_in_ = 0;   // frames until the next reading; below zero, the inputs read of it
  // Faded sums.
  Eigen::MatrixXf products_;  // by lag: each signal × each sign, and last signal × signal
  Matrix power_;              // Φ = Σ ηηᵀ
  double squares_ = 0.0;      // of the signals
  double weight_ = 0.0;
  double squared_weight_ = 0.0;
  // The latest reading of them.
  Matrix inverse_power_;
  Matrix energies_;        // Φ·𝒳·Φ with its noise, in a column for each horizon
  Vector coherence_;       // Σ of the signals' squared autocorrelations, for each horizon
  double variance_ = 0.0;  // of the signals
  double frames_ = 0.0;    // of equal weight, that would tell as much

  Whitener whitener_;
  Matrix next_energies_, covariance_, share_;  // work space
};

}  // namespace physmark::detail
