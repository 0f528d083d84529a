#pragma once

#include <algorithm>

#include "common/padded_matrix.hpp"
#include "common/slices.hpp"
#include "common/whitener.hpp"
#include "learner/automatic/correlations.hpp"
#include "learner/settings.hpp"

namespace physmark::detail {

/// Condenses the m·p sequences H_τ into the few mixtures of them that stand highest above their
/// noise, and chooses the horizon: the lags over which those are worth fitting.
///
/// The correlations are whitened on both sides, which gives each entry a noise of variance one in
/// any units. The mixtures are their leading singular vectors, with one step of subspace iteration
/// in each refit.
class Mixtures {
 public:
  /// Part of the checkpoint format.
  static Index count_for(const LearnerSettings& settings) {
    return std::min(settings.n_outputs * settings.n_inputs, Index{8});
  }

  explicit Mixtures(const LearnerSettings& settings);

  /// `outputs` holds the readings' covariance, and `inputs` holds Φ, both factorized.
  void update(Slices& slices, const Correlations& correlations, const Whitener& outputs,
              const Whitener& inputs, SlicedFourier& fourier) noexcept;
  void forget() noexcept { horizon_ = 0; }

  /// A row for each mixture, and a column for each lag.
  [[nodiscard]] const PaddedMatrix& sequences() const { return sequences_; }
  [[nodiscard]] Index count() const { return sequences_.rows(); }
  [[nodiscard]] Index horizon() const { return horizon_; }

  /// The lags before the response begins, where they are too many for poles to stand in for.
  [[nodiscard]] Index dead_time() const { return dead_time_; }
  /// The lags from there to the horizon.
  [[nodiscard]] Index span() const { return horizon_ - dead_time_; }

  // These three are of the sequences within the span.
  [[nodiscard]] double energy() const { return energy_; }
  /// The variance that noise alone gives an entry, once each sequence is multiplied by its `gain`.
  [[nodiscard]] double noise_variance() const { return noise_variance_; }
  /// The energy of the noise over that of the whole. At most 1.
  [[nodiscard]] double noise_share() const { return noise_share_; }

  /// Choosing a mixture among many entries adds their noise to its energy. This factor takes that
  /// off, so that the mixtures which are all noise do not hide a weak mode of the others.
  [[nodiscard]] double gain(Index mixture) const;

  template <class Self, class Archive>
  static void serialize(Self& self, Archive& archive) {
    archive.integer(self.horizon_, Index{0}, self.sequences_.cols());
    PaddedMatrix::serialize(self.sequences_, archive);
  }

 private:
  void project(Slices& slices, const Correlations& correlations) noexcept;
  void transform(Slices& slices, const PaddedMatrix& left, const Weights& right) noexcept;
  void choose_horizon(Slices& slices) noexcept;

  Index n_inputs_;
  double spare_entries_;  // of an H_τ, beyond the number of mixtures
  Index least_horizon_;
  PaddedMatrix sequences_;
  Index horizon_;
  Index dead_time_ = 0;
  double energy_ = 0.0;
  double noise_variance_ = 1.0;
  double noise_share_ = 1.0;

  PaddedMatrix weights_;  // m × p for each mixture, side by side
  PaddedMatrix half_transformed_;
  PaddedMatrix transposed_whitening_;
  PaddedMatrix stretch_;  // of one input's sums
  double length_ = 0.0;   // of one mixture's weights
  Vector energies_;       // summed up to each lag
  Vector own_energies_;   // of each mixture, over the lags for which it was chosen

  /// The energy up to a lag, less an allowance for its noise.
  struct Excess {
    double energy = 0.0;
    Index lag = 0;
  };
  Excess lowest_;  // so far
  Excess begin_;   // of the response: the lowest before its end
  Excess end_;     // the highest
};

}  // namespace physmark::detail
