#pragma once

#include "common/padded_matrix.hpp"
#include "learner/long_horizon/eigenvalues.hpp"
#include "learner/poles.hpp"

namespace physmark::detail {

/// Finds the n poles that some noisy impulse responses share, by Kung's subspace method.
///
/// 1. The responses are cut off where they have sunk into their noise.
/// 2. Their shifted copies, of half that length, are the columns of a Hankel matrix. Its n leading
///    left singular vectors U come from subspace iteration, starting at those of the last fit.
/// 3. The poles are the eigenvalues of the F that best maps each row of U to the next.
/// 4. Each is drawn inside the unit circle by the uncertainty of its decay.
class SubspaceFit {
 public:
  SubspaceFit(Index order, Index lags, Index n_responses);

  /// Each column of `responses` is one, whose entries have noise of the given variance.
  /// Returns false if the eigenvalues were not found.
  bool fit(const PaddedMatrix& responses, double noise_variance) noexcept;

  /// The lags that the last fit kept.
  [[nodiscard]] Index length() const { return length_; }

  /// These two are valid after `fit` returned true.
  [[nodiscard]] const Poles& poles() const { return poles_; }
  /// The energy of the noise over that of the responses, up to the cut. At most 1.
  [[nodiscard]] double noise_share() const { return noise_share_; }

  template <class Self, class Archive>
  static void serialize(Self& self, Archive& archive) {
    PaddedMatrix::serialize(self.basis_, archive);
  }

 private:
  void cut_off(const PaddedMatrix& responses, double noise_variance) noexcept;
  void form_gram(const PaddedMatrix& responses) noexcept;
  void follow_subspace() noexcept;
  void solve_shift() noexcept;
  [[nodiscard]] std::complex<double> damped(std::complex<double> pole) const noexcept;

  Index lags_;
  Index length_ = 0;  // of the responses, up to the cut
  Index rows_ = 0;    // of the Hankel matrix
  double noise_share_ = 1.0;

  PaddedMatrix gram_;   // the Hankel matrix times its transpose
  PaddedMatrix basis_;  // U
  PaddedMatrix product_;
  PaddedMatrix response_;  // one of them, with room to read a lane past its end
  PaddedMatrix ends_;      // the columns that a shift by one row brings in, then those it drops
  PaddedMatrix signed_ends_;
  Matrix shift_;  // F
  EigenvalueSolver eigenvalues_;
  Poles poles_;
};

}  // namespace physmark::detail
