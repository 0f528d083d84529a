#pragma once

#include <span>
#include <vector>

#include "common/dense.hpp"
#include "guard/identification/lattice.hpp"
#include "guard/shape.hpp"

namespace physmark::detail {

/// The sum of z², less their penalties, that an arrival needs beyond 2 ln(looks). Derived: noise
/// reaches it about once in 10⁴ scans.
inline constexpr double kScanSurprise = 20.0;

/// The run of lags at which one input shows most in one sensor.
struct Arrival {
  Index onset = 0;        // its first lag, from 0
  double evidence = 0.0;  // over the least that chance does not explain: found if above 1
  double share = 0.0;     // of the sensor's innovation, by variance
};

/// Looks for each input in each sensor, at every lag up to the reach, without a model.
///
/// Both are whitened on their own. Their correlation at each lag, times the root of the number of
/// frames, is then a standard normal z if there is no echo. The arrival is the run of lags with
/// the largest Σ (z² − penalty).
///
/// Each frame applies the last batch of eight to an eighth of the sums. A large plant's sensors
/// take turns, in groups, so that the work stays a small share of the Gram matrix's.
class EchoScan {
 public:
  EchoScan(Index n_outputs, Index n_inputs, Index most_lags);

  /// Forgets everything, and looks at the first `lags` from now on.
  void restart(Index lags) noexcept;
  /// Takes the readings, then the watermark before them; NaN where there is none. True if that
  /// completes the `arrivals` of `sensor`.
  bool add(std::span<const double> signals) noexcept;

  [[nodiscard]] Index sensor() const { return first_sensor_ + read_sensor_; }
  /// By input.
  [[nodiscard]] const std::vector<Arrival>& arrivals() const { return arrivals_; }
  /// The share of that sensor's innovation which `count` lags of an input explain.
  [[nodiscard]] double share(Index input, Index first_lag, Index count) const;
  /// Behind the present sums.
  [[nodiscard]] double frames() const { return frames_; }
  /// How many frames it takes to give each sensor its turn.
  [[nodiscard]] double tour() const;

  /// The whiteners and the history are not saved: they fill again within the reach.
  template <class Self, class Archive>
  static void serialize(Self& self, Archive& archive) {
    archive.integer(self.first_sensor_, Index{0}, self.n_outputs_ - 1);
    archive.number(self.frames_);
    archive.numbers(self.energy_);
    archive.require(self.frames_ >= 0.0 && self.energy_.minCoeff() >= 0.0, "an energy is negative");
    for (Index pair = 0; pair < self.sums_.cols() && self.frames_ > 0.0; ++pair) {
      for (Index lag = 0; lag < self.lags_; ++lag) {
        double sum = self.sums_(lag, pair);
        archive.number(sum);
        archive.require(std::abs(sum) < 1e30, "a correlation is out of range");
        if constexpr (Archive::kReading) self.sums_(lag, pair) = static_cast<float>(sum);
      }
    }
  }

 private:
  using Floats = Eigen::MatrixXf;

  void record(std::span<const double> signals) noexcept;
  void correlate() noexcept;
  void end_batch() noexcept;
  void read() noexcept;
  /// What takes the square of a sum to z².
  [[nodiscard]] double scale(Index input) const;
  /// The first lag of the stripe that this slot of a batch reads.
  [[nodiscard]] Index stripe(Index slot) const {
    return (lags_ + kBatch - 1) / kBatch * slot / kBatch * kBatch;
  }

  Index n_outputs_;
  Index n_inputs_;
  Index group_;  // sensors at a time
  Index lags_;
  std::vector<Lattice> whiteners_;  // the group's, then the inputs'
  Index first_sensor_ = 0;

  // Innovations, newest first: this batch, then the last, and the watermarks before that.
  Floats readings_;
  Floats watermarks_;
  Index slot_ = 0;
  Index until_reading_ = 1;  // batches

  Floats sums_;    // by lag, a column for each pair; stale until a batch has been applied
  Vector energy_;  // Σ of the squared innovations, as the whiteners are ordered
  double frames_ = 0.0;

  Index read_sensor_ = 0;  // within the group
  std::vector<Arrival> arrivals_;
  std::vector<Arrival> runs_;  // the best that ends at the last lag read
};

}  // namespace physmark::detail
