#pragma once

#include "common/padded_matrix.hpp"
#include "common/whitener.hpp"
#include "learner/long_horizon/long_correlations.hpp"

namespace physmark::detail {

/// Condenses the m·p sequences H_τ into the few mixtures of them that stand highest above their
/// noise. A model of order n has only n independent sequences, so n mixtures lose little.
///
/// The correlations are first whitened on both sides, which gives each entry a noise of variance
/// one whatever the signals' units. The mixtures are their leading singular vectors, followed from
/// one refit to the next by subspace iteration. A pass costs 2·lags·n·m·p multiply-adds.
class PrincipalResponses {
 public:
  PrincipalResponses(Index n_outputs, Index n_inputs, Index lags, Index order);

  /// `outputs` holds the readings' covariance, and `inputs` holds Φ, both factorized.
  void update(const LongCorrelations& correlations, const Whitener& outputs,
              const Whitener& inputs) noexcept;

  /// Drops the lags from `length` on, which are noise, so that the next update need not read them.
  void cut_off(Index length) noexcept {
    sequences_.matrix().bottomRows(sequences_.rows() - length).setZero();
  }

  /// A column for each mixture, and a row for each lag.
  [[nodiscard]] const PaddedMatrix& sequences() const { return sequences_; }

  /// The variance that noise alone gives their entries. It exceeds one, because the mixtures are
  /// chosen for their size (Marchenko and Pastur's law).
  [[nodiscard]] double noise_variance() const { return noise_variance_; }

  template <class Self, class Archive>
  static void serialize(Self& self, Archive& archive) {
    PaddedMatrix::serialize(self.sequences_, archive);
  }

 private:
  void transform_mixtures(const PaddedMatrix& left, const Weights& right) noexcept;
  void mix(const LongCorrelations& correlations) noexcept;

  Index n_inputs_;
  double noise_variance_;
  PaddedMatrix sequences_;
  PaddedMatrix mixtures_;  // m × p weights for each, side by side
  PaddedMatrix half_transformed_;
  PaddedMatrix transposed_whitening_;
  PaddedMatrix weights_of_input_;  // a row for each mixture, a column for each output
  PaddedMatrix transposed_sequences_;
};

}  // namespace physmark::detail
