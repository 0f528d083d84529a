#pragma once

#include <algorithm>
#include <array>
#include <cmath>

#include "common/padded_matrix.hpp"
#include "common/slices.hpp"
#include "learner/automatic/sliced_fourier.hpp"

namespace physmark::detail {

/// An m × p matrix of sums for each lag.
///
/// A large plant's refit waits mostly on its passes over these, so they are kept in single
/// precision, in the order of those passes: one run of lags for each lane of outputs and each
/// input. Each signal is counted in units of its largest magnitude, so that any units suit a float.
class LagSums {
 public:
  using FloatLane = FourierPoint::Part;
  static constexpr Index kWidth = FloatLane::kWidth;
  /// The lags that a stage holds in double precision at once.
  static constexpr Index kStretch = 64;

  LagSums(Index n_outputs, Index n_inputs, Index lags);

  [[nodiscard]] Index lags() const { return lags_; }
  /// The lanes that the outputs fill.
  [[nodiscard]] Index lanes() const { return (n_outputs_ - 1) / kWidth + 1; }

  /// The units of some signals, with zeros after them for a lane to read.
  struct Units {
    explicit Units(Index count)
        : sizes(Vector::Zero(count + 2 * kWidth)), inverses(sizes), shrinks(sizes) {}

    /// Takes each signal's largest magnitude in a block. The old sizes count `kept` times.
    void widen(const Vector& largest, double kept) noexcept;

    Vector sizes;
    Vector inverses;
    Vector shrinks;  // the old sizes over the new
  };
  /// After both have been widened, every run must be renewed.
  Units outputs;
  Units inputs;

  /// Some lags of a run ← kept·run + weight·signal, for a lane in each FourierPoint of `signal`.
  void renew(Index lane, Index input, double kept, double weight, const float* signal,
             Index first_lag, Index count) noexcept;
  /// Asks for some lags of a run to be brought into the cache.
  void prefetch(Index lane, Index input, Index first_lag, Index count) const noexcept;

  // In these three, a column has an entry for each output, and stands for one lag of one input.
  void read(Index input, Index first_lag, const Columns& out) const noexcept;
  /// out += weight·sums.
  void add_to(Index input, Index first_lag, double weight, const Columns& out) const noexcept;
  /// sums += values.
  void add(Index input, Index first_lag, const ConstColumns& values) noexcept;

  /// out(k, τ) = scale·Σ W_k ∘ S_τ, for m × p matrices W_k that lie side by side in `weights`.
  void mix(Slices& slices, const PaddedMatrix& weights, double scale, SlicedFourier& fourier,
           PaddedMatrix& out) const noexcept;

  template <class Self, class Archive>
  static void serialize(Self& self, Archive& archive) {
    archive.numbers(self.outputs.sizes.data(), static_cast<std::size_t>(self.n_outputs_));
    archive.numbers(self.inputs.sizes.data(), static_cast<std::size_t>(self.n_inputs_));
    Vector run(self.lags_);
    for (Index i = 0; i < self.n_outputs_ * self.n_inputs_; ++i) {
      const Index output = i % self.n_outputs_;
      auto stored = self.values_.row(output % kWidth)
                        .segment(self.place(output / kWidth, i / self.n_outputs_), self.lags_);
      run = stored.template cast<double>();
      archive.numbers(run);
      if constexpr (Archive::kReading) stored = run.cast<float>();
    }
  }

 private:
  [[nodiscard]] Index place(Index lane, Index input) const {
    return (lane * n_inputs_ + input) * lags_;
  }
  /// Calls work(floats, doubles, their units) for each Lane of `columns`.
  template <class Self, class Scalar, class Work>
  static void for_each_lane(Self& self, Index input, Index first_lag,
                            const ColumnsOf<Scalar>& columns, const Vector& units, double factor,
                            const Work& work) noexcept;

  Index n_outputs_;
  Index n_inputs_;
  Index lags_;
  Eigen::MatrixXf values_;  // a lane in each column
};

}  // namespace physmark::detail
