#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <optional>
#include <span>
#include <vector>

#include "common/random_source.hpp"
#include "physmark/physmark.hpp"

namespace physmark::testing {

using Seed = std::optional<std::uint64_t>;

inline Guard amplitude_guard(std::size_t n_outputs, std::size_t n_inputs, Seed seed = 1) {
  return Guard({.n_outputs = n_outputs, .n_inputs = n_inputs, .amplitude = {1.0}, .seed = seed});
}

inline Guard budget_guard(std::size_t n_outputs, std::size_t n_inputs, Seed seed = 1) {
  const auto budget = static_cast<double>(n_outputs + n_inputs);
  return Guard({.n_outputs = n_outputs, .n_inputs = n_inputs, .budget = budget, .seed = seed});
}

inline Learner learner(std::size_t n_outputs, std::size_t n_inputs, std::size_t order,
                       Seed seed = 1) {
  return Learner({.n_outputs = n_outputs,
                  .n_inputs = n_inputs,
                  .order = order,
                  .budget = 1.0,
                  .seed = seed,
                  .method = LearnerMethod::paper});
}

/// One that takes its readings in blocks between refits.
inline Learner large_learner(Seed seed = 1) {
  return Learner({.n_outputs = 33,
                  .n_inputs = 30,
                  .order = 12,
                  .budget = 1.0,
                  .refit_every = 50,
                  .seed = seed,
                  .method = LearnerMethod::paper});
}

inline bool all_finite(std::span<const double> values) {
  return std::all_of(values.begin(), values.end(),
                     [](double value) { return std::isfinite(value); });
}

inline bool watches_every_channel(const Guard& guard) {
  for (std::size_t i = 0; i < guard.n_outputs(); ++i) {
    if (guard.channel(i).status != Status::watching) return false;
  }
  return true;
}

/// A plant of first-order lags, y_i ← 0.5 y_i + φ_(i mod p) + noise, in a loop with a Guard or a
/// Learner. It allocates in the constructor only.
class Loop {
 public:
  explicit Loop(std::size_t n_outputs) : y_(n_outputs), noise_(n_outputs) {}

  /// Returns whether every watermark was finite. With an `echo` of 0 the readings ignore the
  /// watermark, as in a replay.
  template <class Watermarker>
  bool run(Watermarker& watermarker, int steps, double echo = 1.0) {
    bool finite = true;
    for (int step = 0; step < steps; ++step) {
      const std::span<const double> watermark = watermarker.step(y_);
      finite = finite && all_finite(watermark);
      random_.fill_normal(noise_);
      for (std::size_t i = 0; i < y_.size(); ++i) {
        const double gain = i == deaf_ ? 0.0 : echo;
        y_[i] = 0.5 * y_[i] + gain * watermark[i % watermark.size()] + 0.3 * noise_[i];
      }
    }
    return finite;
  }

  /// From now on this output alone ignores the watermark; none does, if it is empty.
  void deafen(std::optional<std::size_t> output) { deaf_ = output; }

  [[nodiscard]] const std::vector<double>& reading() const { return y_; }

 private:
  std::vector<double> y_;
  std::vector<double> noise_;
  std::optional<std::size_t> deaf_;
  detail::RandomSource random_{7, detail::Stream::plant_noise};
};

}  // namespace physmark::testing
