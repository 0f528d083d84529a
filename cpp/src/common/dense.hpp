#pragma once

#include <Eigen/Core>

namespace physmark::detail {

using Index = Eigen::Index;
using Vector = Eigen::VectorXd;
using Matrix = Eigen::MatrixXd;  // column-major
using Indices = Eigen::Matrix<Index, Eigen::Dynamic, 1>;

// Views. A const view of an expression, or of a row, copies it to the heap: not for use in a step.
using VectorRef = Eigen::Ref<Vector>;
using MatrixRef = Eigen::Ref<Matrix>;
using ConstVectorRef = const Eigen::Ref<const Vector>&;
using ConstMatrixRef = const Eigen::Ref<const Matrix>&;

}  // namespace physmark::detail
