#pragma once

#include <bit>
#include <complex>

#include "common/padded_matrix.hpp"
#include "common/slices.hpp"
#include "learner/automatic/mixtures.hpp"
#include "learner/automatic/orthonormal_model.hpp"
#include "learner/automatic/sliced_eigenvalues.hpp"
#include "learner/automatic/sliced_fourier.hpp"
#include "learner/settings.hpp"

namespace physmark::detail {

/// Finds the poles that the mixtures share, and how many there are, by Kung's subspace method.
///
/// 1. Shifted copies of the mixtures, half a horizon long, are the columns of a Hankel matrix H.
///    Subspace iteration follows its leading left singular vectors U from one refit to the next.
///    A product with H is a correlation, and is made by the FFT, so H is never stored.
/// 2. The order is the number of singular values that noise alone would not reach.
/// 3. The poles are the eigenvalues of the F that best maps each row of U to the next.
/// 4. Each is drawn inside the unit circle by the uncertainty of its decay.
class PoleFit {
 public:
  explicit PoleFit(const LearnerSettings& settings);

  /// The points that it needs of a SlicedFourier.
  static Index room_for(Index lags) { return 3 * transform_length(lags); }

  /// The numbers that it keeps there: the mixtures' spectra.
  static Index kept_numbers(const LearnerSettings& settings) {
    return transform_length(settings.lags) * Mixtures::count_for(settings);
  }

  /// Gives the model its poles: none, if they were not found.
  void fit(Slices& slices, const Mixtures& mixtures, SlicedFourier& fourier,
           OrthonormalModel& model) noexcept;

  template <class Self, class Archive>
  static void serialize(Self& self, Archive& archive) {
    archive.integer(self.order_, Index{1}, self.basis_.cols());
    archive.integer(self.width_, Index{0}, self.basis_.cols());
    archive.integer(self.rows_, Index{0}, self.basis_.rows());
    PaddedMatrix::serialize(self.basis_, archive);
  }

  /// Starts from nothing. Until the first call the sizes are the largest, for planning.
  void forget() noexcept {
    order_ = 1;
    width_ = rows_ = 0;
  }

 private:
  static Index transform_length(Index horizon) {
    return static_cast<Index>(std::bit_ceil(static_cast<std::size_t>(horizon)));
  }

  void resize(Slices& slices, Index horizon) noexcept;
  void transform_mixtures(Slices& slices, const Mixtures& mixtures,
                          SlicedFourier& fourier) noexcept;
  void multiply_basis(Slices& slices, const Mixtures& mixtures, SlicedFourier& fourier,
                      Index first_column) noexcept;
  void choose_order(const Mixtures& mixtures) noexcept;
  void form_shift(Slices& slices) noexcept;
  [[nodiscard]] std::complex<double> damped(std::complex<double> pole,
                                            const Mixtures& mixtures) const noexcept;

  bool chooses_order_;
  double least_decay_;  // for each step
  PaddedMatrix basis_;  // U, in its first `rows_` rows and `width_` columns
  Index rows_;
  Index width_;
  Index order_;
  Vector strengths_;  // the squared singular values, over the mixtures' energy
  Vector shift_column_;
  SlicedEigenvalues eigenvalues_;
};

}  // namespace physmark::detail
