#pragma once

#include "common/dense.hpp"
#include "common/lane.hpp"

namespace physmark::detail {

/// A view of `count` columns, `stride` apart, each `length` long. The length is whole lanes.
template <class Scalar>
struct ColumnsOf {
  Scalar* data;
  Index length;
  Index count;
  Index stride;

  [[nodiscard]] Scalar* column(Index col) const { return data + col * stride; }

  /// `taken` of these columns, from column `first`, stepping by `step`.
  [[nodiscard]] ColumnsOf slice(Index first, Index taken, Index step = 1) const {
    return {data + first * stride, length, taken, step * stride};
  }

  /// `taken` rows of these columns, from row `first`. Both are whole lanes.
  [[nodiscard]] ColumnsOf rows(Index first, Index taken) const {
    return {data + first, taken, count, stride};
  }

  /// The same memory with every `group` adjacent columns joined into one.
  [[nodiscard]] ColumnsOf joined(Index group, Index groups) const {
    return {data, group * length, groups, group * stride};
  }
};
using Columns = ColumnsOf<double>;
using ConstColumns = ColumnsOf<const double>;

/// The right-hand factor of a product, read one number at a time, so it needs no padding.
struct Weights {
  const double* data;
  Index row_step;
  Index column_step;

  static Weights column(const double* values) { return {values, 1, 0}; }
  [[nodiscard]] Weights from_row(Index row) const {
    return {data + row * row_step, row_step, column_step};
  }
  [[nodiscard]] Weights transposed() const { return {data, column_step, row_step}; }
};

/// A column-major matrix whose columns are filled up to whole lanes with zeros, so that the
/// kernels need no remainder loops. Whoever writes to it keeps the padding zero.
class PaddedMatrix {
 public:
  PaddedMatrix(Index rows, Index cols) : rows_(rows), storage_(Matrix::Zero(padded(rows), cols)) {}

  template <class Derived>
  explicit PaddedMatrix(const Eigen::MatrixBase<Derived>& values)
      : PaddedMatrix(values.rows(), values.cols()) {
    storage_.topRows(rows_) = values;
  }

  [[nodiscard]] Index rows() const { return rows_; }
  [[nodiscard]] Index cols() const { return storage_.cols(); }
  [[nodiscard]] Index stride() const { return storage_.rows(); }

  double& operator()(Index row, Index col) { return storage_(row, col); }
  double operator()(Index row, Index col) const { return storage_(row, col); }
  double* column(Index col) { return storage_.data() + col * stride(); }
  [[nodiscard]] const double* column(Index col) const { return storage_.data() + col * stride(); }

  /// The matrix without its padding, as an Eigen expression.
  auto matrix() { return storage_.topRows(rows_); }
  [[nodiscard]] auto matrix() const { return storage_.topRows(rows_); }

  Columns out() { return {storage_.data(), stride(), cols(), stride()}; }
  [[nodiscard]] ConstColumns in() const { return {storage_.data(), stride(), cols(), stride()}; }
  [[nodiscard]] Weights weights() const { return {storage_.data(), 1, stride()}; }

  void set_zero() { storage_.setZero(); }

  /// this = factor·other, for a matrix of the same shape.
  void assign(const PaddedMatrix& other, double factor = 1.0) {
    const double* from = other.storage_.data();
    double* to = storage_.data();
    for (Index i = 0, size = storage_.size(); i < size; i += Lane::kWidth) {
      (Lane::load(from + i) * Lane::all(factor)).store(to + i);
    }
  }

  /// this += factor·other, for a matrix of the same shape.
  void add(const PaddedMatrix& other, double factor = 1.0) {
    const double* from = other.storage_.data();
    double* to = storage_.data();
    for (Index i = 0, size = storage_.size(); i < size; i += Lane::kWidth) {
      multiply_add(Lane::load(from + i), Lane::all(factor), Lane::load(to + i)).store(to + i);
    }
  }

  /// The sum of the entries' magnitudes: not finite if any entry is not.
  [[nodiscard]] double absolute_sum() const {
    Lane total;
    for (Index i = 0; i < storage_.size(); i += Lane::kWidth) {
      total = total + Lane::load(storage_.data() + i).abs();
    }
    return total.sum();
  }

  /// Leaves the padding out, so that a checkpoint does not depend on the lane width.
  template <class Self, class Archive>
  static void serialize(Self& self, Archive& archive) {
    for (Index col = 0; col < self.cols(); ++col) {
      archive.numbers(self.column(col), static_cast<std::size_t>(self.rows()));
    }
  }

 private:
  Index rows_;
  Matrix storage_;
};

}  // namespace physmark::detail
