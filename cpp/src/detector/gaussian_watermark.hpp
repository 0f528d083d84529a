#pragma once

#include <cmath>
#include <complex>
#include <cstddef>
#include <cstdint>
#include <optional>
#include <span>
#include <stdexcept>
#include <utility>

#include "common/dense.hpp"
#include "common/random_source.hpp"

namespace physmark::detail {

/// The watermark φ = F ξ, where each step's ξ is standard normal.
///
/// With a pole λ of zero, the steps are independent. Otherwise ξ is the real and the imaginary part
/// of s, with s_{k+1} = λ s_k + √(1 − |λ|²) e_k, and the spectrum peaks at the angle of λ.
class GaussianWatermark {
 public:
  GaussianWatermark(Matrix factor, std::complex<double> pole, std::optional<std::uint64_t> seed)
      : factor_(std::move(factor)),
        pole_(pole),
        renewal_(std::sqrt(1 - std::norm(pole))),
        random_(seed, Stream::watermark),
        sources_(Vector::Zero(factor_.cols())),
        values_(Vector::Zero(factor_.rows())) {
    if (!(renewal_ > 0) || (!white() && factor_.cols() != 2)) {
      throw std::invalid_argument("A coloured watermark needs a stable pole and two sources.");
    }
  }

  Index n_inputs() const { return factor_.rows(); }
  bool white() const { return pole_ == 0.0; }
  /// ξ, as last drawn.
  const Vector& sources() const { return sources_; }

  /// Returns the next φ, valid until the next call.
  std::span<const double> draw() noexcept {
    random_.fill_normal({sources_.data(), static_cast<std::size_t>(sources_.size())});
    if (!white()) colour_sources();
    values_.noalias() = factor_.lazyProduct(sources_);
    return {values_.data(), static_cast<std::size_t>(values_.size())};
  }

  void reseed(std::uint64_t seed) { random_ = RandomSource(seed, Stream::watermark); }

  template <class Self, class Archive>
  static void serialize(Self& self, Archive& archive) {
    if (!self.white()) {
      archive.numbers(&self.state_, 1);
      archive.flag(self.started_);
    }
    self.random_.serialize(archive);
  }

 private:
  void colour_sources() noexcept {
    const std::complex<double> noise(sources_[0], sources_[1]);
    state_ = started_ ? pole_ * state_ + renewal_ * noise : noise;  // stationary from the start
    started_ = true;
    sources_ << state_.real(), state_.imag();
  }

  Matrix factor_;  // F
  std::complex<double> pole_;
  double renewal_;  // √(1 − |λ|²)
  RandomSource random_;
  std::complex<double> state_;  // s
  bool started_ = false;
  Vector sources_, values_;
};

}  // namespace physmark::detail
