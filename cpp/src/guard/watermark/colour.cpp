#include "guard/watermark/colour.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <numbers>

#include "guard/averages.hpp"

namespace physmark::detail {
namespace {

/// The radii of the bank's poles. These five are fitted on the published models and random plants.
constexpr std::array kPoleRadii{0.4, 0.65, 0.85};
/// The number of angles at each radius.
constexpr Index kPoleAngles = 12;
/// The position of the zero that half of the bank's filters have.
constexpr double kNotch = 0.9;
/// The share of the way to it that one redesign goes.
constexpr double kColourStep = 0.3;
/// The share of the signal-to-noise ratio in its band with which an echo masks its own signs.
constexpr double kMasking = 0.5;

void autocorrelate(ConstVectorRef filter, VectorRef result) {
  const Index taps = filter.size();
  for (Index lag = 0; lag < taps; ++lag) {
    result[lag] = filter.head(taps - lag).dot(filter.tail(taps - lag));
  }
}

/// The first taps of (1 − zero·q⁻¹) over a pair of poles, scaled to unit energy.
void resonate(double radius, double angle, double zero, VectorRef filter) {
  for (Index k = 0; k < filter.size(); ++k) {
    filter[k] = k == 0 ? 1.0 : 2.0 * radius * std::cos(angle) * filter[k - 1];
    if (k == 1) filter[k] -= zero;
    if (k > 1) filter[k] -= square(radius) * filter[k - 2];
  }
  filter.normalize();
}

Matrix make_bank(Index taps) {
  Matrix bank(taps, 2 * (1 + std::ssize(kPoleRadii) * kPoleAngles));
  Index next = 0;
  for (const double zero : {0.0, kNotch}) {
    resonate(0.0, 0.0, zero, bank.col(next++));
    for (const double radius : kPoleRadii) {
      for (Index i = 0; i < kPoleAngles; ++i) {
        const double share = (static_cast<double>(i) + 0.5) / kPoleAngles;
        resonate(radius, share * std::numbers::pi, zero, bank.col(next++));
      }
    }
  }
  return bank;
}

}  // namespace

ColourDesign::ColourDesign(const Shape& shape)
    : bank_(make_bank(shape.lags)),
      bank_autocorrelations_(bank_),
      echo_energy_(Vector::Zero(shape.lags)),
      answer_cost_(echo_energy_),
      autocorrelation_(echo_energy_) {
  for (Index i = 0; i < bank_.cols(); ++i) {
    autocorrelate(bank_.col(i), bank_autocorrelations_.col(i));
  }
}

void ColourDesign::start(const ModelResponse& response, const Vector& direction,
                         double error_energy) noexcept {
  response.echo().write_along(direction, echo_energy_);
  echo_energy_[0] -= error_energy;
  response.cost().write_along(direction, answer_cost_);
  position_ = 0;
  best_merit_ = 0.0;
}

bool ColourDesign::advance(double own_share, Vector& colour, Index allowance) noexcept {
  autocorrelate(colour, autocorrelation_);
  const double present = answer_cost_.dot(autocorrelation_);
  const auto merit = [&](ConstVectorRef autocorrelation) {
    const double spent =
        own_share + (1.0 - own_share) * answer_cost_.dot(autocorrelation) / present;
    const double signal_to_noise = echo_energy_.dot(autocorrelation) / spent;
    if (!(spent > 0.0 && signal_to_noise > 0.0)) return 0.0;
    // A strong echo in a narrow band is worth less: it masks its own signs, and a replay may match
    // it.
    const double narrowness = 2.0 * autocorrelation.squaredNorm() - 1.0;
    return std::log1p(kMasking * narrowness * signal_to_noise) / narrowness;
  };
  for (Index work = 0; position_ < bank_.cols();
       ++position_, work += 3 * colour.size() + kCallWork / 4) {
    if (work >= allowance) return false;
    const double found = merit(bank_autocorrelations_.col(position_));
    if (found > best_merit_) best_ = position_;
    best_merit_ = std::max(best_merit_, found);
  }
  answer_growth_ = 1.0;
  if (!(best_merit_ > merit(autocorrelation_))) return true;
  colour += kColourStep * (bank_.col(best_) - colour);
  colour.normalize();
  autocorrelate(colour, autocorrelation_);
  answer_growth_ = answer_cost_.dot(autocorrelation_) / present;
  return true;
}

}  // namespace physmark::detail
