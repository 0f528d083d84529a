#include "learner/automatic/orthonormal_model.hpp"

#include <algorithm>
#include <limits>

#include "common/products.hpp"

namespace physmark::detail {

OrthonormalModel::OrthonormalModel(Index n_outputs, Index n_inputs, Index most_poles,
                                   Index longest_dead_time)
    : poles_(Eigen::VectorXcd::Zero(most_poles)),
      sections_(static_cast<std::size_t>(most_poles)),
      order_(most_poles),
      longest_lifetime_(std::numeric_limits<double>::infinity()),
      coefficients_(n_outputs, most_poles * n_inputs),
      states_(n_inputs, most_poles),
      packed_states_(Vector::Zero(most_poles * n_inputs + Lane::kWidth)),
      waiting_(Vector::Zero(longest_dead_time * n_inputs + Lane::kWidth)) {}

void OrthonormalModel::start(Index dead_time) noexcept {
  dead_time_ = dead_time;
  order_ = n_sections_ = oldest_ = 0;
  longest_lifetime_ = delay_ = 0.0;
}

void OrthonormalModel::add_pole(std::complex<double> pole) noexcept {
  const bool pair = pole.imag() != 0.0;
  if (order_ + (pair ? 2 : 1) > poles_.size()) return;
  const double square = std::norm(pole);
  Section& section = sections_[static_cast<std::size_t>(n_sections_++)];
  poles_[order_++] = pole;
  if (pair) {
    poles_[order_++] = std::conj(pole);
    section = {true,
               {square, std::sqrt(1.0 - square * square)},
               {-2.0 * pole.real() / (1.0 + square),
                std::sqrt(std::norm(1.0 - pole) * std::norm(1.0 + pole)) / (1.0 + square)}};
  } else {
    section = {false, {-pole.real(), std::sqrt(1.0 - square)}, {}};
  }
  const double lifetime = 1.0 / (1.0 - std::sqrt(square));
  longest_lifetime_ = std::max(longest_lifetime_, lifetime);
  delay_ += 2.0 * lifetime;
}

void OrthonormalModel::filter(const double* input, PaddedMatrix& states) const noexcept {
  const Index stride = states.stride();
  const Section* const end = sections_.data() + n_sections_;
  for (Index row = 0; row < stride; row += Lane::kWidth) {
    Lane signal = Lane::load(input + row);
    double* state = states.column(0) + row;
    for (const Section* section = sections_.data(); section != end; ++section, state += stride) {
      const Lane sine = Lane::all(section->outer.sine);
      const Lane cosine = Lane::all(section->outer.cosine);
      double* outer = section->pair ? state + stride : state;
      const Lane delayed = Lane::load(outer);
      const Lane inward = cosine * signal - sine * delayed;
      signal = multiply_add(sine, signal, cosine * delayed);
      if (!section->pair) {
        inward.store(state);
        continue;
      }
      const Lane inner_sine = Lane::all(section->inner.sine);
      const Lane inner_cosine = Lane::all(section->inner.cosine);
      const Lane inner = Lane::load(state);
      (inner_cosine * inward - inner_sine * inner).store(state);
      multiply_add(inner_sine, inward, inner_cosine * inner).store(outer);
      state = outer;
    }
  }
}

void OrthonormalModel::add_watermark(const double* watermark) noexcept {
  if (dead_time_ == 0) return filter(watermark, states_);
  double* oldest = waiting_.data() + oldest_ * n_inputs();
  filter(oldest, states_);
  std::copy_n(watermark, n_inputs(), oldest);
  if (++oldest_ == dead_time_) oldest_ = 0;
}

void OrthonormalModel::predict(const Columns& out) noexcept {
  for (Index k = 0; k < order_; ++k) {
    for (Index i = 0; i < states_.stride(); i += Lane::kWidth) {
      Lane::load(states_.column(k) + i).store(packed_states_.data() + k * n_inputs() + i);
    }
  }
  multiply(coefficients_.in().slice(0, order_ * n_inputs()), Weights::column(packed_states_.data()),
           out);
}

Eigen::MatrixXcd OrthonormalModel::residues() const {
  Eigen::MatrixXcd residues = Eigen::MatrixXcd::Zero(coefficients_.rows(), order_ * n_inputs());
  for (Index i = 0; i < order_; ++i) {
    const Eigen::VectorXcd weights = residue_weights(i);
    for (Index col = 0; col < residues.cols(); ++col) {
      for (Index row = 0; row < residues.rows(); ++row) {
        residues(row, i * n_inputs() + col % n_inputs()) +=
            weights[col / n_inputs()] * coefficients_(row, col);
      }
    }
  }
  return residues;
}

/// The residue of each state's transfer function at one pole: its value there, without that factor.
Eigen::VectorXcd OrthonormalModel::residue_weights(Index pole) const {
  const std::complex<double> z = poles_[pole];
  Eigen::VectorXcd weights = Eigen::VectorXcd::Zero(order_);
  std::complex<double> passed = 1.0;  // through the sections so far
  for (Index s = 0, k = 0; s < n_sections_; ++s) {
    const Section& section = sections_[static_cast<std::size_t>(s)];
    const Index end = k + (section.pair ? 2 : 1);
    for (Index j = k; j < end; ++j) {
      if (z != poles_[j]) passed /= z - poles_[j];  // of equal poles, each stands for all
    }
    if (end > pole) {
      const std::complex<double> entering = section.outer.cosine * passed;
      weights[k] = section.pair ? entering * section.inner.cosine * z : entering;
      if (section.pair) weights[k + 1] = entering * (section.inner.sine * z + 1.0);
    }
    for (; k < end; ++k) passed *= 1.0 - poles_[k] * z;
  }
  return weights;
}

}  // namespace physmark::detail
