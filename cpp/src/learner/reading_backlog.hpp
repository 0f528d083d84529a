#pragma once

#include <algorithm>
#include <cstdint>

#include "common/padded_matrix.hpp"
#include "learner/markov_estimator.hpp"
#include "learner/noise_estimator.hpp"
#include "learner/settings.hpp"

namespace physmark::detail {

/// The readings of successive steps that the estimators have yet to learn from.
///
/// Only a refit needs the estimates, so between refits a large plant's readings are learned from in
/// blocks. A checkpoint holds the backlog as it is, since the rounding depends on a block's ends.
class ReadingBacklog {
 public:
  explicit ReadingBacklog(const LearnerSettings& settings)
      : readings_(settings.n_outputs, capacity_for(settings)),
        modal_residuals_(readings_),
        direct_residuals_(readings_) {}

  [[nodiscard]] Index capacity() const { return readings_.cols(); }
  [[nodiscard]] Index size() const { return count_; }
  [[nodiscard]] bool empty() const { return count_ == 0; }
  [[nodiscard]] bool full() const { return count_ == capacity(); }

  /// `residual` is the reading less the model's prediction.
  void add(const PaddedMatrix& reading, const PaddedMatrix& residual) noexcept {
    for (Index i = 0; i < readings_.stride(); i += Lane::kWidth) {
      Lane::load(reading.column(0) + i).store(readings_.column(count_) + i);
      Lane::load(residual.column(0) + i).store(modal_residuals_.column(count_) + i);
    }
    ++count_;
    answered_ = false;
  }

  void note_watermark() noexcept { answered_ = true; }

  void hand_over(MarkovEstimator& markov, NoiseEstimator& noise) noexcept {
    if (empty()) return;
    const std::uint64_t earlier = markov.count();
    const Index delay = answered_ ? count_ : count_ - 1;
    markov.add_readings(readings_.in().slice(0, count_), delay, direct_residuals_.out());
    noise.add_residuals(modal_residuals_.out().slice(0, count_),
                        direct_residuals_.out().slice(0, count_), earlier);
    count_ = 0;
  }

  /// For a backlog that is not empty, between steps.
  template <class Self, class Archive>
  static void serialize(Self& self, Archive& archive) {
    archive.integer(self.count_, Index{1}, self.capacity() - 1);
    const auto n_outputs = static_cast<std::size_t>(self.readings_.rows());
    for (Index k = 0; k < self.count_; ++k) {
      archive.numbers(self.readings_.column(k), n_outputs);
      archive.numbers(self.modal_residuals_.column(k), n_outputs);
    }
  }

 private:
  // Part of the checkpoint format.
  static constexpr std::uint64_t kMostReadings = 128;

  static Index capacity_for(const LearnerSettings& settings) {
    return settings.large() ? static_cast<Index>(std::min(settings.refit_every, kMostReadings)) : 1;
  }

  PaddedMatrix readings_;
  PaddedMatrix modal_residuals_;
  PaddedMatrix direct_residuals_;
  Index count_ = 0;
  bool answered_ = true;  // whether the newest reading's step has drawn its watermark
};

}  // namespace physmark::detail
