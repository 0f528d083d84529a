#pragma once

#include <span>

#include "common/whitener.hpp"
#include "learner/echo_probe.hpp"
#include "learner/markov_estimate.hpp"
#include "learner/modal_model.hpp"

namespace physmark::detail {

/// With ĥ_τ the model's response to the watermark and e_τ what it misses, sums over some lags.
struct Discrepancy {
  explicit Discrepancy(Index size) : square(Matrix::Zero(size, size)), cross(square) {}

  Matrix square;  // Σ e eᵀ
  Matrix cross;   // Σ e ĥᵀ
};

/// How the model's response to the watermark z differs from the plant's, as far as the data show.
/// Within the lags the evidence is the correlations, and beyond them it is the probe.
///
/// Every matrix is in coordinates in which 𝒲 is the identity.
class ModelErrors {
 public:
  /// `noise` holds 𝒲, factorized. `explored` is the model's echo of the watermark that the learner
  /// learns with, in the readings' own units.
  ModelErrors(const ModalModel& model, Index dead_time, const Vector& direction,
              const Matrix& explored, const Whitener& noise, const MarkovEstimate& markov,
              const EchoProbe& probe);

  /// 𝒰, the covariance of the model's prediction.
  [[nodiscard]] const Matrix& predicted() const { return predicted_; }
  /// The same with the echo of the exploration.
  [[nodiscard]] const Matrix& predicted_while_exploring() const { return while_exploring_; }
  /// 𝒰's part from beyond the lags.
  [[nodiscard]] const Matrix& predicted_tail() const { return predicted_tail_; }

  [[nodiscard]] const Discrepancy& within_lags() const { return within_lags_; }
  [[nodiscard]] const Discrepancy& beyond_lags() const { return beyond_lags_; }

  /// The energy of the noise that the fit has taken up, which neither of those two can show.
  [[nodiscard]] double fitted_noise() const { return fitted_noise_; }

  /// The energy by which the probe, which favours recent readings, differs from the correlations.
  [[nodiscard]] double change() const { return change_; }

  /// The echo of white exploration with this variance that the model misses within the lags, or
  /// only infers beyond them, along the direction in which it is largest.
  [[nodiscard]] double doubtful_echo(const ModalModel& model, const MarkovEstimate& markov,
                                     double exploration) const;

 private:
  void weigh_readings(const Matrix& explored);
  void compare_correlations(const ModalModel& model, const Vector& direction,
                            const MarkovEstimate& markov);
  void compare_probe(const ModalModel& model, const MarkovEstimate& markov, const EchoProbe& probe);

  [[nodiscard]] Matrix model_response(const ModalModel& model, const Vector& direction,
                                      std::span<const Index> lags) const;
  [[nodiscard]] Matrix measured_response(const MarkovEstimate& markov, const Vector& direction,
                                         std::span<const Index> lags) const;
  [[nodiscard]] Matrix above_noise(const Matrix& errors, double variance, double margin) const;

  Index dead_time_;
  Matrix whitening_;
  Matrix predicted_;
  Matrix while_exploring_;
  Matrix predicted_tail_;
  Matrix reading_root_;  // of the readings' covariance, which sets the noise in every estimate
  Matrix inverse_reading_root_;
  Discrepancy within_lags_;
  Discrepancy beyond_lags_;
  double fitted_noise_ = 0.0;
  double change_ = 0.0;
};

}  // namespace physmark::detail
