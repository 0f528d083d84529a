#pragma once

#include <algorithm>
#include <cstdint>

#include "common/lane.hpp"
#include "learner/settings.hpp"

namespace physmark::detail {

/// The recent readings and watermarks, in blocks of steps. One block fills while a refit reads the
/// closed one before it. An age counts back from the closed block's last step.
class Record {
 public:
  explicit Record(const LearnerSettings& settings)
      : block_(settings.block()),
        width_(settings.n_inputs),
        capacity_((kHistoryInBlocks + 1) * block_),
        readings_(Matrix::Zero(settings.n_outputs, 2 * block_ + kSlack)),
        watermarks_(Vector::Zero(width_ * capacity_ + kSlack)) {}

  /// Each step calls this, with null for a skipped reading, and then `add_watermark`.
  /// Returns true if the reading closed a block.
  bool add_reading(const double* reading) noexcept {
    double* place = &readings_(0, half_ * block_ + filled_);
    for (Index i = 0; i < readings_.rows(); ++i) place[i] = reading != nullptr ? reading[i] : 0.0;
    fresh_ = std::min(fresh_ + 1, capacity_);
    if (++filled_ < block_) return false;
    filled_ = 0;
    half_ = 1 - half_;
    start_ = (start_ + block_) % capacity_;
    fresh_when_closed_ = fresh_;
    return true;
  }

  void add_watermark(const double* watermark) noexcept {
    double* place = &watermarks_[(start_ + filled_) * width_];
    for (Index i = 0; i < width_; ++i) place[i] = watermark[i];
  }

  /// From now on, the steps so far are not `fresh`.
  void forget() noexcept { fresh_ = 0; }

  [[nodiscard]] Index block() const { return block_; }
  /// The readings in the open block.
  [[nodiscard]] Index filled() const { return filled_; }
  /// The ages for which there are watermarks.
  [[nodiscard]] Index history() const { return capacity_ - block_; }
  /// The ages that are of the present plant.
  [[nodiscard]] Index fresh() const { return fresh_when_closed_; }

  [[nodiscard]] const double* reading(Index age) const {
    return &readings_(0, (2 - half_) * block_ - 1 - age);
  }
  /// The watermark just before the reading of this age, which is negative in the open block.
  [[nodiscard]] const double* watermark(Index age) const {
    const Index place = start_ - 1 - age;
    return &watermarks_[(place < 0 ? place + capacity_ : place) * width_];
  }

  /// Leaves out the closed block's readings, so the refit must be done with them.
  template <class Self, class Archive>
  static void serialize(Self& self, Archive& archive) {
    archive.integer(self.filled_, Index{0}, self.block_ - 1);
    archive.integer(self.start_, Index{0}, self.capacity_ - self.block_);
    archive.require(self.start_ % self.block_ == 0, "the record's block is out of step");
    archive.integer(self.fresh_, Index{0}, self.capacity_);
    archive.numbers(&self.readings_(0, self.half_ * self.block_),
                    static_cast<std::size_t>(self.readings_.rows() * self.filled_));
    archive.numbers(self.watermarks_.data(),
                    static_cast<std::size_t>(self.width_ * self.capacity_));
  }

 private:
  // A new model's filter is started from this many blocks of watermarks. Part of the checkpoint
  // format.
  static constexpr Index kHistoryInBlocks = 8;

  static constexpr Index kSlack = LaneOf<float>::kWidth;  // so that whole lanes may be read

  Index block_;
  Index width_;
  Index capacity_;  // of the ring of watermarks: whole blocks
  Matrix readings_;
  Vector watermarks_;
  Index half_ = 0;   // of `readings_`, which holds the open block
  Index start_ = 0;  // of the open block, in the ring
  Index filled_ = 0;
  Index fresh_ = 0;
  Index fresh_when_closed_ = 0;
};

}  // namespace physmark::detail
