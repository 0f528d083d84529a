#include "detector/chi_squared.hpp"

#include <algorithm>
#include <limits>
#include <stdexcept>
#include <utility>

#include "common/checkpoint.hpp"
#include "detector/usable_reading.hpp"

namespace physmark::detail {

ChiSquaredEngine::ChiSquaredEngine(LinearSystem predictor, Vector direction, Matrix whitener,
                                   Index window, std::optional<std::uint64_t> seed)
    : predictor_(std::move(predictor)),
      direction_(std::move(direction)),
      whitener_(std::move(whitener)),
      random_(seed, Stream::watermark),
      predictor_input_(Vector::Zero(1 + n_outputs())),
      whitened_(Vector::Zero(whitener_.rows())),
      watermark_(Vector::Zero(n_inputs())) {
  if (predictor_.n_inputs() != predictor_input_.size() || whitener_.cols() != n_outputs() ||
      window < 1) {
    throw std::invalid_argument("The detector's matrices must agree in size.");
  }
  squares_ = Vector::Zero(window);
}

std::span<const double> ChiSquaredEngine::step(std::span<const double> y) noexcept {
  auto residual = predictor_input_.tail(n_outputs());
  if (is_usable_reading(y, n_outputs())) {
    predictor_.read(residual);
    residual = Eigen::Map<const Vector>(y.data(), n_outputs()) - residual;
    tainted_steps_ = std::max<Index>(tainted_steps_ - 1, 0);
  } else {
    residual.setZero();  // the filter goes on from its prediction
    tainted_steps_ = squares_.size();
    ++skipped_;
  }
  whitened_.noalias() = whitener_ * residual;
  const auto slot = static_cast<Index>(steps_++ % static_cast<std::uint64_t>(squares_.size()));
  squares_[slot] = std::min(std::numeric_limits<double>::max(), whitened_.squaredNorm());

  random_.fill_normal({predictor_input_.data(), 1});
  predictor_.advance(predictor_input_);
  watermark_ = direction_ * predictor_input_[0];
  return {watermark_.data(), static_cast<std::size_t>(watermark_.size())};
}

double ChiSquaredEngine::statistic() const noexcept {
  if (tainted_steps_ > 0) return kNoStatistic;
  // Summed afresh, since a running sum would keep the rounding error of one huge residual.
  return std::cmp_less(steps_, squares_.size()) ? 0 : squares_.sum();
}

template <class Self, class Archive>
void ChiSquaredEngine::serialize(Self& self, Archive& archive) {
  constexpr std::uint64_t kMostSteps = std::numeric_limits<std::int64_t>::max();
  archive.numbers(self.predictor_.state().data(), self.predictor_.n_states());
  archive.numbers(self.squares_);
  archive.integer(self.tainted_steps_, Index{0}, self.squares_.size());
  archive.integer(self.steps_, std::uint64_t{0}, kMostSteps);
  archive.integer(self.skipped_, std::uint64_t{0}, kMostSteps);
  self.random_.serialize(archive);
}

std::vector<std::byte> ChiSquaredEngine::save_state() const {
  CheckpointWriter writer(CheckpointKind::detector);
  serialize(*this, writer);
  return writer.finish();
}

void ChiSquaredEngine::restore_state(std::span<const std::byte> bytes) {
  CheckpointReader reader(bytes, CheckpointKind::detector);
  serialize(*this, reader);
  reader.finish();
}

}  // namespace physmark::detail
