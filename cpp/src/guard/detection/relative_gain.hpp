#pragma once

#include <cstdint>
#include <optional>

#include "common/dense.hpp"
#include "guard/detection/gain_estimate.hpp"
#include "guard/detection/tracker.hpp"
#include "physmark/guard.hpp"

namespace physmark::detail {

/// One sensor's echo now, over that when it was first watched.
///
/// Refits follow a changed plant, so the share of the model's echo that comes says too little. Each
/// frame's share is therefore multiplied by the size of its model's echo. That size is judged
/// through one fixed whitening filter, and so depends on neither the noise nor the dead time.
class RelativeGain {
 public:
  explicit RelativeGain(const Shape& shape);

  void set_range(std::optional<GainRange> range) noexcept;
  /// Takes a model that has just come into use, as a refit or in place of one that `failed`.
  void take_model(const Tracker& trusted, bool failed = false) noexcept;
  /// Takes a frame, whose watermark may have been `lowered` for a target delay, or `redesigned` for
  /// a budget.
  void add(const Echo& echo, const GainSample& sample, bool lowered, bool redesigned,
           std::int64_t frame) noexcept;
  /// Forgets the latest frames, which may have been false.
  void forget_recent() noexcept { recent_ = {}; }
  /// Takes the echo from now on for a gain of one.
  void accept_change() noexcept { start_from(1.0); }
  /// For models whose sizes cannot be compared with the earlier ones, as at another hold.
  void carry_over() noexcept { start_from(differs() ? value() : start_); }

  [[nodiscard]] double value() const;
  [[nodiscard]] bool has_range() const { return range_.has_value(); }
  /// Whether it is most of the way to an end of the range, clearly or not.
  [[nodiscard]] bool in_doubt() const {
    if (!range_) return false;
    const double further = 1.0 + (value() - 1.0) / kMostOfEcho;
    return further < range_->low || further > range_->high;
  }
  /// Whether it is clearly outside the range, for a test with this threshold.
  [[nodiscard]] bool out_of_range(double threshold) const;
  /// The last frame on which it was near its first value.
  [[nodiscard]] std::int64_t usual_at() const { return usual_at_; }

  template <class Self, class Archive>
  static void serialize(Self& self, Archive& archive) {
    for (auto* mean : {&self.first_, &self.recent_}) {
      for (auto* sum : {&mean->weight, &mean->sum, &mean->scatter}) archive.number(*sum);
    }
    archive.flag(self.redesigned_);
    archive.number(self.start_);
    archive.number(self.size_);
    archive.numbers(self.filter_);
    archive.numbers(self.unit_energies_);
  }

 private:
  /// A weighted mean of the frames' sizes.
  struct Mean {
    [[nodiscard]] double value() const { return sum / weight; }
    /// Its variance.
    [[nodiscard]] double error() const { return scatter / (weight * weight); }

    double weight = 0.0;
    double sum = 0.0;
    double scatter = 0.0;  // the variance of `sum`
  };

  void start_from(double gain) noexcept;
  [[nodiscard]] bool known() const;
  /// Whether chance alone would hardly take the recent mean so far from the first.
  [[nodiscard]] bool differs(double errors = kLeastEchoSignificance) const;
  [[nodiscard]] double size_of(const Tracker& trusted) noexcept;

  std::optional<GainRange> range_;
  double memory_ = 0.0;  // of the recent mean, in noise variances of echo
  Mean first_;
  Mean recent_;
  bool redesigned_ = false;
  double start_ = 1.0;       // the gain that the first mean stands for
  double size_ = 1.0;        // of the echo of the model in use
  double own_energy_ = 0.0;  // of that echo through its own filter, for a unit of power
  std::int64_t usual_at_ = 0;
  // Of the model that sizes are judged by: its a_i, and each input's Σ b_i² at a size of one.
  Vector filter_;
  Vector unit_energies_;
  Vector response_;  // work space
};

}  // namespace physmark::detail
