#pragma once

#include <vector>

#include "common/padded_matrix.hpp"
#include "learner/settings.hpp"

namespace physmark::detail {

/// Sizes the first watermark, before anything is known of the plant's gain.
///
/// Each input starts far too small, and grows to the cautious level of cautious_start.hpp. A refit
/// would see an echo thousands of steps too late, so a quick test holds back any input whose echo
/// shows on the way. At each of four time scales it whitens the readings' means, and
/// correlates them with the watermark's last few means. A slow plant builds up cost before its echo
/// shows, so only one with quick readings gets a quick climb.
class SoftStart {
 public:
  explicit SoftStart(const LearnerSettings& settings);

  /// Starts again, for a plant whose inputs were last thought to have these costs.
  void restart(const Vector& input_costs) noexcept;
  /// The readings have moved, which is no echo.
  void forget_readings() noexcept;

  /// Takes a reading, the watermark before it, and the readings' covariance so far.
  void add(const double* reading, const double* watermark, const PaddedMatrix& covariance) noexcept;

  /// The standard deviation of each input's watermark.
  [[nodiscard]] const Vector& deviations() const { return deviations_; }
  /// What a unit of variance at each input is believed to cost. Each input gets δ/p.
  [[nodiscard]] const Vector& input_costs() const { return input_costs_; }
  /// The believed cost of a step, over the budget.
  [[nodiscard]] double spend_share() const { return spend_share_; }
  /// The readings since the watermark stopped growing; negative before that.
  [[nodiscard]] Index steps_at_top() const { return clock_; }

  template <class Self, class Archive>
  static void serialize(Self& self, Archive& archive) {
    archive.integer(self.clock_, -kFirstClimb, kLongestStay);
    archive.number(self.base_cost_);
    archive.numbers(self.earlier_costs_);
    archive.numbers(self.echo_costs_);
    for (auto& count : self.sightings_) archive.integer(count, Index{0}, Index{2});
    archive.numbers(self.input_costs_);
    archive.numbers(self.deviations_);
    archive.number(self.spend_share_);
    archive.require(self.input_costs_.minCoeff() > 0.0 && self.deviations_.minCoeff() > 0.0,
                    "the first watermark has no size");
    for (auto& scale : self.scales_) {
      archive.integer(scale.filled, Index{0}, scale.length - 1);
      archive.integer(scale.count, Index{0}, kLongestStay);
      archive.numbers(scale.readings);
      archive.number(scale.roughness);
      archive.numbers(scale.backward_errors);
      archive.numbers(scale.error_products);
      archive.numbers(scale.error_squares);
      archive.numbers(scale.variances);
      archive.numbers(scale.watermarks);
      archive.numbers(scale.powers);
      PaddedMatrix::serialize(scale.products, archive);
    }
  }

 private:
  // The steps of growth, by a factor of e in 256: from 10⁻¹⁰ at first, and from 10⁻⁴ after a
  // change.
  static constexpr Index kFirstClimb = 5888;
  static constexpr Index kLaterClimb = 2368;
  static constexpr Index kLongestStay = Index{1} << 30;

  struct Scale {
    Index length;       // of a mean, in steps
    Matrix readings;    // sums, in a column for each of the last three means, newest first
    Matrix watermarks;  // the same, for each lag
    // These three are the whitening lattice, with a row for each stage and a column for each
    // output.
    Matrix backward_errors;  // of the last mean
    Matrix error_products;   // mean of 2·forward·backward
    Matrix error_squares;    // mean of forward² + backward²
    Vector variances;        // of the whitened means
    PaddedMatrix products;   // of those, standardized, with the watermarks
    Matrix powers;           // of the watermarks in them
    double roughness = 0.0;  // the mean cost of the second differences of the sums
    Index filled = 0;
    Index count = 0;  // of finished means
  };

  void end_mean(Scale& scale) noexcept;
  static double whiten(Scale& scale, Index output) noexcept;
  void look_for_echoes(const Scale& scale) noexcept;
  void note_echo(Index input, double cost) noexcept;
  [[nodiscard]] bool readings_are_quick() const;
  void resize() noexcept;

  double budget_;
  PaddedMatrix output_cost_;
  Vector own_costs_;      // X_φφ's diagonal
  Vector earlier_costs_;  // before the plant changed; zero at first
  Vector echo_costs_;     // the most that the quick test has shown
  Indices sightings_;     // of each input's echo: 0, 1, or 2 for more
  Vector input_costs_;
  Vector deviations_;
  double spend_share_ = 0.0;
  double base_cost_ = 0.0;
  Index clock_ = -kFirstClimb;
  std::vector<Scale> scales_;
  PaddedMatrix innovation_;
};

}  // namespace physmark::detail
