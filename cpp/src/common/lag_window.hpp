#pragma once

#include <cstddef>

#include "common/dense.hpp"

namespace physmark::detail {

/// The last `depth` vectors, newest first, in a ring. Its start is stored a second time after its
/// end, so that the newest `run` vectors always lie end to end and nothing has to be shifted.
class LagWindow {
 public:
  LagWindow(Index width, Index depth, Index run)
      : width_(width), length_(width * depth), values_(Vector::Zero(length_ + width * run)) {}
  /// With all in one run, as `advance`, `serialize` and `from_age` above 0 need.
  LagWindow(Index width, Index depth) : LagWindow(width, depth, depth) {}

  void push(const double* newest) noexcept {
    start_ = (start_ == 0 ? length_ : start_) - width_;
    double* const first = values_.data() + start_;
    double* const second = start_ + length_ < values_.size() ? first + length_ : first;
    for (Index i = 0; i < width_; ++i) first[i] = second[i] = newest[i];
  }
  /// Makes room for a new vector, and returns the window, in which the caller writes it and may
  /// change the older ones. Only one of the two copies is then kept, so use no `push` beside it.
  double* advance() noexcept {
    if (start_ == 0) values_.tail(length_) = values_.head(length_);
    start_ = (start_ == 0 ? length_ : start_) - width_;
    return values_.data() + start_;
  }
  /// Takes `shift` off one entry of every vector.
  void lower(Index entry, double shift) noexcept {
    for (Index i = entry; i < values_.size(); i += width_) values_[i] -= shift;
  }
  void clear() noexcept { values_.setZero(); }

  /// The newest `count` vectors, end to end.
  [[nodiscard]] auto last(Index count) const { return values_.segment(start_, count * width_); }
  /// The vector that has `age` newer ones, with the older ones after it.
  [[nodiscard]] const double* from_age(Index age) const {
    return values_.data() + start_ + age * width_;
  }
  /// One entry of the vector that has `age` newer ones.
  [[nodiscard]] double at(Index age, Index entry) const {
    const Index place = start_ + age * width_ + entry;
    return values_[place < values_.size() ? place : place - length_];
  }
  /// As `last`, but each entry from `delays` vectors earlier, and `age` more.
  void gather(Index age, Index count, const Indices& delays, double* out) const noexcept {
    for (Index lag = age; lag < age + count; ++lag) {
      for (Index i = 0; i < width_; ++i) *out++ = at(lag + delays[i], i);
    }
  }

  /// The `count` vectors from that `age` on.
  template <class Self, class Archive>
  static void serialize(Self& self, Index age, Index count, Archive& archive) {
    const Index first = self.start_ + age * self.width_;
    const Index size = count * self.width_;
    archive.numbers(self.values_.data() + first, static_cast<std::size_t>(size));
    if constexpr (Archive::kReading) {
      for (Index i = first; i < first + size; ++i) {
        self.values_[(i + self.length_) % self.values_.size()] = self.values_[i];
      }
    }
  }

 private:
  Index width_;
  Index length_;
  Index start_ = 0;
  Vector values_;
};

}  // namespace physmark::detail
