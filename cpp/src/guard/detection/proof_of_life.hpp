#pragma once

#include <array>
#include <cstdint>
#include <limits>
#include <optional>

#include "common/dense.hpp"
#include "common/lag_window.hpp"
#include "guard/frame_clock.hpp"
#include "guard/identification/equalizer.hpp"

namespace physmark::detail {

/// The growth of the wealth that is a proof of life. Derived: 30 bits have one chance in a billion
/// without the watermark.
inline constexpr double kProofWealth = 1 << 30;

/// A matched filter's statistic x. On true readings, and if the model is right, its mean and its
/// variance are both μ.
struct Match {
  double statistic = 0.0;
  double expected = 0.0;
  // What the residuals themselves allow of the noise's variance, over the model's.
  double least_noise = 0.0;
  double most_noise = std::numeric_limits<double>::infinity();
};

/// Reads each step's watermark off the residuals, once its echo has had L steps to arrive.
///
/// The statistic is odd in that watermark, and μ is even. Otherwise both depend on the residuals
/// and on earlier watermarks alone.
class SignReader {
 public:
  explicit SignReader(const Shape& shape);

  /// Takes this step's residual, or null if there is none, and reads `watermark`, which is L steps
  /// old. Neither `equalizer` nor `gain` may depend on that watermark or a later one.
  Match read(const Vector* residual, const double* watermark, const Equalizer& equalizer,
             double gain) noexcept;

  void clear() noexcept;

 private:
  Shape shape_;
  LagWindow residuals_;  // less the echo of the watermarks that have been bet on
  LagWindow seen_;       // 1 beside each entry that a reading gave, otherwise 0
  Vector tail_;  // what those watermarks have added to the slow mean that the residuals have lost
};

/// Bets on each sign, and returns the factor 1 + θ that the wealth is multiplied by.
///
/// θ is odd in the statistic, and sized from earlier bets alone. Readings made without knowledge of
/// the watermark therefore give the factor a mean of exactly one. docs/security.md has the theorem.
class Bettor {
 public:
  double bet(const Match& match) noexcept;
  /// A predictable excitation has no fair sign to bet on. The likelihood ratio of echo against none
  /// stands in for the bet, within a bit either way. It proves only as much as the model is right.
  double bet_approximately(const Match& match) noexcept;

  /// The share of the model's echo that the recent bets have found.
  [[nodiscard]] double gain() const { return gain_; }

 private:
  void learn(const Match& match) noexcept;

  double gain_ = 1.0;
  double noise_ = 1.0;  // the recent variance of the statistic, over μ
};

/// Finds the latest proof of life: a stretch of bets that has multiplied the wealth by 2³⁰.
class ProofLedger {
 public:
  /// Takes the factor of the bet whose first reading is that of `step`.  `gain` is the bets' before
  /// it. True if it ends a proof.
  bool add(double factor, double gain, std::int64_t step) noexcept;
  /// Forgets every proof, and leaves out the bets whose first reading comes before `step`.
  void restart(std::int64_t step) noexcept;

  /// Lets no proof reach back past the next bet.
  void break_stretch() noexcept { count_ = 0; }

  /// The first step of the latest proof.
  [[nodiscard]] std::optional<std::int64_t> start() const { return start_; }

  /// The bets' gain at that step, which no attack has swayed.
  [[nodiscard]] double proved_gain() const { return proved_gain_; }

  /// Asks whether the readings are live at `step` or later. One fixed start needs far fewer bits
  /// than a proof, which may start anywhere.
  void ask(std::int64_t step) noexcept;
  [[nodiscard]] bool answered() const { return answered_; }

  /// No proof is saved. A ledger that has none saves its way to one, so that a model can be trusted
  /// though restarts come sooner than its proofs. See Evidence::restarted.
  template <class Self, class Archive>
  static void serialize(Self& self, Archive& archive) {
    Low from = self.saved_stretch();
    archive.integer(from.step, 0, kLastStep);
    double share = from.wealth;
    archive.number(share);
    archive.require(share > 1.0 / kProofWealth && share <= 1.0, "a wealth is wrong");
    if constexpr (Archive::kReading)
      self.low(self.count_++) = {from.step, static_cast<float>(share), 1.0F};
  }

 private:
  /// A step before which the wealth was lower than it has been since.
  struct Low {
    std::int64_t step;
    float wealth;
    float gain;
  };

  Low& low(std::size_t i) { return lows_[(first_ + i) % lows_.size()]; }
  /// Its first step, with the wealth then as a share of the present one.
  [[nodiscard]] Low saved_stretch() const;

  std::array<Low, 32> lows_{};  // they rise by a bit or more each, and span under 30 bits
  std::size_t first_ = 0;
  std::size_t count_ = 0;
  double wealth_ = 1.0;
  std::int64_t counts_from_ = 0;
  std::optional<std::int64_t> start_;
  double proved_gain_ = 1.0;
  std::int64_t asked_from_ = 0;
  double wealth_since_asked_ = 1.0;
  bool answered_ = false;
};

}  // namespace physmark::detail
