#include "guard/identification/stall_test.hpp"

#include "guard/averages.hpp"

namespace physmark::detail {
namespace {

/// The fewest frames without watching that are a stall. Derived: about four times what a strong
/// echo takes to be learned, as a gain or as a model.
constexpr double kStallFrames = 2048.0;
/// The echo of one input in one sensor that makes them a stall, in noise variances. Derived: a new
/// point takes about 115 to be known and to give a proof.
constexpr double kUnusedEcho = 400.0;

}  // namespace

StallTest::StallTest(const Shape& shape)
    : lags_(shape.lags),
      delayed_(Vector::Zero(shape.lags * shape.inputs)),
      products_(Matrix::Zero(delayed_.size(), shape.outputs)),
      squares_(Matrix::Zero(shape.inputs, shape.outputs)),
      patience_(kStallFrames) {}

void StallTest::add(const Vector& residual, const LagWindow& watermarks,
                    const Indices& dead_times) noexcept {
  const Index inputs = squares_.rows();
  watermarks.gather(0, lags_, dead_times, delayed_.data());
  frames_ += 1.0;
  for (Index i = 0; i < residual.size(); ++i) {
    // Only the sign counts, so that a loud spell cannot outweigh the frames after it.
    const double sign = (residual[i] > 0.0 ? 1.0 : 0.0) - (residual[i] < 0.0 ? 1.0 : 0.0);
    products_.col(i) += sign * delayed_;
    squares_.col(i) += square(sign) * delayed_.head(inputs).cwiseAbs2();
    for (Index j = 0; j < inputs && frames_ >= patience_; ++j) {
      // Without an echo, this is χ² with a degree of freedom for each lag, times `squares_`.
      const double energy = Matrix::Map(&products_(0, i), inputs, lags_).row(j).squaredNorm();
      stalled_ |= energy > (kUnusedEcho + static_cast<double>(lags_)) * squares_(j, i) &&
                  squares_(j, i) > 0.0;
    }
  }
}

void StallTest::note_watching() noexcept {
  patience_ = kStallFrames;
  if (frames_ > 0.0) clear();
}

void StallTest::note_start_over() noexcept {
  patience_ *= 2.0;
  clear();
}

void StallTest::clear() noexcept {
  products_.setZero();
  squares_.setZero();
  frames_ = 0.0;
  stalled_ = false;
}

}  // namespace physmark::detail
