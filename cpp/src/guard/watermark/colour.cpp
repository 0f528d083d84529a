#include "guard/watermark/colour.hpp"

#include <array>
#include <cmath>
#include <numbers>

namespace physmark::detail {
namespace {

/// The radii of the bank's poles. These four are fitted on the published models and random plants.
constexpr std::array kPoleRadii{0.4, 0.65, 0.85};
/// The number of angles at each radius.
constexpr Index kPoleAngles = 12;
/// The share of the way to the best that one redesign goes.
constexpr double kColourStep = 0.3;
/// The share of the signal-to-noise ratio in its band with which an echo masks its own signs.
constexpr double kMasking = 0.5;

void autocorrelate(ConstVectorRef filter, VectorRef result) {
  const Index taps = filter.size();
  for (Index lag = 0; lag < taps; ++lag) {
    result[lag] = filter.head(taps - lag).dot(filter.tail(taps - lag));
  }
}

}  // namespace

ColourDesign::ColourDesign(Index taps)
    : bank_(Matrix::Zero(taps, 2 * (1 + std::ssize(kPoleRadii) * kPoleAngles))),
      bank_autocorrelations_(bank_),
      autocorrelation_(Vector::Zero(taps)),
      echo_energy_(autocorrelation_),
      answer_cost_(autocorrelation_) {
  Index next = 0;
  // The first taps of a pair of poles, alone and with a zero that takes out the slowest part.
  const auto add_resonators = [&](double radius, double angle) {
    for (const double zero : {0.0, kPoleRadii.back()}) {
      auto filter = bank_.col(next);
      filter.head<2>() << 1.0, 2.0 * radius * std::cos(angle) - zero;
      for (Index k = 2; k < taps; ++k) {
        filter[k] = radius * (2.0 * std::cos(angle) * filter[k - 1] - radius * filter[k - 2]);
      }
      filter.normalize();
      autocorrelate(filter, bank_autocorrelations_.col(next++));
    }
  };
  add_resonators(0.0, 0.0);
  for (const double radius : kPoleRadii) {
    for (Index i = 0; i < kPoleAngles; ++i) {
      add_resonators(radius, (static_cast<double>(i) + 0.5) / kPoleAngles * std::numbers::pi);
    }
  }
}

double ColourDesign::improve(Mix& mix, const ModelResponse& response, double own_share,
                             double error_energy) noexcept {
  response.echo().write_along(mix.direction, echo_energy_);
  echo_energy_[0] -= error_energy;
  response.cost().write_along(mix.direction, answer_cost_);
  autocorrelate(mix.colour, autocorrelation_);
  const double present = answer_cost_.dot(autocorrelation_);
  const auto merit = [&](ConstVectorRef autocorrelation) {
    const double spent =
        own_share + (1.0 - own_share) * answer_cost_.dot(autocorrelation) / present;
    const double signal_to_noise = echo_energy_.dot(autocorrelation) / spent;
    if (!(spent > 0.0 && signal_to_noise > 0.0)) return 0.0;
    // A strong echo in a narrow band masks its own signs, and a replay may match it.
    const double narrowness = 2.0 * autocorrelation.squaredNorm() - 1.0;
    return std::log1p(kMasking * narrowness * signal_to_noise) / narrowness;
  };
  Index best = 0;
  const auto merit_in_bank = [&](Index i) { return merit(bank_autocorrelations_.col(i)); };
  const double most = Vector::NullaryExpr(bank_.cols(), merit_in_bank).maxCoeff(&best);
  if (!(most > merit(autocorrelation_))) return 1.0;
  mix.colour += kColourStep * (bank_.col(best) - mix.colour);
  mix.colour.normalize();
  autocorrelate(mix.colour, autocorrelation_);
  return answer_cost_.dot(autocorrelation_) / present;
}

}  // namespace physmark::detail
