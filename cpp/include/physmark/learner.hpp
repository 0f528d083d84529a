#pragma once

#include <complex>
#include <cstddef>
#include <cstdint>
#include <filesystem>
#include <memory>
#include <optional>
#include <span>
#include <vector>

namespace physmark {

namespace detail {
class LearnerEngine;
}

struct LearnerOptions {
  std::size_t n_outputs = 0;  ///< m
  std::size_t n_inputs = 0;   ///< p
  std::size_t order = 0;      ///< n, the number of poles to fit; it may be below the plant's
  double budget = 0.0;        ///< δ, the control cost a step that U_(k,*) may add
  /// X over [y; φ], row-major, (m + p) × (m + p). The identity if empty.
  std::vector<double> cost{};
  double beta = 1.0 / 3.0;      ///< β in [0, 1): exploration fades as (k + 1)^−β
  double exploration = 1.0;     ///< scales the exploration term, which lies outside the budget
  std::size_t refit_every = 1;  ///< steps between refits
  /// For simulation only. Without a seed the watermark is a secret keyed by the operating system.
  std::optional<std::uint64_t> seed{};
};

/// The paper's on-line learner. It draws φ_k ~ N(0, U_k), U_k = U_(k,*) + exploration·δ(k+1)^−β·I,
/// fits the plant to the echo, moves U_(k,*) to the best watermark for that fit, and gives the
/// Neyman-Pearson statistic g_k. Readings are deviations from the operating point, of size about 1.
///
/// Matrices come out row-major, in vectors that are allocated for the call.
/// One object serves one thread at a time.
class Learner {
 public:
  /// Takes all the memory that it will need. Throws std::invalid_argument.
  explicit Learner(const LearnerOptions& options);
  Learner(const Learner& other);
  Learner(Learner&& other) noexcept;
  Learner& operator=(const Learner& other);
  Learner& operator=(Learner&& other) noexcept;
  ~Learner();

  /// Takes y_k and returns φ_k, which is finite and valid until the next call. Never allocates.
  /// A reading of the wrong size, or with a missing or wild value, is skipped and counted.
  std::span<const double> step(std::span<const double> y) noexcept;

  /// Stops learning for good and, if there is a model, exploring too. g_k goes on.
  void freeze() noexcept;

  [[nodiscard]] std::size_t n_outputs() const noexcept;
  [[nodiscard]] std::size_t n_inputs() const noexcept;
  [[nodiscard]] std::size_t order() const noexcept;
  [[nodiscard]] std::uint64_t steps() const noexcept;
  [[nodiscard]] std::uint64_t skipped() const noexcept;
  /// Learning steps since the last stable fit; empty if none has come.
  [[nodiscard]] std::optional<std::uint64_t> fit_age() const noexcept;
  /// g_k of the last reading that was not skipped.
  [[nodiscard]] double statistic() const noexcept;
  /// tr(U_k 𝒳_k): the estimated cost a step, with exploration counted.
  [[nodiscard]] double spend() const noexcept;

  [[nodiscard]] std::vector<double> covariance() const;              ///< U_k, p × p
  [[nodiscard]] std::vector<double> optimal_covariance() const;      ///< U_(k,*), p × p
  [[nodiscard]] std::vector<double> noise_covariance() const;        ///< 𝒲_k, m × m
  [[nodiscard]] std::vector<double> markov() const;                  ///< H_(k,τ), (3n − 1) × m × p
  [[nodiscard]] std::vector<std::complex<double>> poles() const;     ///< λ_i, n
  [[nodiscard]] std::vector<std::complex<double>> residues() const;  ///< Ω_i, n × m × p

  /// Writes the whole state, atomically.
  void save(const std::filesystem::path& path) const;
  /// Throws std::invalid_argument for a file that is cut, altered, newer or foreign.
  static Learner load(const std::filesystem::path& path);

 private:
  explicit Learner(std::unique_ptr<detail::LearnerEngine> engine);

  std::unique_ptr<detail::LearnerEngine> engine_;
};

}  // namespace physmark
