#include "common/text.hpp"

#include <array>
#include <cmath>
#include <limits>
#include <random>
#include <sstream>
#include <vector>

#include "check.hpp"

namespace physmark::detail {
namespace {

TEST(numbers_are_spelled_as_a_stream_spells_them) {
  using Real = std::numeric_limits<double>;
  std::vector<double> reals{0.0,
                            -0.5,
                            1e-5,
                            1e-4,
                            0.3,
                            100.0,
                            999.7,
                            1e6,
                            999999.7,
                            1e10,
                            1e100,
                            1e-100,
                            Real::lowest(),
                            Real::denorm_min(),
                            -Real::infinity(),
                            Real::quiet_NaN()};
  std::mt19937 random(1);  // NOLINT(bugprone-random-generator-seed): a test repeats
  std::normal_distribution<double> normal;
  for (int i = 0; i < 2000; ++i) reals.push_back(normal(random) * std::exp(10 * normal(random)));
  for (const int digits : {3, 6}) {
    for (const double real : reals) {
      std::ostringstream expected;
      expected.precision(digits);
      expected << "is " << real << ' ' << INT64_MIN << ' ' << UINT64_MAX;
      CHECK(text_of({"is ", real, ' ', INT64_MIN, ' ', UINT64_MAX}, digits) == expected.str());
    }
  }
}

TEST(a_text_that_does_not_fit_ends_between_two_characters) {
  std::array<char, 6> buffer{};
  write_text({12, "φφ", "x"}, buffer);
  CHECK(std::string_view(buffer.data()) == "12φ");
  write_text({12, "φ", "x"}, buffer);
  CHECK(std::string_view(buffer.data()) == "12φx");
}

}  // namespace
}  // namespace physmark::detail
