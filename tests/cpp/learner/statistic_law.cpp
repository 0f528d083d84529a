#include "learner/check/statistic_law.hpp"

#include <cmath>

#include "check.hpp"
#include "learner/statistic_tally.hpp"

namespace physmark::testing {
namespace {

using namespace detail;

// With two equal ratios u, a healthy g is c·(χ²₂ − χ²₂) for c² = u/(1 + u): a Laplace variable.
TEST(the_tail_of_the_statistic_equals_its_closed_form) {
  for (const double ratio : {1e-3, 0.5, 40.0}) {
    const Matrix echo = ratio * Matrix::Identity(2, 2);
    const StatisticLaw law(echo, echo + Matrix::Identity(2, 2), echo, echo);
    const double scale = 2.0 * std::sqrt(ratio / (1.0 + ratio));
    for (const double rate : {0.1, 0.01, 1e-4}) {
      const double level = -scale * std::log(2.0 * rate);
      CHECK(std::abs(law.tail(level) / rate - 1.0) < 0.1);
      CHECK(std::abs(law.tail(law.threshold(rate)) / rate - 1.0) < 1e-6);
    }
  }
}

TEST(a_tally_gives_the_share_above_a_level) {
  StatisticTally tally(UINT64_MAX);
  CHECK(tally.share_above(1.0) == 0.0);
  for (int k = 0; k < 20'000; ++k) tally.add(20.0 * std::fmod(k * 0.618034, 1.0) - 10.0);
  for (const double level : {0.01, 1.1, 7.3}) {
    CHECK(std::abs(tally.share_above(level) - (10.0 - level) / 20.0) < 0.002);
  }
  CHECK(tally.share_above(1e300) == 0.0);
}

}  // namespace
}  // namespace physmark::testing
