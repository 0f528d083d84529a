#pragma once

#include <array>

#include "guard/detection/echo.hpp"

namespace physmark::detail {

/// How much of the expected echo came, over readings that the model had not seen: the gain ρ
/// in s = ρ·a + noise, by weighted least squares, and how sure it is that ρ is above zero.
class GainEstimate {
 public:
  void add(const Echo& echo) noexcept;
  /// this = keep·this + other, and other = 0.
  void absorb(GainEstimate& other, double keep) noexcept;
  /// this = other, and other = 0.
  void take(GainEstimate& other) noexcept { absorb(other, 0.0); }
  void fade(double keep) noexcept;
  void clear() noexcept { *this = {}; }

  [[nodiscard]] double steps() const { return steps_; }
  /// Σa²/σ², roughly: the inverse variance of the gain.
  [[nodiscard]] double information() const { return expected_; }
  [[nodiscard]] double gain() const { return expected_ > 0.0 ? matched_ / expected_ : 0.0; }
  /// The gain less a share of its standard error, between 0 and 1.
  [[nodiscard]] double safe_gain() const;
  /// Whether the gain stands `standard_errors` above zero. This assumes nothing of the noise.
  [[nodiscard]] bool shows_echo(double standard_errors) const;
  [[nodiscard]] double mean_overlap() const { return steps_ > 0.0 ? overlap_ / steps_ : 1.0; }

  template <class Self, class Archive>
  static void serialize(Self& self, Archive& archive) {
    for (const auto sum : kSums) {
      if (sum == &GainEstimate::overlap_) archive.skip_in_format_1(1);
      archive.number(self.*sum);
    }
  }

 private:
  // Sums over the steps. A step's term is x = weight·a·s.
  double steps_ = 0.0;
  double squared_weights_ = 0.0;   // as faded
  double expected_ = 0.0;          // weight·a²
  double matched_ = 0.0;           // x
  double matched_squares_ = 0.0;   // x²
  double matched_products_ = 0.0;  // x times the faded sum of earlier x
  double miss_squares_ = 0.0;      // (weight·a·(s − a))²
  double overlap_ = 0.0;
  double earlier_ = 0.0;

  static constexpr std::array kSums{&GainEstimate::steps_,
                                    &GainEstimate::expected_,
                                    &GainEstimate::matched_,
                                    &GainEstimate::matched_squares_,
                                    &GainEstimate::matched_products_,
                                    &GainEstimate::miss_squares_,
                                    &GainEstimate::overlap_,
                                    &GainEstimate::squared_weights_};
};

}  // namespace physmark::detail
