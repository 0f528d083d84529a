#pragma once

#include <cstddef>

#include "common/dense.hpp"
#include "common/random_source.hpp"

// For tests that set a kernel against Eigen's answer.
namespace physmark::testing {

inline detail::Matrix random_matrix(detail::Index rows, detail::Index cols) {
  static detail::RandomSource random(1, detail::Stream::plant_noise);
  detail::Matrix matrix(rows, cols);
  random.fill_normal({matrix.data(), static_cast<std::size_t>(matrix.size())});
  return matrix;
}

inline detail::Matrix product(const detail::Matrix& left, const detail::Matrix& right) {
  return left.lazyProduct(right);
}

inline bool equal_to_rounding(const detail::Matrix& found, const detail::Matrix& expected) {
  return (found - expected).norm() <= 1e-13 * expected.norm();
}

}  // namespace physmark::testing
