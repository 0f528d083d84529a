#include "simulation/fast_normals.hpp"

#include <algorithm>
#include <array>
#include <bit>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <numbers>

// Plain loops of a fixed length and without branches, which the compiler vectorises. The library's
// logarithm and sine take any argument, and spend most of their time on that.
namespace physmark::detail {
namespace {

constexpr std::size_t kGenerators = 16;  // side by side
constexpr std::size_t kPairs = 64;       // of normal numbers, made at once

using Floats = std::array<float, kPairs>;

/// Copies of the generator xoshiro128+ (Blackman and Vigna, 2021), each with its own key.
class UniformGenerators {
 public:
  explicit UniformGenerators(RandomSource& source) noexcept {
    for (std::size_t i = 0; i < kGenerators; ++i) {
      const std::uint64_t first = source.bits();
      const std::uint64_t second = source.bits();
      a_[i] = static_cast<std::uint32_t>(first);
      b_[i] = static_cast<std::uint32_t>(first >> 32U);
      c_[i] = static_cast<std::uint32_t>(second);
      d_[i] = static_cast<std::uint32_t>(second >> 32U);
    }
  }

  /// Numbers in (0, 1], from the upper 31 bits of each word.
  void fill(Floats& uniform) noexcept {
    for (std::size_t first = 0; first < kPairs; first += kGenerators) {
#pragma GCC unroll 2  // or GCC unrolls all of the loop, and then cannot vectorise it
      for (std::size_t i = 0; i < kGenerators; ++i) {
        const auto word = static_cast<std::int32_t>((a_[i] + d_[i]) >> 1U);
        uniform[first + i] = static_cast<float>(word) * 0x1p-31F + 0x1p-32F;
        const std::uint32_t shifted = b_[i] << 9U;
        c_[i] ^= a_[i];
        d_[i] ^= b_[i];
        b_[i] ^= c_[i];
        a_[i] ^= d_[i];
        c_[i] ^= shifted;
        d_[i] = std::rotl(d_[i], 11);
      }
    }
  }

 private:
  std::array<std::uint32_t, kGenerators> a_{}, b_{}, c_{}, d_{};
};

/// The logarithm of x in (0, 1], to single precision. With x = 2ᵉ·m and m between √½ and √2, it is
/// e·ln 2 + 2·artanh(s), where s = (m − 1)/(m + 1) is small enough for four terms of the series.
inline float logarithm(float x) noexcept {
  constexpr int kFractionBits = 23;
  constexpr std::int32_t kRootHalfBits = 0x3F3504F3;
  const auto bits = std::bit_cast<std::int32_t>(x);
  const std::int32_t exponent = (bits - kRootHalfBits) >> kFractionBits;
  const auto mantissa = std::bit_cast<float>(bits - exponent * (1 << kFractionBits));
  const float s = (mantissa - 1) / (mantissa + 1);
  const float square = s * s;
  return static_cast<float>(exponent) * std::numbers::ln2_v<float> +
         s * (2 + square * (2.0F / 3 + square * (2.0F / 5 + square * (2.0F / 7))));
}

/// The sine of x in [−π/2, π/2], to single precision, by Taylor's series.
inline float sine(float x) noexcept {
  const float square = x * x;
  const float tail = 1.0F / 5040 - square * (1.0F / 362880 - square * (1.0F / 39916800));
  return x * (1 - square * (1.0F / 6 - square * (1.0F / 120 - square * tail)));
}

}  // namespace

// The Box-Muller transform. Unlike the ziggurat, it never rejects a number.
void fill_fast_normal(RandomSource& source, VectorRef values) noexcept {
  constexpr float kPi = std::numbers::pi_v<float>;
  UniformGenerators generators(source);
  Floats radius;
  Floats turn;
  std::array<float, 2 * kPairs> normals;
  for (Index first = 0; first < values.size(); first += std::ssize(normals)) {
    generators.fill(radius);
    generators.fill(turn);
    for (float& value : radius) value = std::sqrt(-2 * logarithm(value));
    for (std::size_t i = 0; i < kPairs; ++i) {
      const float half_angle = kPi * turn[i] - kPi / 2;
      const float half_sine = sine(half_angle);
      const float half_cosine = sine(kPi / 2 - std::abs(half_angle));
      const float scaled_sine = 2 * radius[i] * half_sine;
      normals[i] = radius[i] - scaled_sine * half_sine;
      normals[kPairs + i] = scaled_sine * half_cosine;
    }
    if (values.size() - first >= std::ssize(normals)) {
      std::copy(normals.begin(), normals.end(), &values[first]);
    } else {
      std::copy_n(normals.begin(), values.size() - first, &values[first]);
    }
  }
}

}  // namespace physmark::detail
