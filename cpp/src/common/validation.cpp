#include "common/validation.hpp"

#include <Eigen/Cholesky>
#include <cmath>

#include "common/text.hpp"

namespace physmark::detail {
namespace {

// Relative to the diagonal. It admits a matrix that was computed in single precision.
constexpr double kSymmetryTolerance = 1e-6;

}  // namespace

Index checked_size(const char* name, std::size_t value, std::size_t limit) {
  if (value < 1 || value > limit)
    refuse_argument({name, " is ", value, ", but must be from 1 to ", limit, "."});
  return static_cast<Index>(value);
}

double checked_positive(const char* name, double value) {
  if (!std::isfinite(value) || value <= 0) {
    refuse_argument({name, " is ", value, ", but must be a finite number above zero."});
  }
  return value;
}

Matrix checked_cost(std::span<const double> cost, Index n_outputs, Index n_inputs) {
  const Index size = n_outputs + n_inputs;
  if (cost.empty()) return Matrix::Identity(size, size);
  if (std::ssize(cost) != size * size) {
    refuse_argument({"cost has ", cost.size(), " entries, but must be ", size, " by ", size,
                     ": a row and a column for each output, then for each input."});
  }
  const Eigen::Map<const Matrix> given(cost.data(), size, size);
  if (!given.allFinite())
    refuse_argument({"cost has a NaN or infinite entry, but must be finite."});
  if (given.diagonal().minCoeff() <= 0) {
    refuse_argument({"cost has ", given.diagonal().minCoeff(),
                     " on its diagonal, but must be positive definite."});
  }

  const Vector scale = given.diagonal().cwiseSqrt().cwiseInverse();
  Matrix unitless = scale.asDiagonal() * given * scale.asDiagonal();
  if ((unitless - unitless.transpose()).cwiseAbs().maxCoeff() > kSymmetryTolerance) {
    refuse_argument({"cost differs from its transpose, but must be symmetric."});
  }
  unitless = (0.5 * (unitless + unitless.transpose())).eval();
  // Not llt, whose blocked form takes 8 KiB of a microcontroller's flash.
  if (!unitless.allFinite() || !(unitless.ldlt().vectorD().array() > 0.0).all()) {
    refuse_argument({"cost has an eigenvalue of zero or less, but must be positive definite."});
  }
  return 0.5 * given + 0.5 * given.transpose();
}

}  // namespace physmark::detail
