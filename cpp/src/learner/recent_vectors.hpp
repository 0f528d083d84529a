#pragma once

#include <algorithm>

#include "common/dense.hpp"

namespace physmark::detail {

/// The last `count` vectors, end to end in memory with the newest first; zeros at the start.
/// They slide through a buffer of twice their size, so a push moves two vectors on average.
class RecentVectors {
 public:
  RecentVectors(Index size, Index count)
      : size_(size), newest_(size * count), buffer_(Vector::Zero(2 * newest_)) {}

  void push(const Vector& vector) noexcept {
    if (newest_ == 0) {
      newest_ = buffer_.size() / 2;
      std::copy_n(buffer_.data(), newest_, buffer_.data() + newest_);
    }
    newest_ -= size_;
    for (Index i = 0; i < size_; ++i) buffer_[newest_ + i] = vector[i];
  }

  /// The vector of `age` pushes ago, with the older ones after it.
  double* from_age(Index age) { return buffer_.data() + newest_ + age * size_; }
  [[nodiscard]] const double* from_age(Index age) const {
    return buffer_.data() + newest_ + age * size_;
  }

 private:
  Index size_;
  Index newest_;
  Vector buffer_;
};

}  // namespace physmark::detail
