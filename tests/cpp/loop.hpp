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
  return Learner(
      {.n_outputs = n_outputs, .n_inputs = n_inputs, .order = order, .budget = 1.0, .seed = seed});
}

inline bool all_finite(std::span<const double> values) {
  return std::ranges::all_of(values, [](double value) { return std::isfinite(value); });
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
        y_[i] = 0.5 * y_[i] + echo * watermark[i % watermark.size()] + 0.3 * noise_[i];
      }
    }
    return finite;
  }

  [[nodiscard]] const std::vector<double>& reading() const { return y_; }

 private:
  std::vector<double> y_;
  std::vector<double> noise_;
  detail::RandomSource random_{7, detail::Stream::plant_noise};
};

}  // namespace physmark::testing
