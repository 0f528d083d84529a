#include "detector/sparse_matrix.hpp"

#include <algorithm>
#include <cstddef>
#include <limits>
#include <map>
#include <stdexcept>
#include <unordered_map>
#include <utility>

namespace physmark::detail {
namespace {

// Diagonals are cut into bands of this many rows, whose part of the sum stays in the first cache.
constexpr Index kBandRows = 512;
// A stretch is quicker than entries by rows if it has this many, and one in this many places.
constexpr Index kFewestInStretch = 16;
constexpr Index kSparsestStretch = 3;

}  // namespace

/// Sorts the entries of a compressed sparse row matrix into stretches and rows.
class SparseMatrix::Builder {
 public:
  Builder(std::span<const std::int64_t> row_starts, std::span<const std::int32_t> columns,
          std::span<const double> values)
      : row_starts_(row_starts.data()), columns_(columns.data()), values_(values.data()) {}

  void add_band(Index first_row, Index end_row) {
    const std::map<Index, Index> origins = open_stretches(first_row, end_row);
    for (Index row = first_row; row < end_row; ++row) {
      std::int32_t length = 0;
      for (auto entry = row_starts_[row]; entry < row_starts_[row + 1]; ++entry) {
        if (const auto origin = origins.find(columns_[entry] - row); origin != origins.end()) {
          entries_.stretch_values[static_cast<std::size_t>(origin->second + row)] += values_[entry];
        } else {
          entries_.row_columns.push_back(columns_[entry]);
          entries_.row_values.push_back(values_[entry]);
          ++length;
        }
      }
      if (length > 0) entries_.rows.push_back({static_cast<std::int32_t>(row), length});
    }
  }

  Entries finish() { return std::move(entries_); }

 private:
  struct Diagonal {
    Index first_row, last_row, count;
  };

  /// Makes room for the band's well-filled diagonals. Returns, by their column less their row, the
  /// place in `stretch_values` that row 0 would have.
  std::map<Index, Index> open_stretches(Index first_row, Index end_row) {
    std::unordered_map<Index, Diagonal> diagonals;
    for (Index row = first_row; row < end_row; ++row) {
      for (auto entry = row_starts_[row]; entry < row_starts_[row + 1]; ++entry) {
        Diagonal& diagonal =
            diagonals.try_emplace(columns_[entry] - row, Diagonal{row, row, 0}).first->second;
        diagonal.last_row = row;
        ++diagonal.count;
      }
    }
    std::map<Index, Index> origins;  // in order, so that every platform sums in the same order
    for (const auto& [offset, diagonal] : diagonals) {
      const Index length = diagonal.last_row - diagonal.first_row + 1;
      if (diagonal.count >= kFewestInStretch && kSparsestStretch * diagonal.count >= length) {
        origins[offset] = 0;
      }
    }
    for (auto& [offset, origin] : origins) {
      const Diagonal& diagonal = diagonals[offset];
      const Index length = diagonal.last_row - diagonal.first_row + 1;
      const auto stored = std::ssize(entries_.stretch_values);
      origin = stored - diagonal.first_row;
      entries_.stretches.push_back({diagonal.first_row, diagonal.first_row + offset, length});
      entries_.stretch_values.resize(static_cast<std::size_t>(stored + length));
    }
    return origins;
  }

  const std::int64_t* row_starts_;
  const std::int32_t* columns_;
  const double* values_;
  Entries entries_;
};

SparseMatrix::SparseMatrix(Index cols, std::span<const std::int64_t> row_starts,
                           std::span<const std::int32_t> columns, std::span<const double> values)
    : rows_(std::ssize(row_starts) - 1), cols_(cols) {
  const auto is_column = [cols](std::int32_t column) { return column >= 0 && column < cols; };
  if (rows_ < 0 || rows_ > std::numeric_limits<std::int32_t>::max() || cols < 0 ||
      row_starts.front() != 0 || !std::is_sorted(row_starts.begin(), row_starts.end()) ||
      row_starts.back() != std::ssize(columns) || columns.size() != values.size() ||
      !std::all_of(columns.begin(), columns.end(), is_column)) {
    throw std::invalid_argument("The arrays must describe a compressed sparse row matrix.");
  }
  Builder builder(row_starts, columns, values);
  for (Index row = 0; row < rows_; row += kBandRows) {
    builder.add_band(row, std::min(row + kBandRows, rows_));
  }
  entries_ = std::make_shared<const Entries>(builder.finish());
}

void SparseMatrix::add_product(ConstVectorRef x, VectorRef sum) const noexcept {
  const double* value = entries_->stretch_values.data();
  for (const auto& [row, column, length] : entries_->stretches) {
    sum.segment(row, length) +=
        Eigen::Map<const Vector>(value, length).cwiseProduct(x.segment(column, length));
    value += length;
  }
  value = entries_->row_values.data();
  const std::int32_t* column = entries_->row_columns.data();
  for (const auto& [row, length] : entries_->rows) {
    double total = 0;
    for (std::int32_t i = 0; i < length; ++i) total += *value++ * x[*column++];
    sum[row] += total;
  }
}

}  // namespace physmark::detail
