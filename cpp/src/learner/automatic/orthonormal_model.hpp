#pragma once

#include <algorithm>
#include <cmath>
#include <complex>
#include <vector>

#include "common/padded_matrix.hpp"

namespace physmark::detail {

/// The model H_(d+τ) = Σ b_k(τ) S_k after a dead time of d steps, and its prediction γ̂ of the echo.
///
/// The b_k span the modes λ_i^τ, and are orthonormal over τ ≥ 0 (Kautz's functions), so a sum over
/// all lags is a sum over k, and close poles lose no digits. They are the impulse responses of the
/// states of a chain of all-pass filters: one rotation for a real pole, and two for a pair. The
/// chain filters the watermark, so a step costs n·m·p multiply-adds.
class OrthonormalModel {
 public:
  /// It starts with the most poles, all as slow as can be, so that a refit's cost can be planned.
  OrthonormalModel(Index n_outputs, Index n_inputs, Index most_poles, Index longest_dead_time);

  /// Drops the poles.
  void start(Index dead_time) noexcept;
  /// Adds a real pole, or a pair by the pole above the axis, if there is room.
  void add_pole(std::complex<double> pole) noexcept;

  [[nodiscard]] Index order() const { return order_; }
  [[nodiscard]] Index dead_time() const { return dead_time_; }
  [[nodiscard]] Index n_inputs() const { return states_.rows(); }
  [[nodiscard]] std::complex<double> pole(Index k) const { return poles_[k]; }
  /// The steps within which every b_k has died away.
  [[nodiscard]] double reach() const { return kLifetimes * longest_lifetime_ + delay_; }

  /// S_k is the p columns from k·p.
  PaddedMatrix& coefficients() { return coefficients_; }
  [[nodiscard]] const PaddedMatrix& coefficients() const { return coefficients_; }
  [[nodiscard]] ConstColumns term(Index k) const {
    return coefficients_.in().slice(k * n_inputs(), n_inputs());
  }

  /// One step of the chain, for a signal in each row of `states`, which has a column for each k.
  void filter(const double* input, PaddedMatrix& states) const noexcept;

  void clear_states() noexcept {
    states_.set_zero();
    waiting_.head(dead_time_ * n_inputs()).setZero();
  }
  /// Whole lanes are read from `watermark`, and what lies past its end is ignored.
  void add_watermark(const double* watermark) noexcept;
  /// γ̂ for the reading after the last watermark.
  void predict(const Columns& out) noexcept;

  /// The Ω_i of H_(d+τ) = Σ λ_i^τ Ω_i, laid out as the S_k are. Allocates.
  [[nodiscard]] Eigen::MatrixXcd residues() const;

  template <class Self, class Archive>
  static void serialize(Self& self, Archive& archive) {
    Index order = self.order_;
    Eigen::VectorXcd poles = self.poles_;
    Index dead_time = self.dead_time_;
    archive.integer(dead_time, Index{0}, (self.waiting_.size() - Lane::kWidth) / self.n_inputs());
    archive.integer(order, Index{0}, poles.size());
    archive.numbers(poles.data(), static_cast<std::size_t>(order));
    if constexpr (Archive::kReading) {
      self.start(dead_time);
      for (Index k = 0; k < order; ++k) {
        archive.require(std::norm(poles[k]) < 1.0, "a pole is not inside the unit circle");
        if (poles[k].imag() >= 0.0) self.add_pole(poles[k]);
      }
      archive.require(self.order_ == order, "a pole lacks its conjugate");
    }
    for (Index col = 0; col < order * self.n_inputs(); ++col) {
      archive.numbers(self.coefficients_.column(col),
                      static_cast<std::size_t>(self.coefficients_.rows()));
    }
    PaddedMatrix::serialize(self.states_, archive);
    archive.integer(self.oldest_, Index{0}, std::max(dead_time - 1, Index{0}));
    archive.numbers(self.waiting_.data(), static_cast<std::size_t>(dead_time * self.n_inputs()));
  }

 private:
  static constexpr double kLifetimes = 6.0;  // after which a mode has 10⁻⁵ of its energy left

  struct Rotation {
    double sine = 0.0;
    double cosine = 1.0;
  };
  /// A real pole has only the outer rotation.
  struct Section {
    bool pair = false;
    Rotation outer;
    Rotation inner;
  };

  [[nodiscard]] Eigen::VectorXcd residue_weights(Index pole) const;

  Eigen::VectorXcd poles_;  // a pair's lower pole follows its upper one
  std::vector<Section> sections_;
  Index order_;
  Index n_sections_ = 0;
  double longest_lifetime_;  // steps for a decay by e
  double delay_ = 0.0;       // of the whole chain, at most, in steps
  PaddedMatrix coefficients_;
  PaddedMatrix states_;
  Vector packed_states_;  // without the padding
  Index dead_time_ = 0;
  Vector waiting_;    // a ring of the watermarks within the dead time
  Index oldest_ = 0;  // of them
};

}  // namespace physmark::detail
