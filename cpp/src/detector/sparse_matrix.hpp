#pragma once

#include <cstdint>
#include <memory>
#include <span>
#include <vector>

#include "common/dense.hpp"

namespace physmark::detail {

/// An immutable sparse matrix, laid out for products with a vector. Copies share the entries.
///
/// A model on a grid has most of its entries on a few diagonals, and along a diagonal the product
/// runs in vector registers. So well-filled stretches of diagonals are stored as such, and the
/// other entries by rows. Memory and time are in proportion to the number of entries.
class SparseMatrix {
 public:
  /// Takes the three arrays of the compressed sparse row format.
  SparseMatrix(Index cols, std::span<const std::int64_t> row_starts,
               std::span<const std::int32_t> columns, std::span<const double> values);

  Index rows() const { return rows_; }
  Index cols() const { return cols_; }

  /// sum += this·x. The two may not overlap.
  void add_product(ConstVectorRef x, VectorRef sum) const noexcept;

 private:
  struct Stretch {
    Index row, column, length;  // of a diagonal, from its upper left end
  };
  struct Row {
    std::int32_t row, length;
  };
  struct Entries {
    std::vector<Stretch> stretches;
    std::vector<double> stretch_values;
    std::vector<Row> rows;  // those that have an entry outside the stretches
    std::vector<std::int32_t> row_columns;
    std::vector<double> row_values;
  };
  class Builder;

  Index rows_, cols_;
  std::shared_ptr<const Entries> entries_;
};

/// `values`, with zero for any below about 10⁻²¹⁶. The far end of a response that spreads through
/// a grid would otherwise reach the subnormal numbers, which are very slow on some processors.
template <class Values>
auto without_subnormals(const Values& values) {
  constexpr double kTiny = 1e-200;
  return ((values.array() + kTiny) - kTiny).matrix();
}

}  // namespace physmark::detail
