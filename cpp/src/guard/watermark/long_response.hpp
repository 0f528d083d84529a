#pragma once

#include <span>

#include "common/dense.hpp"
#include "common/whitener.hpp"
#include "guard/shape.hpp"
#include "guard/watermark/watermark.hpp"

namespace physmark::detail {

/// Measures how much more the plant's response costs than the model says.
///
/// A model of a few lags damps a slow or ringing response too soon, if the sensor's own noise hides
/// it from step to step. So the readings are correlated with each of the watermark's
/// uncorrelated parts, its signs, over thousands of lags. The sum of those squares, less what noise
/// adds, is the cost of the response, whatever its shape. A sensor and a sign are a pair, and the
/// pairs take turns.
class LongResponse {
 public:
  LongResponse(const Shape& shape, const Matrix& cost);

  /// Takes the readings of a frame, NaN where there is none, and the latest η.
  void add(std::span<const double> readings, std::span<const double> drawn) noexcept;
  /// Takes what the model says that the response to the present watermark costs, and the part of
  /// that which comes late. Without such a part, nothing is measured.
  void expect(const Mix& mix, double cost, double late_cost) noexcept;
  /// Brings `factor` up to date.
  void estimate() noexcept;
  /// The true cost over the model's. It is 1 until the readings clearly show more, and then one
  /// standard error above what they show.
  [[nodiscard]] double factor() const { return factor_; }
  /// Starts afresh, for frames of another length.
  void forget() noexcept;
  /// For a watermark that is at its full size already. Until its signs fill the lags, the sums
  /// would overstate the early ones many times over.
  void wait_for_signs() noexcept { frames_to_wait_ = lags_; }

  /// The sums are not saved. The factor holds until new ones speak against it.
  template <class Self, class Archive>
  static void serialize(Self& self, Archive& archive) {
    archive.number(self.factor_);
    archive.require(self.factor_ >= 1.0, "a cost is out of range");
    if constexpr (Archive::kReading) self.wait_for_signs();
  }

 private:
  [[nodiscard]] Index end_of(Index octave) const;
  void restore_levels(std::span<const double> readings) noexcept;
  void correlate(Index pair) noexcept;
  void sum_squares(Index pair) noexcept;

  Index n_signs_;
  Index pairs_;
  Index lags_;  // 0 for a plant that is too large
  Index pairs_per_frame_;
  Matrix root_;        // of X_yy
  Whitener whitener_;  // takes η to the signs
  bool measuring_ = false;
  double expected_ = 0.0;
  double factor_ = 1.0;

  Vector drift_;   // the part of each reading that screening has taken off
  Matrix levels_;  // the last three readings with that put back, newest first
  Eigen::Vector3d autocovariance_ = Eigen::Vector3d::Zero();
  double age_ = 0.0;
  double unit_ = 0.0;  // of the single-precision values, in the cost's root

  Eigen::MatrixXf signs_;  // times the root of `expected_`; newest first, and stored twice
  Matrix power_;           // the sum of each one's squares, up to the end of each octave
  Index newest_ = 0;
  Index next_pair_ = 0;
  Index frames_ = 0;
  Index frames_to_wait_ = 0;
  // Faded sums, with a column or an entry for each pair.
  Eigen::MatrixXf products_;  // reading × sign, by lag
  Vector weights_;            // sign², as a mean over the lags
  Matrix noise_;  // (reading × sign)², summed over the lags up to the end of each octave
  /// As last read, and up to the end of each octave: the sum of the squared regression
  /// coefficients, and what noise adds to it.
  Matrix squares_;
  Matrix bias_;
};

}  // namespace physmark::detail
