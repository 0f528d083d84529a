#pragma once

#include <complex>
#include <cstddef>
#include <cstdint>
#include <optional>
#include <span>
#include <variant>
#include <vector>

#include "common/checkpoint.hpp"
#include "learner/automatic/automatic_engine.hpp"
#include "learner/estimates.hpp"
#include "learner/paper_engine.hpp"
#include "learner/settings.hpp"
#include "physmark/learner.hpp"

namespace physmark::detail {

/// A learner of either method. See physmark::Learner for what each function means.
class LearnerEngine {
  /// work(engine), for whichever kind this is. Unlike std::visit, it cannot throw.
  template <class Self, class Work>
  static decltype(auto) with_method(Self& self, const Work& work) {
    if (auto* paper = std::get_if<PaperEngine>(&self.method_)) return work(*paper);
    return work(*std::get_if<AutomaticEngine>(&self.method_));
  }

 public:
  explicit LearnerEngine(const LearnerOptions& options);
  LearnerEngine(const LearnerEngine& other);
  LearnerEngine(LearnerEngine&& other);  // NOLINT(performance-noexcept-move-constructor): re-keys
  LearnerEngine& operator=(const LearnerEngine& other);
  ~LearnerEngine();

  std::span<const double> step(std::span<const double> y) noexcept {
    return with_method(*this, [y](auto& engine) { return engine.step(y); });
  }
  void freeze() noexcept;
  [[nodiscard]] LearnerReport check() const;
  [[nodiscard]] double threshold(double false_alarm_rate) const;

  /// Starts a new watermark stream, so that copies of one learner make independent runs.
  void reseed(std::uint64_t seed);

  [[nodiscard]] const LearnerSettings& settings() const {
    return with_method(*this, [](auto& engine) -> auto& { return engine.settings(); });
  }
  [[nodiscard]] Index n_outputs() const { return settings().n_outputs; }
  [[nodiscard]] Index n_inputs() const { return settings().n_inputs; }
  [[nodiscard]] LearnerProgress progress() const;
  [[nodiscard]] std::optional<std::uint64_t> fit_age() const { return progress().fit_age; }
  [[nodiscard]] double statistic() const {
    return with_method(*this, [](auto& engine) { return engine.statistic(); });
  }
  [[nodiscard]] double spend() const;

  // Row-major copies.
  [[nodiscard]] std::vector<double> covariance() const;
  [[nodiscard]] std::vector<double> optimal_covariance() const;
  [[nodiscard]] std::vector<double> noise_covariance() const;
  [[nodiscard]] std::vector<double> markov() const;
  [[nodiscard]] std::vector<std::complex<double>> poles() const;
  [[nodiscard]] std::vector<std::complex<double>> residues() const;

  [[nodiscard]] DesignEstimates design() const;

  static constexpr CheckpointKind kKind = CheckpointKind::learner;
  void write(CheckpointWriter& writer) const;
  [[nodiscard]] std::vector<std::byte> to_checkpoint() const { return checkpoint_of(*this); }
  static LearnerEngine from_checkpoint(std::span<const std::byte> bytes);

 private:
  friend struct LearnerStages;  // the benchmark, which times each stage alone

  std::variant<PaperEngine, AutomaticEngine> method_;
};

}  // namespace physmark::detail
