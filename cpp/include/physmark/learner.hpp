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

enum class LearnerMethod : std::uint8_t {
  /// For raw readings in any units. It chooses its horizon and its order, explores within the
  /// budget, and spreads each refit evenly over the steps.
  automatic,
  /// The paper's algorithm, for readings that vary by about 1 and a plant that responds within a
  /// few
  /// steps. It needs an order, and explores outside the budget.
  paper,
};

struct LearnerOptions {
  std::size_t n_outputs = 0;  ///< m
  std::size_t n_inputs = 0;   ///< p
  std::size_t order = 0;      ///< n, the number of poles to fit. At 0 the automatic method chooses
  double budget = 0.0;        ///< δ, the control cost that the watermark may add to a step
  /// X over [y; φ], row-major, (m + p) × (m + p). The identity if empty.
  std::vector<double> cost{};
  double beta = 1.0 / 3.0;   ///< β in [0, 1): exploration fades as the steps to the power −β
  double exploration = 1.0;  ///< a factor on the exploration
  /// Steps between refits. With a long horizon, 1 stands for `lags`. The automatic method rounds it
  /// up to whole blocks of steps.
  std::size_t refit_every = 1;
  /// For simulation only. Without a seed the watermark is a secret keyed by the operating system.
  std::optional<std::uint64_t> seed{};
  /// Markov parameters to keep. The automatic method keeps 2,048, or fewer on a large plant. The
  /// paper's keeps 3n − 1, and takes any other number as a request for a long horizon's fit.
  std::optional<std::size_t> lags{};
  /// Steps over which old readings fade by a factor of e. Without it they never do.
  std::optional<std::uint64_t> memory{};
  /// Whether to learn the readings' mean, and take it off. Only the automatic method does by
  /// default.
  std::optional<bool> center{};
  LearnerMethod method = LearnerMethod::automatic;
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

/// Learns a stable plant from the echo of its own watermark. It draws φ_k ~ N(0, U_k), where U_k is
/// the best watermark U_(k,*) for its model together with some exploration, and gives the
/// Neyman-Pearson statistic g_k, which is large under a replay.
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

  /// The level that `statistic` passes on this share of healthy steps, for the present model.
  /// Throws std::invalid_argument for a rate outside (0, 1), and std::logic_error without a model.
  /// Allocates.
  [[nodiscard]] double threshold(double false_alarm_rate) const;

  [[nodiscard]] LearnerMethod method() const noexcept;
  [[nodiscard]] double budget() const noexcept;
  [[nodiscard]] std::size_t n_outputs() const noexcept;
  [[nodiscard]] std::size_t n_inputs() const noexcept;
  /// The poles of the present model: 0 if the learner is to choose, and has no model yet.
  [[nodiscard]] std::size_t order() const noexcept;
  /// The steps d by which that model waits: H_(d+τ) = Σ λ_i^τ Ω_i.
  [[nodiscard]] std::size_t dead_time() const noexcept;
  [[nodiscard]] std::size_t lags() const noexcept;
  [[nodiscard]] std::uint64_t steps() const noexcept;
  [[nodiscard]] std::uint64_t skipped() const noexcept;
  /// How often the automatic method has dropped a working model, because the plant had changed.
  [[nodiscard]] std::uint64_t restarts() const noexcept;
  /// Learning steps since the last stable fit; empty if none has come.
  [[nodiscard]] std::optional<std::uint64_t> fit_age() const noexcept;
  /// g_k of the last reading that was not skipped.
  [[nodiscard]] double statistic() const noexcept;
  /// The estimated cost a step, with exploration counted until `freeze` ends it.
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
  /// The bytes that `save_to` would write now. It changes from step to step.
  [[nodiscard]] std::size_t checkpoint_size() const;
  /// Writes what `save` does at the start of `buffer`, and returns its size. If it does not fit,
  /// throws std::invalid_argument and writes nothing.
  std::size_t save_to(std::span<std::byte> buffer) const;
  /// As `load`. Bytes after the checkpoint's end are ignored.
  static Learner load_from(std::span<const std::byte> buffer);

 private:
  explicit Learner(std::unique_ptr<detail::LearnerEngine> engine);

  std::unique_ptr<detail::LearnerEngine> engine_;
};

}  // namespace physmark
