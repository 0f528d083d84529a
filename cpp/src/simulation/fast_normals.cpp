#include "simulation/fast_normals.hpp"

#include <algorithm>
#include <array>
#include <bit>
#include <cstddef>
#include <cstdint>
#include <numbers>

namespace physmark::detail {
namespace {

constexpr std::size_t kGenerators = 16;  // side by side, so that the compiler vectorises them
constexpr Index kPairs = 64;             // of normal numbers, made at once

using Floats = Eigen::Array<float, kPairs, 1>;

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
    for (float* out = uniform.data(); out != uniform.data() + kPairs; out += kGenerators) {
#pragma GCC unroll 1  // or GCC unrolls the loop before it can vectorise it
      for (std::size_t i = 0; i < kGenerators; ++i) {
        const auto word = static_cast<std::int32_t>((a_[i] + d_[i]) >> 1U);
        out[i] = (static_cast<float>(word) + 0.5F) * 0x1p-31F;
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

/// Taylor's series, which has single precision for |x| ≤ π/2. Eigen's `sin` takes any angle, and
/// spends most of its time on bringing it into that range.
Floats sine(const Floats& x) noexcept {
  const auto square = x.square();
  const auto high_terms =
      1.0F / 120 - square * (1.0F / 5040 - square * (1.0F / 362880 - square * (1.0F / 39916800)));
  return x * (1 - square * (1.0F / 6 - square * high_terms));
}

}  // namespace

// The Box-Muller transform has no branch, unlike the ziggurat, so it runs in vector registers.
void fill_fast_normal(RandomSource& source, VectorRef values) noexcept {
  UniformGenerators generators(source);
  constexpr float kPi = std::numbers::pi_v<float>;
  Floats uniform;
  Eigen::Array<float, 2 * kPairs, 1> normals;
  for (Index first = 0; first < values.size(); first += normals.size()) {
    generators.fill(uniform);
    const Floats radius = (-2 * uniform.log()).sqrt();
    generators.fill(uniform);
    const Floats half_angle = kPi * (uniform - 0.5F);
    const Floats half_sine = sine(half_angle);
    const Floats half_cosine = sine(kPi / 2 - half_angle.abs());
    normals.head<kPairs>() = radius * (half_cosine.square() - half_sine.square());
    normals.tail<kPairs>() = radius * (2 * half_sine * half_cosine);
    const Index count = std::min(normals.size(), values.size() - first);
    values.segment(first, count) = normals.head(count).cast<double>();
  }
}

}  // namespace physmark::detail
