#include "learner/engine.hpp"

#include "common/checkpoint.hpp"

namespace physmark::detail {
namespace {

using Method = std::variant<PaperEngine, AutomaticEngine>;

Method method_for(const LearnerOptions& options) {
  const LearnerSettings settings(options);
  if (settings.paper) return Method(std::in_place_type<PaperEngine>, settings, options.seed);
  return Method(std::in_place_type<AutomaticEngine>, settings, options.seed);
}

/// The entries of matrices that lie side by side, each `width` wide: one after another, by rows.
template <class Matrices>
auto by_rows(const Matrices& matrices, Index width) {
  std::vector<typename Matrices::Scalar> values;
  values.reserve(static_cast<std::size_t>(matrices.size()));
  for (Index first = 0; first < matrices.cols(); first += width) {
    for (Index i = 0; i < matrices.rows(); ++i) {
      for (Index j = 0; j < width; ++j) values.push_back(matrices(i, first + j));
    }
  }
  return values;
}

}  // namespace

LearnerEngine::LearnerEngine(const LearnerOptions& options) : method_(method_for(options)) {}
LearnerEngine::LearnerEngine(const LearnerEngine& other) = default;
// NOLINTNEXTLINE(performance-noexcept-move-constructor)
LearnerEngine::LearnerEngine(LearnerEngine&& other) = default;
LearnerEngine& LearnerEngine::operator=(const LearnerEngine& other) = default;
LearnerEngine::~LearnerEngine() = default;

void LearnerEngine::freeze() noexcept {
  with_method(*this, [](auto& engine) { engine.freeze(); });
}

LearnerReport LearnerEngine::check() const {
  return with_method(*this, [](auto& engine) { return engine.check(); });
}

void LearnerEngine::reseed(std::uint64_t seed) {
  with_method(*this, [seed](auto& engine) { engine.reseed(seed); });
}

LearnerProgress LearnerEngine::progress() const {
  return with_method(*this, [](auto& engine) { return engine.progress(); });
}

double LearnerEngine::spend() const {
  return with_method(*this, [](auto& engine) { return engine.spend(); });
}

std::vector<double> LearnerEngine::covariance() const {
  return by_rows(with_method(*this, [](auto& engine) { return engine.covariance(); }), n_inputs());
}

std::vector<double> LearnerEngine::optimal_covariance() const {
  return by_rows(with_method(*this, [](auto& engine) { return engine.optimal_covariance(); }),
                 n_inputs());
}

std::vector<double> LearnerEngine::noise_covariance() const {
  return by_rows(with_method(*this, [](auto& engine) { return engine.noise_covariance(); }),
                 n_outputs());
}

std::vector<double> LearnerEngine::markov() const {
  const MarkovEstimate markov = with_method(*this, [](auto& engine) { return engine.markov(); });
  return by_rows(markov.parameters.matrix(), n_inputs());
}

std::vector<std::complex<double>> LearnerEngine::poles() const {
  return by_rows(with_method(*this, [](auto& engine) { return engine.poles(); }), 1);
}

std::vector<std::complex<double>> LearnerEngine::residues() const {
  return by_rows(with_method(*this, [](auto& engine) { return engine.residues(); }), n_inputs());
}

DesignEstimates LearnerEngine::design() const {
  return with_method(*this, [](auto& engine) { return engine.design(); });
}

void LearnerEngine::write(CheckpointWriter& writer) const {
  settings().write(writer);
  with_method(*this, [&](auto& engine) { engine.write(writer); });
}

LearnerEngine LearnerEngine::from_checkpoint(std::span<const std::byte> bytes) {
  CheckpointReader reader(bytes, CheckpointKind::learner);
  LearnerOptions options = LearnerSettings::read(reader);
  options.seed = 0;  // the checkpoint replaces it, and asks for a key if it has none
  LearnerEngine restored(options);
  with_method(restored, [&](auto& engine) { engine.read(reader); });
  reader.finish();
  return restored;
}

}  // namespace physmark::detail
