#include "common/lag_window.hpp"

#include <array>

#include "check.hpp"

namespace physmark::detail {
namespace {

TEST(a_window_keeps_every_age_whatever_its_run) {
  constexpr Index kDepth = 7;
  for (const Index run : {Index{1}, Index{3}, kDepth}) {
    LagWindow window(2, kDepth, run);
    for (Index step = 1; step < 4 * kDepth; ++step) {
      window.push(std::array{static_cast<double>(step), -1.0}.data());
      for (Index age = 0; age < kDepth; ++age) {
        const auto pushed = static_cast<double>(age < step ? step - age : 0);
        CHECK(window.at(age, 0) == pushed && window.at(age, 1) == (age < step ? -1.0 : 0.0));
        CHECK(age >= run || window.last(run)[2 * age] == pushed);
      }
    }
  }
}

}  // namespace
}  // namespace physmark::detail
