#pragma once

#include <complex>
#include <cstddef>
#include <cstdint>
#include <filesystem>
#include <limits>
#include <memory>
#include <optional>
#include <span>
#include <string>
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
  /// Markov parameters to keep and fit, for a plant whose response lasts many steps. Without it
  /// there are 3n − 1, with the paper's fit. With it, a `refit_every` of 1 stands for `lags`.
  std::optional<std::size_t> lags{};
  /// Steps over which old readings fade by a factor of e. Without it they never do.
  std::optional<std::uint64_t> memory{};
  bool center = false;  ///< learn the readings' mean, and take it off
};

/// What Learner::check found. The figures are estimates from the learner's own data, of how it
/// would do if it were frozen now. They are NaN until there is a model.
struct LearnerReport {
  /// A sentence for each, which says what to change.
  std::vector<std::string> problems{};

  /// The share of healthy steps that would pass the threshold for 1%.
  double false_alarm_rate = kUnknown;
  /// The share of recent steps that did pass it, with allowance for the exploration.
  double observed_rate = kUnknown;
  /// Detection above chance, over that of a test which knew the response to this watermark.
  double detection_ratio = kUnknown;
  /// The true cost of the watermark, over the budget.
  double spend_ratio = kUnknown;
  /// The readings' mean, in standard deviations of their noise.
  double offset = kUnknown;
  // These four are shares of the echo's energy.
  double noise_share = kUnknown;   ///< noise that the model has taken for echo
  double misfit_share = kUnknown;  ///< what the model gets wrong within the lags
  double tail_share = kUnknown;    ///< what it gets wrong beyond them
  double change_share = kUnknown;  ///< how far recent readings differ from the whole run's

  [[nodiscard]] bool ok() const { return problems.empty(); }

 private:
  static constexpr double kUnknown = std::numeric_limits<double>::quiet_NaN();
};

/// The paper's on-line learner. It draws φ_k ~ N(0, U_k), U_k = U_(k,*) + exploration·δ(k+1)^−β·I,
/// fits the plant to the echo, moves U_(k,*) to the best watermark for that fit, and gives the
/// Neyman-Pearson statistic g_k. Readings vary by about 1, and have mean zero unless `center` is
/// set.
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

  /// Tells whether the result can be used, and if not, what to change. Allocates.
  [[nodiscard]] LearnerReport check() const;

  [[nodiscard]] std::size_t n_outputs() const noexcept;
  [[nodiscard]] std::size_t n_inputs() const noexcept;
  [[nodiscard]] std::size_t order() const noexcept;
  [[nodiscard]] std::size_t lags() const noexcept;
  [[nodiscard]] std::uint64_t steps() const noexcept;
  [[nodiscard]] std::uint64_t skipped() const noexcept;
  /// Learning steps since the last stable fit; empty if none has come.
  [[nodiscard]] std::optional<std::uint64_t> fit_age() const noexcept;
  /// g_k of the last reading that was not skipped.
  [[nodiscard]] double statistic() const noexcept;
  /// tr(U_k 𝒳_k): the estimated cost a step, with exploration counted until `freeze` ends it.
  [[nodiscard]] double spend() const noexcept;

  [[nodiscard]] std::vector<double> covariance() const;              ///< U_k, p × p
  [[nodiscard]] std::vector<double> optimal_covariance() const;      ///< U_(k,*), p × p
  [[nodiscard]] std::vector<double> noise_covariance() const;        ///< 𝒲_k, m × m
  [[nodiscard]] std::vector<double> markov() const;                  ///< H_(k,τ), lags × m × p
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
